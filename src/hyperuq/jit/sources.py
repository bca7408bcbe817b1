"""Hashes of all that some code is made from. They key the kernel cache, datasets and reruns."""

import ast
import hashlib
import inspect
import json
import os
import platform
import re
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import suppress
from enum import Enum
from functools import cache
from importlib.metadata import version
from importlib.util import resolve_name
from numbers import Number
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np

_PACKAGES = Path(__file__).parents[2]
_FOUNDATIONS = {"hyperuq", "llvmlite", "numba", "numpy", "scipy", *sys.stdlib_module_names}
_IMPORT = re.compile(r"\n(?<!\\\n) *((?:from [\w.]+ )?import (?:\([\w\s,]+\)|\w[\w., ]*(?=[#\n])))")


def imported_names(source: str, package: str = "") -> Iterator[str]:
    """Every dotted name that an import statement may load, wherever in the file it stands."""
    pending: list[ast.AST] = [ast.parse(source)]
    while pending:
        node = pending.pop()
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and (package or not node.level):
            base = resolve_name("." * node.level + (node.module or ""), package)
            yield from (base, *(f"{base}.{alias.name}" for alias in node.names))
        for block in ("body", "orelse", "finalbody", "handlers", "cases"):
            pending += getattr(node, block, ())


def only_imports(source: str) -> str:
    """The import statements, which parse much faster than the whole. In doubt, the whole."""
    statements = _IMPORT.findall("\n" + source)
    return "\n".join(statements) if len(statements) == source.count("import ") else source


@cache
def library_module(name: str) -> tuple[str, frozenset[str]] | None:
    """The source of a module or package of the library, and the names that it imports."""
    if name.partition(".")[0] != "hyperuq":
        return None
    stem, parent = _PACKAGES.joinpath(*name.split(".")), name.rpartition(".")[0]
    for path, package in ((stem / "__init__.py", name), (stem.with_suffix(".py"), parent)):
        if path.is_file():
            source = path.read_text(encoding="utf-8")
            return source, frozenset([parent, *imported_names(only_imports(source), package)])
    return None


def file_text(file: str) -> str:
    try:
        return Path(file).read_text(encoding="utf-8-sig", errors="replace")
    except OSError:
        return ""


def is_ours(module: str) -> bool:
    return module.startswith("hyperuq.")


def is_users(module: ModuleType | None) -> bool:
    """Whether it comes from a Python file that is no part of an installation."""
    file = getattr(module, "__file__", None) or ""
    if not (module and file.endswith(".py")):
        return False
    parts = str(module.__name__).split(".")
    folders = Path(file).parents
    root = folders[min(len(parts) + (Path(file).stem == "__init__"), len(folders)) - 1]
    return parts[0] != "hyperuq" and not _is_installed(root, parts[0])


@cache
def _is_installed(root: Path, package: str) -> bool:
    """By where Python and installers put things, as a folder's name says nothing."""
    usual = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    if os.path.realpath(root) in map(os.path.realpath, usual):
        return True
    return any(root.glob(f"{package}-*.dist-info"))


def is_foundation(module: str | None) -> bool:
    """Whether it is part of the library or of what that stands on, whose versions are recorded."""
    name = module or ""
    return name.partition(".")[0] in _FOUNDATIONS and not is_users(sys.modules.get(name))


def digest(texts: Iterable[str]) -> str:
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()[:16]


def user_imports(source: str) -> dict[str, ModuleType]:
    """The user's own modules that a text has imported, directly or not."""
    found: dict[str, ModuleType] = {}
    pending = list(imported_names(source))
    while pending:
        name = pending.pop()
        if name not in found and is_users(module := sys.modules.get(name)):
            assert module and module.__file__
            found[name] = module
            with suppress(SyntaxError):  # edited since it ran
                pending += imported_names(file_text(module.__file__), module.__package__ or "")
            pending.append(name.rpartition(".")[0])
    return found


def user_source(module: str) -> str | None:
    """All that a plugin was made from when it was loaded; None for any other module."""
    return getattr(sys.modules.get(module), "__plugin_state__", None)


def fingerprint(modules: Iterable[str]) -> str:
    """Hash the modules together with every module of the library or the user that they import."""
    names = frozenset(modules)
    return _fingerprint(names, frozenset(filter(None, map(user_source, names))))


