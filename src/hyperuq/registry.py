"""The names of models, schemes and methods.

Built-in entries are imported on first use, so a run depends on no code but its own.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from typing import Any

from hyperuq.errors import InputError, unknown

Entries = list[tuple["Registry", str, Any]]
_recorded: ContextVar[Entries | None] = ContextVar("recorded", default=None)


@contextmanager
def recording() -> Iterator[Entries]:
    """Yields what a plugin registers, so that its names can be given back to it later."""
    entries: Entries = []
    token = _recorded.set(entries)
    try:
        yield entries
    finally:
        _recorded.reset(token)


def normalise(name: object) -> str:
    return re.sub(r"[\s-]+", "_", str(name).strip().lower())


class Registry:
    def __init__(self, kind: str, built_in: dict[str, str], aliases: dict[str, str]) -> None:
        self.kind, self.built_in, self.aliases = kind, built_in, aliases
        self.registered: dict[str, Any] = {}
        self.without_plugins: dict[str, Any] = {}

    def names(self) -> list[str]:
        return list(dict.fromkeys([*self.built_in, *self.registered]))

    def canonical(self, name: object) -> str:
        key = normalise(name)
        key = self.aliases.get(key, key)
        if key not in self.names():
            raise InputError(unknown(self.kind, name, self.names()))
        return key

    def __getitem__(self, name: object) -> Any:
        key = self.canonical(name)
        if key not in self.registered:
            import_module(self.built_in[key])
        return self.registered[key]

    def add(self, name: str, entry: Any) -> str:
        key = normalise(name)
        if not isinstance(name, str) or not re.fullmatch(r"[a-z][a-z0-9_]*", key):
            raise InputError(f"a {self.kind} needs a name of letters, digits and _, not {name!r}")
        if key in self.aliases or self.built_in.get(key, entry.__module__) != entry.__module__:
            raise InputError(f"{name!r} is a built-in {self.kind}; choose another name")
        self.registered[key] = entry
        if (entries := _recorded.get()) is None or key in self.built_in:
            self.without_plugins[key] = entry
        else:
            entries.append((self, key, entry))
        return key


def _modules(package: str, names: str) -> dict[str, str]:
    return {name: f"hyperuq.{package}.{name}" for name in names.split()}


MODELS = Registry("model", _modules("models", "euler m1 burgers shallow_water"), {})
SCHEMES = Registry("scheme", _modules("schemes", "lax_friedrichs rusanov muscl"), {})
METHODS = Registry(
    "method",
    _modules("methods.intrusive", "sg")
    | {name: f"hyperuq.methods.intrusive.{name}.method" for name in ("hsg", "ipm")}
    | _modules("methods.intrusive", "splitting")
    | _modules(
        "methods.sampling", "collocation monte_carlo quasi_monte_carlo multilevel_monte_carlo exact"
    ),
    {"ipmm": "ipm"},
)
