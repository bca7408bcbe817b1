"""Write the files that follow from others: the config's JSON schema and environment.yml."""

import json
import tomllib
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from hyperuq.study.planning.config import Config

ROOT = Path(__file__).parents[1]
PYTHON = "3.11"
_PLATFORM = {"python_full_version": f"{PYTHON}.0", "sys_platform": "linux"}


def locked_versions() -> dict[str, str]:
    pins = map(Requirement, (ROOT / "requirements.lock").read_text().splitlines())
    return {
        canonicalize_name(pin.name): str(pin.specifier).removeprefix("==")
        for pin in pins
        if not pin.marker or pin.marker.evaluate(_PLATFORM)
    }


def environment() -> str:
    project, versions = (
        tomllib.loads((ROOT / "pyproject.toml").read_text())["project"],
        locked_versions(),
    )
    names = [Requirement(line).name for line in project["dependencies"]]
    specs = [f"python={PYTHON}", "pip", *(f"{n}=={versions[canonicalize_name(n)]}" for n in names)]
    head = "# Written by `make generated`. hyperuq itself is added with: pip install --no-deps .\n"
    head += "name: hyperuq\nchannels: [conda-forge, bioconda, nodefaults]\ndependencies:\n"
    return head + "".join(f"  - {spec}\n" for spec in specs)


def generated() -> dict[str, str]:
    return {
        "environment.yml": environment(),
        "workflow/schemas/config.schema.json": json.dumps(Config.model_json_schema(), indent=1)
        + "\n",
    }


if __name__ == "__main__":
    for name, text in generated().items():
        (ROOT / name).write_text(text)
