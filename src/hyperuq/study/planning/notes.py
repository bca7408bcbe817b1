"""Notes to the user, where a study does not do what its config seems to ask."""

import sys
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

from hyperuq.registry import normalise
from hyperuq.settings import Settings


def note(place: str, text: str) -> None:
    """Print a note to stderr. `place` names the config file or key that it is about."""
    print(f"note: {place}: {text}", file=sys.stderr)


def no_effect(place: str, reason: str) -> None:
    note(place, f"has no effect, as {reason}")


def keys_of_users(given: Mapping[Any, Any], place: str, *schemas: type[Settings]) -> dict[Any, Any]:
    """Return the keys that are meant for a user's own rules: those unlike any in the schemas.

    The rest are left to validation, which refuses a misspelt key or one in the wrong section.
    """
    known = [key for schema in schemas for key in schema.model_fields]
    users_keys = {
        k: v for k, v in given.items() if not get_close_matches(normalise(k), known, 1, 0.8)
    }
    for key in users_keys:
        note(f"{place}: {key}", "is no key of the study, and is left to your own rules")
    return users_keys


def dotted(section: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return nested keys flattened as under `set`, such as `scheme.cells`."""
    flat: dict[str, Any] = {}
    for key, value in section.items():
        name = prefix + normalise(key)
        if isinstance(value, dict):
            flat |= dotted(value, f"{name}.")
        else:
            flat[f"{name}.name" if name in ("method", "scheme") else name] = value
    return flat