@cache
def _fingerprint(modules: frozenset[str], plugins: frozenset[str]) -> str:
    sources, seen = list(plugins), set()
    texts = (state.partition("\0")[0] for state in plugins)
    pending = [*modules, *(name for text in texts for name in imported_names(text))]
    while pending:
        name = pending.pop()
        if name not in seen and (found := library_module(name)):
            sources.append(found[0])
            pending += found[1]
        elif name in modules and name.startswith("hyperuq.") and name not in seen:
            raise ModuleNotFoundError(name)  # its edits would go unnoticed
        seen.add(name)
    return digest(sorted(sources))


_NUMERICAL = ("llvmlite", "numba", "numpy", "scipy")


@cache
def versions_of(*more_packages: str) -> str:
    packages = {name: version(name) for name in (*_NUMERICAL, *more_packages)}
    return json.dumps({"python": platform.python_version(), **packages})


def names_in(code: CodeType) -> list[str]:
    """The globals and attributes that it or a function within it names."""
    inner = (names_in(one) for one in code.co_consts if isinstance(one, CodeType))
    return [*code.co_names, *(name for names in inner for name in names)]


def reached(roots: Iterable[Any]) -> list[Any]:
    """These values, and the functions, modules and constants that their code refers to."""
    found, seen = list(roots), set()
    for value in found:  # which grows
        if id(value) not in seen:
            seen.add(id(value))
            found += _referred_to(value)
    return found


def _referred_to(value: Any) -> Iterator[Any]:
    if isinstance(value, tuple):
        yield from value
        yield type(value)
    elif isinstance(value, type):
        for cls in value.__mro__ if issubclass(value, tuple | Enum) else [value]:
            if not is_foundation(cls.__module__):
                yield from (one for key, one in vars(cls).items() if not key.startswith("__"))
    elif inspect.isfunction(value):
        if not is_foundation(value.__module__):
            yield from _used_by(value)
    elif callable(value) and (wrapped := getattr(value, "__dict__", {}).get("__wrapped__")):
        yield wrapped  # as by numba.njit, with these options
        yield tuple(sorted(getattr(value, "targetoptions", {}).items()))


def _used_by(function: Any) -> list[Any]:
    names = names_in(function.__code__)
    used = [function.__globals__[name] for name in names if name in function.__globals__]
    used += [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # it is empty
            used.append(cell.cell_contents)
    for module in used:  # grows, for a.b.helper(u)
        if isinstance(module, ModuleType) and not is_foundation(module.__name__):
            members = [vars(module)[name] for name in names if name in vars(module)]
            used += [new for new in members if not any(new is old for old in used)]
    return used


@cache
def compiled_from(cls: type) -> str:
    """A hash of the code and constants in memory, which no file need still hold."""
    return digest(map(_described, reached([cls])))


def _described(value: Any) -> str:
    if inspect.isfunction(value):
        return _described(value.__code__)
    if isinstance(value, CodeType):
        return repr([value.co_code, value.co_names, *map(_described, value.co_consts)])
    if isinstance(value, tuple):
        return repr([getattr(value, "_fields", ()), *map(_described, value)])
    if isinstance(value, set | frozenset):
        return repr(sorted(map(_described, value)))
    if isinstance(value, np.ndarray) and value.dtype != object:
        return repr([value.dtype, value.shape, value.tobytes()])
    if isinstance(value, Number | np.generic | str | bytes | Enum | None):
        return repr(value)
    return str(getattr(value, "__name__", "")) if callable(value) else type(value).__name__


def user_state(plugin: ModuleType) -> str:
    """A plugin's text, that of all it uses, and their numbers, which may come from anywhere."""
    source = plugin.__plugin_source__
    own = [plugin, *dict(sorted(user_imports(source).items())).values()]
    members = [pair for module in own for pair in vars(module).items()]
    files = {str(module.__file__) for module in own}
    for value in reached(value for _, value in members):
        if inspect.isfunction(value) and not is_foundation(value.__module__):
            files.add(value.__code__.co_filename)
        elif isinstance(value, ModuleType) and not is_foundation(value.__name__):
            files.add(vars(value).get("__file__") or "")
    texts = sorted(file_text(file) for file in files - {plugin.__file__} if file.endswith(".py"))
    numbers = [
        (name, np.asarray(value).tolist() if isinstance(value, np.ndarray) else value)
        for name, value in members
        if _numeric(value)
    ]
    return "\0".join([source, *texts, repr(numbers)])


def _numeric(value: object) -> bool:
    if isinstance(value, tuple):
        return all(map(_numeric, value))
    return isinstance(value, Number) or (isinstance(value, np.ndarray) and value.dtype != object)
