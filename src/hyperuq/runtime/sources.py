"""Hashes of source code. They key the kernel cache, mark datasets and trigger reruns."""

import ast
import hashlib
import os
import re
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from importlib.util import resolve_name
from numbers import Number
from pathlib import Path
from types import ModuleType

import numpy as np

_PACKAGES = Path(__file__).parents[2]
_INSTALLED = (str(_PACKAGES / "hyperuq") + os.sep, sysconfig.get_path("stdlib") + os.sep)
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


def is_users(module: ModuleType | None) -> bool:
    """Whether it comes from a Python file that is no part of an installation."""
    file = getattr(module, "__file__", None) or ""
    installed = file.startswith(_INSTALLED) or "-packages" in file
    return file.endswith(".py") and not installed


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


def user_state(plugin: ModuleType) -> str:
    """A plugin's text, that of its imports, and their numbers, which may come from anywhere."""
    source = plugin.__plugin_source__
    imports = dict(sorted(user_imports(source).items()))
    texts = [file_text(str(module.__file__)) for module in imports.values()]
    numbers = [
        (name, np.asarray(value).tolist() if isinstance(value, np.ndarray) else value)
        for module in (plugin, *imports.values())
        for name, value in vars(module).items()
        if _numeric(value)
    ]
    return "\0".join([source, *texts, repr(numbers)])


def _numeric(value: object) -> bool:
    if isinstance(value, tuple):
        return all(map(_numeric, value))
    return isinstance(value, Number) or (isinstance(value, np.ndarray) and value.dtype != object)


def user_source(module: str) -> str | None:
    """All that a plugin was made from when it was loaded; None for any other module."""
    plugin = sys.modules.get(module)
    if not (plugin and hasattr(plugin, "__plugin_source__")):
        return None
    return getattr(plugin, "__plugin_state__", None) or user_state(plugin)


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
    return hashlib.sha256("\0".join(sorted(sources)).encode()).hexdigest()[:16]
