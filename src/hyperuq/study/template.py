"""Writing a new study's Snakefile, config, profiles and README, for `hyperuq init`."""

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

Files = dict[Path, bytes | Path]  # by path in the study folder: the content, or a file to copy
_PACKAGE = Path(__file__).parents[1]
_IS_CHECKOUT = not (_PACKAGE / "template").is_dir()
# The root of the template files: the repository, or their copy in an installed package.
_ORIGIN = _PACKAGE.parents[1] if _IS_CHECKOUT else _PACKAGE / "template"


def copy_workflow(folder: Path, problem: Path | None = None) -> None:
    """Write the paper's study into `folder`, or else the study of one `problem` file.

    Files that are there already must be the same, so that no edit is lost.
    """
    files = _files_under(_ORIGIN, "profiles") | {Path("environment.yml"): _environment()}
    if problem:
        files |= _of_problem(problem)
    else:
        files |= _files_under(_ORIGIN, "Snakefile", "config.yaml", "workflow")
        files |= _files_under(_ORIGIN / "templates/paper", "README.md")
    readme = Path("README.md")
    files[readme] = Path(str(files[readme])).read_bytes() + _how_to_install()
    for relative_path, content in files.items():
        target = folder / relative_path
        if blocked := [one for one in target.parents if one.exists() and not one.is_dir()]:
            raise InputError(f"{blocked[0]} is not a folder")
        if target.exists() and not (target.is_file() and _has_content(target, content)):
            raise InputError(f"{target} exists and differs; move it away, or choose another folder")
    for relative_path, content in files.items():
        if not (folder / relative_path).exists():
            with replacing(folder / relative_path) as temporary:
                if isinstance(content, bytes):
                    temporary.write_bytes(content)
                else:
                    shutil.copyfile(content, temporary)


def _files_under(origin: Path, *parts: str) -> Files:
    """Return the files that `parts` name, or that lie in those folders, by path from `origin`."""
    found = [path for part in parts for path in [origin / part, *(origin / part).rglob("*")]]
    files = [path for path in found if path.is_file() and "__pycache__" not in path.parts]
    return {path.relative_to(origin): path for path in files}


def _has_content(target: Path, content: bytes | Path) -> bool:
    if isinstance(content, bytes):
        return target.read_bytes() == content
    return filecmp.cmp(target, content, shallow=False)


def _of_problem(problem: Path) -> Files:
    """Return the files of one problem's study: the template, the problem, its data and plugins."""
    from hyperuq.study.single.files import files_of

    files, config = _files_under(_ORIGIN / "templates/problem", "."), Path("config.yaml")
    reserved_names = {relative_path.parts[0] for relative_path in files} | {
        "profiles",
        "environment.yml",
        "results",
    }
    name, problem_files = files_of(problem, reserved_names)
    text = Path(str(files[config])).read_text(encoding="utf-8")
    text = text.replace("problem.yaml", json.dumps(name, ensure_ascii=False))
    return files | problem_files | {config: text.encode()}


def _source() -> str | None:
    """Return the URL from which pip can install this hyperuq, or None if it is unknown.

    The name alone would not do, as hyperuq is on no package registry.
    """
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
    """Return the study's conda environment.yml, which installs hyperuq from `_source()`."""
    _, _, body = (_ORIGIN / "environment.yml").read_text().partition("\n")
    source = _source()
    requirement = (
        f"      # hyperuq {__version__} is on no registry: name a clone, a wheel or a git+ URL.\n"
    )
    requirement += f'      - "hyperuq @ {source}"\n' if source else "      # - hyperuq @ URL\n"
    head = "# Use it with: conda env create -f environment.yml\n"
    return (head + OWN_LINE.sub(lambda _: requirement, body)).encode()


def _how_to_install() -> bytes:
    """Return the installation instructions that are appended to the study's README."""
    text = (_ORIGIN / "templates/install.md").read_text(encoding="utf-8")
    return text.format(version=__version__, source=_source() or "URL").encode()
