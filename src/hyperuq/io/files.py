"""Safe output: files are written atomically, and never replace an input of the problem.

The inputs include data files and plugins, which are the user's Python files of models or methods.
"""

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
    """Yield a temporary file beside `path`, and rename it to `path` if no error occurs."""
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
    """Yield the data files and plugins that some settings name, and the plugins' imports.

    The settings may be a problem, its overrides or a study's config, and need not be validated.
    """
    for key, value in section.items() if isinstance(section, dict) else ():
        top_key = str(key).strip().lower().partition(".")[0]
        if top_key == "plugins":
            for plugin in _paths(value, folder):
                yield from with_imports(Path(os.path.realpath(plugin)))
        elif top_key == "data":
            for file in (file for path in _paths(value, folder) for file in matching(path)):
                yield from (file, *companions(file))
        yield from files_named(value, folder)


def matching(pattern: Path) -> list[Path]:
    """Return the files that match a glob pattern with * or ?, except .prj sidecar files.

    If the path exists as it is, or nothing matches, return that path alone.
    """
    if os.path.lexists(pattern):
        return [pattern]
    found = glob.glob(str(pattern).replace("[", "[[]"))  # noqa: PTH207 (it may be absolute)
    return sorted(Path(one) for one in found if not one.lower().endswith(".prj")) or [pattern]


def _paths(given: object, folder: Path) -> Iterator[Path]:
    """Yield every string in nested settings as a path, resolved against `folder`."""
    if isinstance(given, str):
        yield folder / os.path.expanduser(given)  # noqa: PTH111 (Path's raises for an unknown user)
    elif isinstance(given, dict | list):
        for one in given.values() if isinstance(given, dict) else given:
            if not isinstance(one, float):  # skip the many numbers of a table in a dataset
                yield from _paths(one, folder)


def with_imports(plugin: Path) -> list[Path]:
    """Return a plugin's file and the files of its folder that it imports, directly or not.

    Imports are found in the source text, as the plugin may not have run yet, or may import inside
    a function.
    """
    found, folder = [plugin], plugin.parent
    for file in found:  # the list grows as imports are found
        package = ".".join(file.parent.relative_to(folder).parts)
        with suppress(SyntaxError, ValueError, ImportError):
            for name in imported_names(file_text(str(file)), package):
                parts = name.split(".")
                stems = [folder.joinpath(*parts[: i + 1]) for i in range(len(parts))]
                candidates = [
                    one for s in stems for one in (s.with_suffix(".py"), s / "__init__.py")
                ]
                found += [one for one in candidates if one.is_file() and one not in found]
    return found


def check_output(output: Path, inputs: Iterable[Path]) -> None:
    """Refuse an output that cannot be written or would replace an input, before any work."""
    if clash := replaced_input([output], inputs):
        other = f", {clash[1]}" * (clash[1] != output)
        raise InputError(f"{output} is also an input{other}; name another output with -o")
    if output.exists() and not output.is_file():
        raise InputError(f"{output} is not a regular file; name another output with -o")
    folder = next(parent for parent in output.resolve().parents if parent.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"cannot write {output}: {folder} is not a writable folder")


def replaced_input(outputs: Iterable[Path], inputs: Iterable[Path]) -> tuple[Path, Path] | None:
    """Return the first output that would overwrite an input, together with that input, or None.

    The user's loaded modules count as inputs. A file is recognised by any path or link to it.
    """
    if not (existing := {key: path for path in outputs if (key := _identity(path))}):
        return None
    protected = {_identity(path): path for path in [*_users_modules(len(sys.modules)), *inputs]}
    return next(
        ((path, protected[key]) for key, path in existing.items() if key in protected), None
    )


@lru_cache(1)
def _users_modules(loaded: int) -> list[Path]:
    """Return the files of the user's loaded modules.

    A study asks once for each job, so the list is cached until the number of `loaded` modules
    changes.
    """
    return [Path(str(one.__file__)) for one in list(sys.modules.values()) if is_users(one)]


def _identity(path: Path) -> tuple[int, int] | None:
    """Return the device and inode of a file, or None if it does not exist."""
    try:
        # Resolve the path as writing does, even through a `folder/..` that does not exist.
        status = Path(os.path.realpath(path)).stat()
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino
