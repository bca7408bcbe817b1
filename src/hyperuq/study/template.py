"""The files of a study, handed out by `hyperuq init`."""

import filecmp
import json
import shutil
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, distribution
from pathlib import Path

from hyperuq import __version__
from hyperuq.errors import InputError
from hyperuq.io.files import replacing
from hyperuq.study.jobs.environment import OWN_LINE

Files = dict[Path, bytes | Path]  # by their place in the study: the content, or a file to copy
_PACKAGE = Path(__file__).parents[1]
_IS_CHECKOUT = not (_PACKAGE / "template").is_dir()
_ORIGIN = _PACKAGE.parents[1] if _IS_CHECKOUT else _PACKAGE / "template"


def copy_workflow(folder: Path, problem: Path | None = None) -> None:
    """Files that are there already must be the same, so that no edit is lost."""
    files = _below(_ORIGIN, "profiles") | {Path("environment.yml"): _environment()}
    if problem:
        files |= _of_problem(problem)
    else:
        files |= _below(_ORIGIN, "Snakefile", "config.yaml", "workflow")
        files |= _below(_ORIGIN / "templates/paper", "README.md")
    readme = Path("README.md")
    files[readme] = Path(str(files[readme])).read_bytes() + _how_to_install()
    for place, content in files.items():
        target = folder / place
        if blocked := [one for one in target.parents if one.exists() and not one.is_dir()]:
            raise InputError(f"{blocked[0]} is not a folder")
        if target.exists() and not (target.is_file() and _holds(target, content)):
            raise InputError(f"{target} exists and differs; move it away, or choose another folder")
    for place, content in files.items():
        if not (folder / place).exists():
            with replacing(folder / place) as temporary:
                if isinstance(content, bytes):
                    temporary.write_bytes(content)
                else:
                    shutil.copyfile(content, temporary)


def _below(origin: Path, *parts: str) -> Files:
    found = [path for part in parts for path in [origin / part, *(origin / part).rglob("*")]]
    files = [path for path in found if path.is_file() and "__pycache__" not in path.parts]
    return {path.relative_to(origin): path for path in files}


def _holds(target: Path, content: bytes | Path) -> bool:
    if isinstance(content, bytes):
        return target.read_bytes() == content
    return filecmp.cmp(target, content, shallow=False)


def _of_problem(problem: Path) -> Files:
    from hyperuq.study.single.files import files_of

    files, config = _below(_ORIGIN / "templates/problem", "."), Path("config.yaml")
    taken = {place.parts[0] for place in files} | {"profiles", "environment.yml", "results"}
    name, own = files_of(problem, taken)
    text = Path(str(files[config])).read_text(encoding="utf-8")
    text = text.replace("problem.yaml", json.dumps(name, ensure_ascii=False))
    return files | own | {config: text.encode()}


def _source() -> str | None:
    """Where this hyperuq came from, as pip takes it. Its name alone is on no registry."""
    if _IS_CHECKOUT:
        return _ORIGIN.as_uri()
    with suppress(PackageNotFoundError):
        if recorded := distribution("hyperuq").read_text("direct_url.json"):  # see PEP 610
            origin = json.loads(recorded)
            if vcs := origin.get("vcs_info"):
                return f"{vcs['vcs']}+{origin['url']}@{vcs['commit_id']}"
            return origin["url"]
    return None


def _environment() -> bytes:
    _, _, body = (_ORIGIN / "environment.yml").read_text().partition("\n")
    source = _source()
    own = f"      # hyperuq {__version__} is on no registry: name a clone, a wheel or a git+ URL.\n"
    own += f'      - "hyperuq @ {source}"\n' if source else "      # - hyperuq @ URL\n"
    head = "# Use it with: conda env create -f environment.yml\n"
    return (head + OWN_LINE.sub(lambda _: own, body)).encode()


def _how_to_install() -> bytes:
    text = (_ORIGIN / "templates/install.md").read_text(encoding="utf-8")
    return text.format(version=__version__, source=_source() or "URL").encode()
