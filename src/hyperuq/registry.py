"""The registries that look up models, schemes and methods by name.

A built-in one is a module in its package, holding a class of the same name. It is imported on
first use, so a run depends only on the code that it uses.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from typing import Any

from hyperuq.errors import InputError, unknown

Entries = list[tuple["Registry", str, Any]]
_recorded: ContextVar[Entries | None] = ContextVar("recorded", default=None)


@contextmanager
def recording() -> Iterator[Entries]:
    """Collect what a plugin registers in the block, so that it can be restored later."""
    entries: Entries = []
    token = _recorded.set(entries)
    try:
        yield entries
    finally:
        _recorded.reset(token)


def normalise(name: object) -> str:
    """Return a name in lower case, with underscores for spaces and hyphens."""
    return re.sub(r"[\s-]+", "_", str(name).strip().lower())


class Registry:
    """The built-in and user-registered classes of one kind, by name."""

    def __init__(self, kind: str, built_in: dict[str, str], aliases: dict[str, str]) -> None:
        # `built_in` maps each name to its module.
        self.kind, self.built_in, self.aliases = kind, built_in, aliases
        self.registered: dict[str, Any] = {}
        self.without_plugins: dict[str, Any] = {}

    def names(self) -> list[str]:
        return list(dict.fromkeys([*self.built_in, *self.registered]))

    def canonical(self, name: object) -> str:
        """Return the registered spelling of a name or alias, or raise an InputError."""
        key = normalise(name)
        key = self.aliases.get(key, key)
        if key not in self.names():
            raise InputError(unknown(self.kind, name, self.names()))
        return key

    def __getitem__(self, name: object) -> Any:
        if (key := self.canonical(name)) not in self.registered:
            members = vars(import_module(self.built_in[key])).items()
            classes = {own.lower(): one for own, one in members if isinstance(one, type)}
            self.registered[key] = classes[key.replace("_", "")]
        return self.registered[key]

    def add(self, name: str, entry: Any) -> str:
        """Register a user's class, and return its normalised name."""
        key = normalise(name)
        if not isinstance(name, str) or not re.fullmatch(r"[a-z][a-z0-9_]*", key):
            raise InputError(f"a {self.kind} needs a name of letters, digits and _, not {name!r}")
        if key in self.aliases or key in self.built_in:
            raise InputError(f"{name!r} is a built-in {self.kind}; choose another name")
        self.registered[key] = entry
        if (entries := _recorded.get()) is None:
            self.without_plugins[key] = entry
        else:
            entries.append((self, key, entry))
        return key


def flood(module: str) -> Any:
    """Return a module of the package `flood`, which is loaded only if a problem needs it."""
    return import_module(f"hyperuq.flood.{module}")


def _found_in(*packages: str, besides: str = "") -> dict[str, str]:
    """Map the names of the packages' modules, and of `besides` in the core, to import paths."""
    root = Path(__file__).parent
    found = {name: f"hyperuq.core.{name}" for name in besides.split()}
    for package in packages:
        for module in iter_modules([root.joinpath(*package.split("."))]):
            found[module.name] = f"hyperuq.{package}.{module.name}"
    return found


MODELS = Registry("model", _found_in("flows.models", besides="euler m1"), {})
SCHEMES = Registry("scheme", _found_in("flows.schemes", besides="lax_friedrichs"), {})
METHODS = Registry("method", _found_in("solver.methods", "uq.methods"), {"ipmm": "ipm"})
# The default, and the best choice for reaching a requested accuracy.
PAPERS_SCHEME, SHARP_SCHEME = "lax_friedrichs", "muscl"
SMOOTH_SCHEME = "weno"  # may do better where the solution is smooth
MONOTONE_SCHEME = "rusanov"  # does not overshoot at a shock
