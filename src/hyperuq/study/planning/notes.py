"""Telling the user where a study does other than its config seems to ask."""

import sys
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any

from hyperuq.registry import METHODS, normalise
from hyperuq.settings import Settings, read_number

if TYPE_CHECKING:
    from hyperuq.study.planning.sweep import Sweep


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


def _read_cells(given: Any) -> Any:
    return tuple(map(read_number, given)) if isinstance(given, list | tuple) else read_number(given)


def note_unused(place: str, given: Mapping[str, Any], sweeps: Sequence["Sweep"]) -> None:
    """The keys of a case, or of a `set`, that no run of these sweeps takes up."""
    series = [one for sweep in sweeps for own in sweep.combinations() for one in own.methods]
    methods = [part["method"] for one in series for part in one.parts.values()]
    swept = {
        "scheme.cells": ("cells", _read_cells, [n for sweep in sweeps for n in sweep.grids]),
        "method.order": ("orders", read_number, [method.get("order") for method in methods]),
        "method.name": ("methods", METHODS.canonical, [method["name"] for method in methods]),
    }
    for key, value in dotted(given).items():
        section, _, option = key.partition(".")
        if key in swept:
            chooser, read, values = swept[key]
            if read(value) not in values:
                no_effect(f"{place}.{key}", f"{value} is not among the sweep's `{chooser}`")
        elif section == "method" and not any(option.split(".")[0] in one for one in methods):
            no_effect(f"{place}.{key}", "no method of the sweep has this option")
        elif section in ("quantiles", "sobol", "exceedance") and (value or section == "exceedance"):
            for label in dict.fromkeys(one.label for one in series if section not in one.settings):
                note(f"{place}.{key}", f"has no effect on {label}, which cannot give them")
