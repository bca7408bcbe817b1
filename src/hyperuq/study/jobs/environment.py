"""The software environment of the jobs. A change to it makes the results out of date."""

import os
import re
import shlex
import shutil
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from hyperuq.jit.sources import digest, file_text, versions_of
from hyperuq.study.jobs.housekeeping import SCRATCH
from hyperuq.study.writing import write_text

# The line of an environment.yml that installs hyperuq itself.
OWN_LINE = re.compile(r"^ *- [\"']?(--editable \.|hyperuq @ .*)[\"']? *\n", re.MULTILINE)
_HASH_VARIABLE = "HYPERUQ_JOB_ENVIRONMENT"  # an environment variable, so that jobs inherit it


def environment_hash(*more_packages: str) -> str:
    """Return a hash of the versions of Python, the numerical packages and `more_packages`.

    If Snakemake builds the jobs' conda environment, return the hash of its file instead.
    """
    return os.environ.get(_HASH_VARIABLE) or digest([versions_of(*more_packages)])


def conda_directive(workflow: Any, file: Path) -> Callable[[Any], str | None]:
    """Return the function for a rule's `conda:`, which gives an environment file or None.

    It gives a file only with `--sdm conda`, and only if Snakemake does not itself run in a conda
    environment.
    """
    settings = workflow.deployment_settings
    if "CONDA" not in {method.name for method in settings.deployment_method}:
        return lambda wildcards: None
    if Path(sys.prefix, "conda-meta").is_dir():
        if not shutil.which("conda"):  # Snakemake would call conda just to learn this path
            settings.conda_base_path = settings.conda_base_path or Path(sys.prefix)
        return lambda wildcards: None
    # Jobs import the hyperuq that planned them, through the search path from Snakemake.
    text = OWN_LINE.sub("", file.read_text(encoding="utf-8"))
    copy = (SCRATCH / "environment.yml").absolute()
    if file_text(str(copy)) != text:
        write_text(copy, text)
    os.environ[_HASH_VARIABLE] = digest([text])
    return lambda wildcards: str(copy)


def interpreter_without_spaces() -> None:
    """Point `sys.executable` at a symbolic link, if its own path would need quoting.

    Snakemake passes it to a shell unquoted.
    """
    if shlex.quote(sys.executable) != sys.executable:
        link = SCRATCH / f"python_{digest([sys.prefix])}"
        link.parent.mkdir(parents=True, exist_ok=True)
        with suppress(FileExistsError):
            link.symlink_to(sys.prefix)
        sys.executable = str(link / os.path.relpath(sys.executable, sys.prefix))
