"""Files that are never half written, and the files of a problem, which no output may replace."""

import glob
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path

from hyperuq.errors import InputError
from hyperuq.io.tables.archives import companions
from hyperuq.jit.sources import file_text, imported_names, is_users


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a hidden file beside `path`, and rename it to `path` if all goes well."""
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.exists() and not path.is_file():
        raise IsADirectoryError(0, "not a regular file", str(path))
    temporary = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        temporary.unlink(missing_ok=True)


def files_named(section: object, folder: Path) -> Iterator[Path]:
    """The tables, plugins and imports of a problem, its overrides or a study, checked or not."""
    for key, value in section.items() if isinstance(section, dict) else ():
        top = str(key).strip().lower().partition(".")[0]
        if top == "plugins":
            for plugin in _paths(value, folder):
                yield from with_imports(Path(os.path.realpath(plugin)))
        elif top == "data":
            for file in (file for path in _paths(value, folder) for file in matching(path)):
                yield from (file, *companions(file))
        yield from files_named(value, folder)


def matching(pattern: Path) -> list[Path]:
    """The files for a path with * or ? in it; or else that path, whether it is there or not."""
    if os.path.lexists(pattern):
        return [pattern]
    found = glob.glob(str(pattern).replace("[", "[[]"))  # noqa: PTH207 (it may be absolute)
    return sorted(Path(one) for one in found if not one.lower().endswith(".prj")) or [pattern]


def _paths(given: object, folder: Path) -> Iterator[Path]:
    if isinstance(given, str):
        yield folder / os.path.expanduser(given)  # noqa: PTH111 (Path's raises for an unknown user)
    elif isinstance(given, dict | list):
        for one in given.values() if isinstance(given, dict) else given:
            if not isinstance(one, float):  # the rows of a dataset's table are many
                yield from _paths(one, folder)


def with_imports(plugin: Path) -> list[Path]:
    """From the text, as the plugin may not have run, or may import in a function."""
    found, home = [plugin], plugin.parent
    for file in found:
        package = ".".join(file.parent.relative_to(home).parts)
        with suppress(SyntaxError, ValueError, ImportError):
            for name in imported_names(file_text(str(file)), package):
                parts = name.split(".")
                stems = [home.joinpath(*parts[: i + 1]) for i in range(len(parts))]
                near = [one for s in stems for one in (s.with_suffix(".py"), s / "__init__.py")]
                found += [one for one in near if one.is_file() and one not in found]
    return found


def check_output(output: Path, inputs: Iterable[Path]) -> None:
    """Refuse before the work what would fail after it, or would destroy an input."""
    if same := replaced_input([output], inputs):
        other = f", {same[1]}" * (same[1] != output)
        raise InputError(f"{output} is also an input{other}; name another output with -o")
    if output.exists() and not output.is_file():
        raise InputError(f"{output} is not a regular file; name another output with -o")
    folder = next(parent for parent in output.resolve().parents if parent.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"cannot write {output}: {folder} is not a writable folder")


def replaced_input(outputs: Iterable[Path], inputs: Iterable[Path]) -> tuple[Path, Path] | None:
    """An output that is, by any path or link, an input or a loaded module of the user's."""
    if not (present := {key: path for path in outputs if (key := _identity(path))}):
        return None
    known = {_identity(path): path for path in [*_users_modules(len(sys.modules)), *inputs]}
    return next(((path, known[key]) for key, path in present.items() if key in known), None)


@lru_cache(1)
def _users_modules(loaded: int) -> list[Path]:
    """A study asks for each of its jobs, so they are listed again only when more are `loaded`."""
    return [Path(str(one.__file__)) for one in list(sys.modules.values()) if is_users(one)]


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        status = Path(os.path.realpath(path)).stat()  # as a writer does, past a missing `folder/..`
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino
