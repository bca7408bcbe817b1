"""Write the files that follow from others: the config's JSON schema and environment.yml."""

import json
import tomllib
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from hyperuq.study.planning.config import Config

ROOT = Path(__file__).parents[1]
PYTHON = "3.11"
CONDA_NAMES = {"matplotlib": "matplotlib-base"}  # conda-forge's `matplotlib` adds Qt
# conda-forge does not have Snakemake, which brings PyYAML along.
FROM_PYPI = ("pyyaml", "snakemake", "snakemake-executor-plugin-slurm")
# Snakemake needs it, and pip would otherwise replace the one that conda has installed.
_FOR_SNAKEMAKE = "packaging<26"
_PLATFORM = {"python_full_version": f"{PYTHON}.0", "sys_platform": "linux"}


def locked_versions() -> dict[str, str]:
    pins = map(Requirement, (ROOT / "requirements.lock").read_text().splitlines())
    return {
        canonicalize_name(pin.name): str(pin.specifier).removeprefix("==")
        for pin in pins
        if not pin.marker or pin.marker.evaluate(_PLATFORM)
    }


def environment() -> str:
    """The project's ranges, not the lock's pins: conda's channels skip some of PyPI's releases."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    wanted = {one.name: one.specifier for one in map(Requirement, project["dependencies"])}
    by_pip = [f"{name}{wanted.pop(name)}" for name in FROM_PYPI]
    by_conda = [f"{CONDA_NAMES.get(name, name)}{versions}" for name, versions in wanted.items()]
    head = "# Written by `make generated`. Use it with: conda env create -f environment.yml\n"
    # Without `nodefaults`, which conda 26.7 takes for a channel.
    head += "name: hyperuq\nchannels: [conda-forge]\ndependencies:\n"
    lines = [f"  - {spec}" for spec in [f"python={PYTHON}", "pip", _FOR_SNAKEMAKE, *by_conda]]
    lines += ["  - pip:", *(f"      - {spec}" for spec in [*by_pip, "--editable ."])]
    return head + "\n".join(lines) + "\n"


def generated() -> dict[str, str]:
    return {
        "environment.yml": environment(),
        "workflow/schemas/config.schema.json": json.dumps(Config.model_json_schema(), indent=1)
        + "\n",
    }


if __name__ == "__main__":
    for name, text in generated().items():
        (ROOT / name).write_text(text)
