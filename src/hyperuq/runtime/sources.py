"""Hashes of source code. They key the kernel cache, mark datasets and trigger reruns."""

import ast
import hashlib
import os
import re
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from types import ModuleType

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
