"""Provenance hashes: hashes of the sources and constants that a piece of code depends on.

They key the kernel cache, are recorded in datasets, and decide what a study must run again.

Code is of three kinds here: hyperuq's ("ours"), the user's own, and that of installed packages.
The foundations are hyperuq, Python and the numerical libraries. A plugin is a file of the user's
that hyperuq loads. A fingerprint is the provenance hash of some modules.
"""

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
from collections.abc import Callable, Iterable, Iterator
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
# Matches an import statement that starts a line.
_IMPORT = re.compile(r"\n(?<!\\\n) *((?:from [\w.]+ )?import (?:\([\w\s,]+\)|\w[\w., ]*(?=[#\n])))")


def imported_names(source: str, package: str = "") -> Iterator[str]:
    """Yield every dotted name that the source's imports may load, wherever they stand in it."""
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
    """Return just the source's imports, which parse much faster. If in doubt, return all of it."""
    statements = _IMPORT.findall("\n" + source)
    return "\n".join(statements) if len(statements) == source.count("import ") else source


@cache
def library_module(name: str) -> tuple[str, frozenset[str]] | None:
    """Return a hyperuq module's source and the names that it imports, or None for other names."""
    if name.partition(".")[0] != "hyperuq":
        return None
    stem, parent = f"{_PACKAGES}/{name.replace('.', '/')}", name.rpartition(".")[0]
    for file, package in ((f"{stem}/__init__.py", name), (f"{stem}.py", parent)):
        if os.path.isfile(file):  # noqa: PTH113 (a Path for each imported name slows every start)
            source = Path(file).read_text(encoding="utf-8")
            return source, frozenset([parent, *imported_names(only_imports(source), package)])
    return None


def file_text(file: str) -> str:
    """Return the text of a file, or "" if it cannot be read."""
    try:
        return Path(file).read_text(encoding="utf-8-sig", errors="replace")
    except OSError:
        return ""


def is_ours(module: str) -> bool:
    """Tell whether the module is one of hyperuq's."""
    return module.startswith("hyperuq.")


def is_users(module: ModuleType | None) -> bool:
    """Tell whether the module is the user's own: a Python file outside any installed package."""
    file = getattr(module, "__file__", None) or ""
    if not (module and file.endswith(".py")):
        return False
    parts = str(module.__name__).split(".")
    root = file.rsplit(os.sep, len(parts) + file.endswith(f"{os.sep}__init__.py"))[0]
    return parts[0] != "hyperuq" and not _is_installed(root, parts[0])


@cache
def _is_installed(root: str, package: str) -> bool:
    """Tell whether the package in the folder `root` is an installed one.

    This goes by where Python and installers put things, as a folder's name proves nothing.
    """
    is_usual = os.path.realpath(root) in _installation_folders()
    return is_usual or any(Path(root).glob(f"{package}-*.dist-info"))


@cache
def _installation_folders() -> set[str]:
    """Return the real paths of the standard library and of the site packages."""
    usual = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return set(map(os.path.realpath, usual))


def is_foundation(module: str | None) -> bool:
    """Tell whether the module belongs to hyperuq, Python or the numerical libraries.

    Their versions are recorded, so their code need not be traced.
    """
    name = module or ""
    return name.partition(".")[0] in _FOUNDATIONS and not is_users(sys.modules.get(name))


def digest(texts: Iterable[str]) -> str:
    """Return the first 16 hex digits of the texts' SHA-256 hash."""
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()[:16]


@cache
def hash_of_text(source: str) -> str:
    """Return a hash of the source's text. It is cached, as fingerprints share most modules."""
    return digest([source])


@cache
def hash_of_syntax(source: str) -> str:
    """Return a hash of the source's syntax tree, which ignores comments, docstrings and layout."""
    tree = ast.parse(source)
    for node in ast.walk(tree):
        match node:
            case ast.Expr(ast.Constant(str()) as docstring):
                docstring.value = ""
    return digest([ast.dump(tree)])


