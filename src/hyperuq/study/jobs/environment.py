"""The software that jobs run in. Results are out of date once it has changed."""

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
_BUILT_FROM = "HYPERUQ_JOB_ENVIRONMENT"  # a variable, as the jobs must know it too


def environment_hash(*more_packages: str) -> str:
    """Of the versions that decide the numbers, or of the file that Snakemake installs from."""
    return os.environ.get(_BUILT_FROM) or digest([versions_of(*more_packages)])


def conda_directive(workflow: Any, file: Path) -> Callable[[Any], str | None]:
    """With `--sdm conda`, Snakemake builds an environment, unless it runs in a conda one itself."""
    settings = workflow.deployment_settings
    if "CONDA" not in {method.name for method in settings.deployment_method}:
        return lambda wildcards: None
    if Path(sys.prefix, "conda-meta").is_dir():
        if not shutil.which("conda"):  # which Snakemake would call just to learn this path
            settings.conda_base_path = settings.conda_base_path or Path(sys.prefix)
        return lambda wildcards: None
    # Jobs import the hyperuq that has planned them, by the search path that Snakemake hands on.
    text = OWN_LINE.sub("", file.read_text(encoding="utf-8"))
    copy = (SCRATCH / "environment.yml").absolute()
    if file_text(str(copy)) != text:
        write_text(copy, text)
    os.environ[_BUILT_FROM] = digest([text])
    return lambda wildcards: str(copy)


def interpreter_without_spaces() -> None:
    """Snakemake gives `sys.executable` to a shell unquoted. If that fails, name it by a link."""
    if shlex.quote(sys.executable) != sys.executable:
        link = SCRATCH / f"python_{digest([sys.prefix])}"
        link.parent.mkdir(parents=True, exist_ok=True)
        with suppress(FileExistsError):
            link.symlink_to(sys.prefix)
        sys.executable = str(link / os.path.relpath(sys.executable, sys.prefix))
