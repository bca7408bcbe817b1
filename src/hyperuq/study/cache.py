"""A fallback folder for Snakemake's cache, for when the home folder is missing or read-only."""

import os
from pathlib import Path

from hyperuq.jit.cache import in_home, in_temporary, writable


def give_snakemake_a_cache() -> None:
    """Point XDG_CACHE_HOME at a writable folder, if Snakemake's usual cache is not writable.

    The profiles call it, as Snakemake makes its source cache before it reads the Snakefile.
    """
    if in_home("snakemake/snakemake/source-cache/snakemake-runtime-cache"):
        return
    in_workdir = Path(".snakemake/cache").absolute()  # which a cluster's nodes see too
    if folder := in_workdir if writable(in_workdir) else in_temporary():
        os.environ["XDG_CACHE_HOME"] = str(folder)
        os.environ.setdefault("MPLCONFIGDIR", str(folder / "matplotlib"))
