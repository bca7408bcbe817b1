"""Snakemake's own cache, where the home folder is missing or read-only."""

import os
from pathlib import Path

from hyperuq.jit.cache import in_home, in_temporary, writable


def give_snakemake_a_cache() -> None:
    """For the profiles: Snakemake makes its source cache before it reads the Snakefile."""
    if in_home("snakemake/snakemake/source-cache/snakemake-runtime-cache"):
        return
    beside = Path(".snakemake/cache").absolute()  # which a cluster's nodes see too
    if folder := beside if writable(beside) else in_temporary():
        os.environ["XDG_CACHE_HOME"] = str(folder)
        os.environ.setdefault("MPLCONFIGDIR", str(folder / "matplotlib"))
