"""Hashes of source code. They key the kernel cache, mark datasets and trigger reruns."""

import ast
import hashlib
import sys
from collections.abc import Iterable, Iterator
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

_PACKAGES = Path(__file__).parents[2]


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


@cache
def library_module(name: str) -> tuple[str, frozenset[str]] | None:
    """The source of a module or package of the library, and the names that it imports."""
    if name.partition(".")[0] != "hyperuq":
        return None
    stem, parent = _PACKAGES.joinpath(*name.split(".")), name.rpartition(".")[0]
    for path, package in ((stem / "__init__.py", name), (stem.with_suffix(".py"), parent)):
        if path.is_file():
            source = path.read_text(encoding="utf-8")
            return source, frozenset([parent, *imported_names(source, package)])
    return None


def user_source(module: str) -> str | None:
    """The text that a user's file had when it was loaded as a plugin."""
    return getattr(sys.modules.get(module), "__plugin_source__", None)


def fingerprint(modules: Iterable[str]) -> str:
    """Hash the modules together with every library module that they import."""
    names = frozenset(modules)
    return _fingerprint(names, frozenset(filter(None, map(user_source, names))))


@cache
def _fingerprint(modules: frozenset[str], plugins: frozenset[str]) -> str:
    sources, seen = list(plugins), set()
    pending = [*modules, *(name for source in plugins for name in imported_names(source))]
    while pending:
        name = pending.pop()
        if name not in seen and (found := library_module(name)):
            sources.append(found[0])
            pending += found[1]
        elif name in modules and name.startswith("hyperuq.") and name not in seen:
            raise ModuleNotFoundError(name)  # its edits would go unnoticed
        seen.add(name)
    return hashlib.sha256("\0".join(sorted(sources)).encode()).hexdigest()[:16]
