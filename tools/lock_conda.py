"""Solve environment.yml with the conda tool that is named, and write environment.lock.yml."""

import json
import subprocess
import sys
import tempfile
from importlib.metadata import distributions
from pathlib import Path

from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
HEAD = """\
# Written by `make conda-lock`, for linux-64. Use it with: conda env create -f environment.lock.yml
name: hyperuq
channels: [conda-forge]
dependencies:
"""


def lock_of(prefix: Path) -> str:
    """From the records that all conda tools keep alike, as their exports differ."""
    records = [json.loads(path.read_text()) for path in prefix.glob("conda-meta/*.json")]
    by_conda = sorted("{name}={version}={build}".format(**record) for record in records)
    installed = distributions(path=[str(next(prefix.glob("lib/python3*/site-packages")))])
    by_pip = sorted(
        f"{canonicalize_name(one.name)}=={one.version}"
        for one in installed
        if (one.read_text("INSTALLER") or "").strip() == "pip" and one.name != "hyperuq"
    )
    lines = [f"  - {spec}" for spec in [*by_conda, "pip:"]]
    lines += [f"      - {spec}" for spec in [*by_pip, "--editable ."]]
    return HEAD + "\n".join(lines) + "\n"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        prefix = Path(folder, "environment")
        create = [sys.argv[1], "env", "create", "--yes", "--quiet", "--prefix", prefix]
        subprocess.run([*create, "--file", ROOT / "environment.yml"], check=True, cwd=ROOT)
        (ROOT / "environment.lock.yml").write_text(lock_of(prefix))
