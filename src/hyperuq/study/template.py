"""The workflow's files, handed out by `hyperuq init`."""

from pathlib import Path

from hyperuq.errors import InputError
from hyperuq.runtime.atomic import replacing

_PARTS = ("Snakefile", "config.yaml", "environment.yml", "workflow", "profiles")
CONDA_INSTALLS_CHECKOUT = "  - pip: [--editable .]\n"


def copy_workflow(folder: Path) -> None:
    """Files that are there already must be the same, so that no edit is lost."""
    package = Path(__file__).parents[1]
    origin = package / "template"
    origin = origin if origin.is_dir() else package.parents[1]  # a checkout has the originals
    found = [path for part in _PARTS for path in [origin / part, *(origin / part).rglob("*")]]
    files = {
        folder / path.relative_to(origin): path.read_bytes()
        for path in found
        if path.is_file() and "__pycache__" not in path.parts
    }
    environment = folder / "environment.yml"  # a study's folder is no package to install
    files[environment] = files[environment].replace(CONDA_INSTALLS_CHECKOUT.encode(), b"")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is not a folder")
    for target, content in files.items():
        if target.exists() and not (target.is_file() and target.read_bytes() == content):
            raise InputError(f"{target} exists and differs; move it away, or choose another folder")
    for target, content in files.items():
        if not target.exists():
            with replacing(target) as temporary:
                temporary.write_bytes(content)
