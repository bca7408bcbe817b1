"""Write the files that follow from others: the config's JSON schema and environment.yml."""

import json
import tomllib
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from hyperuq.study.planning.config import Config
from hyperuq.study.template import CONDA_INSTALLS_CHECKOUT

ROOT = Path(__file__).parents[1]
PYTHON = "3.11"
# Bioconda's `snakemake` adds extras and holds pandas below 3; conda-forge's `matplotlib` adds Qt.
CONDA_NAMES = {"snakemake": "snakemake-minimal", "matplotlib": "matplotlib-base"}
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
    wanted = map(Requirement, project["dependencies"])
    specs = [f"{CONDA_NAMES.get(one.name, one.name)}{one.specifier}" for one in wanted]
    head = "# Written by `make generated`. Use it with: conda env create -f environment.yml\n"
    head += "name: hyperuq\nchannels: [conda-forge, bioconda, nodefaults]\ndependencies:\n"
    listed = "".join(f"  - {spec}\n" for spec in [f"python={PYTHON}", "pip", *specs])
    return head + listed + CONDA_INSTALLS_CHECKOUT


def generated() -> dict[str, str]:
    return {
        "environment.yml": environment(),
        "workflow/schemas/config.schema.json": json.dumps(Config.model_json_schema(), indent=1)
        + "\n",
    }


if __name__ == "__main__":
    for name, text in generated().items():
        (ROOT / name).write_text(text)
