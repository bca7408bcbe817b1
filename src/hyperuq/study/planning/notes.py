"""Telling the user where a study does other than its config seems to ask."""

import sys
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

from hyperuq.registry import normalise
from hyperuq.settings import Settings


def note(place: str, text: str) -> None:
    print(f"note: {place}: {text}", file=sys.stderr)


def no_effect(place: str, reason: str) -> None:
    note(place, f"has no effect, as {reason}")


def keys_of_users(given: Mapping[Any, Any], place: str, *schemas: type[Settings]) -> dict[Any, Any]:
    """Return the keys that are for a user's own rules: those that resemble none in any schema.

    The rest are left to validation, which refuses a near miss or a key in the wrong section.
    """
    ours = [key for schema in schemas for key in schema.model_fields]
    found = {k: v for k, v in given.items() if not get_close_matches(normalise(k), ours, 1, 0.8)}
    for key in found:
        note(f"{place}: {key}", "is no key of the study, and is left to your own rules")
    return found


def dotted(section: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """A problem's keys as `set` spells them, such as `scheme.cells`."""
    found: dict[str, Any] = {}
    for key, value in section.items():
        name = prefix + normalise(key)
        if isinstance(value, dict):
            found |= dotted(value, f"{name}.")
        else:
            found[f"{name}.name" if name in ("method", "scheme") else name] = value
    return found