def user_imports(source: str) -> dict[str, ModuleType]:
    """Return the user's own loaded modules that the source imports, directly or indirectly."""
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
    """Return a plugin's `user_state` from when it was loaded, or None for any other module."""
    return getattr(sys.modules.get(module), "__plugin_state__", None)


def fingerprint(modules: Iterable[str], hash_of: Callable[[str], str] = hash_of_text) -> str:
    """Return the provenance hash of the modules.

    It covers their sources, and those of all modules of hyperuq or of the user that they load.
    `hash_of` gives the hash of one source of hyperuq's.
    """
    names = frozenset(modules)
    return _fingerprint(names, frozenset(filter(None, map(user_source, names))), hash_of)


@cache
def _fingerprint(
    modules: frozenset[str], plugins: frozenset[str], hash_of: Callable[[str], str]
) -> str:
    """Hash the plugins' `user_state`s, and all hyperuq modules that they or `modules` load."""
    sources, seen = list(plugins), set()
    texts = (state.partition("\0")[0] for state in plugins)
    pending = [*modules, *(name for text in texts for name in imported_names(text))]
    while pending:
        name = pending.pop()
        if name not in seen and (found := library_module(name)):
            sources.append(hash_of(found[0]))
            pending += found[1]
        elif name in modules and name.startswith("hyperuq.") and name not in seen:
            raise ModuleNotFoundError(name)  # its edits would go unnoticed
        seen.add(name)
    return digest(sorted(sources))


_NUMERICAL = ("llvmlite", "numba", "numpy", "scipy")


@cache
def versions_of(*more_packages: str) -> str:
    """Return the versions of Python, the numerical libraries and these packages, as JSON."""
    packages = {name: version(name) for name in (*_NUMERICAL, *more_packages)}
    return json.dumps({"python": platform.python_version(), **packages})


def names_in(code: CodeType) -> list[str]:
    """Return the globals and attributes that the code, or any function within it, names."""
    inner = (names_in(one) for one in code.co_consts if isinstance(one, CodeType))
    return [*code.co_names, *(name for names in inner for name in names)]


def reached(roots: Iterable[Any]) -> list[Any]:
    """Return these values, and all functions, modules and constants that their code can reach."""
    found, seen = list(roots), set()
    for value in found:  # which grows
        if id(value) not in seen:
            seen.add(id(value))
            found += _referred_to(value)
    return found


def _referred_to(value: Any) -> Iterator[Any]:
    """Yield the values that a tuple, class, function or wrapped function refers to directly."""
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
    """Return the globals, defaults, closure variables and module members that a function uses."""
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
    """Return a hash of a class's code and constants as they are in memory.

    Its file may have changed since it was loaded.
    """
    return digest(map(_hashable_text, reached([cls])))


def _hashable_text(value: Any) -> str:
    """Return a text for hashing a value, which is the same in every process."""
    if inspect.isfunction(value):
        return _hashable_text(value.__code__)
    if isinstance(value, CodeType):
        return repr([value.co_code, value.co_names, *map(_hashable_text, value.co_consts)])
    if isinstance(value, tuple):
        return repr([getattr(value, "_fields", ()), *map(_hashable_text, value)])
    if isinstance(value, set | frozenset):
        return repr(sorted(map(_hashable_text, value)))
    if isinstance(value, np.ndarray) and value.dtype != object:
        return repr([value.dtype, value.shape, value.tobytes()])
    if isinstance(value, Number | np.generic | str | bytes | Enum | None):
        return repr(value)
    return str(getattr(value, "__name__", "")) if callable(value) else type(value).__name__


def user_state(plugin: ModuleType) -> str:
    """Return a plugin's source, that of the user's code that it uses, and their numeric globals.

    The numbers are included because they may come from anywhere, such as a data file.
    """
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
        if _is_numeric(value)
    ]
    return "\0".join([source, *texts, repr(numbers)])


def _is_numeric(value: object) -> bool:
    """Tell whether a value is a number, an array without objects, or a tuple of such values."""
    if isinstance(value, tuple):
        return all(map(_is_numeric, value))
    return isinstance(value, Number) or (isinstance(value, np.ndarray) and value.dtype != object)
