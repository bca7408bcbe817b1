"""Every speed target, as a ratio within one run. Name some of PARTS to run only those."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import sys
import warnings
from importlib import import_module

# A module is imported only when it is needed, as the peers may not be installed.
PARTS = {
    "beside_peer": ("plane", "single_run", "errors", "equal_time", "samples"),
    "equal_errors": ("equal_error", "lognormal", "smooth_flow", "vortex", "blast"),
    "floods": ("sites",),
    "kernels": ("second_order", "river", "dry_land", "steps", "positive", "jacobian", "threads"),
    "growth": ("scaling",),
    "given_inputs": ("forward",),
    "cold": ("examples", "searches", "start_up", "dry_run", "study"),
}

if __name__ == "__main__":
    modules = {part: module for module, parts in PARTS.items() for part in parts}
    if unknown := set(sys.argv[1:]) - set(modules):
        sys.exit(f"unknown parts: {', '.join(unknown)} (known: {', '.join(modules)})")
    warnings.simplefilter("ignore", UserWarning)  # single runs stand in for uncertain ones
    print("| benchmark | measured | target | | detail |\n|---|---|---|---|---|")
    for part in sys.argv[1:] or modules:
        getattr(import_module(modules[part]), part)()
