"""From a problem file, a result file or a dict to a Problem."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from hyperuq.errors import InputError
from hyperuq.problem.description import Problem
from hyperuq.problem.reading import parse_yaml, read_yaml
from hyperuq.registry import METHODS, SCHEMES, Registry, normalise
from hyperuq.results.storage import is_netcdf, read_attributes
from hyperuq.schemes.grid import SIDES


def load_problem(
    source: str | Path | Mapping[str, Any] | Problem, overrides: Mapping[str, Any] | None = None
) -> Problem:
    """Read and check a problem. `overrides` replace single keys, as {"method.order": 4}."""
    origin, folder = "", Path()
    if isinstance(source, Problem):
        given = source.as_given()
    elif isinstance(source, Mapping):
        given = dict(source)
    else:
        path = Path(source)
        origin, folder = str(path), path.parent
        given = _settings_in(path) if is_netcdf(path) else read_yaml(path)
    changes: dict[str, Any] = {}
    for key, value in (overrides or {}).items():  # a whole section replaces its earlier keys
        changes = {k: v for k, v in changes.items() if not k.startswith(f"{key}.")} | {key: value}
    # A new name comes before the options, so that it drops only those of the old one.
    for key in sorted(changes, key=lambda key: (key.count("."), "name" not in key)):
        if normalise(key).startswith("boundary."):
            given = _with_all_sides(given)
        given = _overridden(given, key.split("."), changes[key], key)
    return Problem.read(given, origin, folder=folder)


def _settings_in(dataset: Path) -> dict[str, Any]:
    settings = json.loads(read_attributes(dataset)["settings"])
    settings["scheme"].setdefault("initial_data", "points")  # format 1 knew no others
    return settings


def read_overrides(texts: Iterable[str]) -> dict[str, Any]:
    """From `key=value` on the command line, with the value in YAML."""
    overrides: dict[str, Any] = {}
    for text in texts:
        key, equals, value = text.partition("=")
        if not (key.strip() and equals):
            raise InputError(f"--set {text}: expected key=value, such as method.order=4")
        overrides.pop(key.strip(), None)  # the last one counts, in its own place
        overrides[key.strip()] = parse_yaml(value, f"--set {key}")
    return overrides


def _with_all_sides(given: Any) -> Any:
    """Spell out the short form of `boundary: outflow`."""
    keys = {normalise(key): key for key in given} if isinstance(given, dict) else {}
    if "boundary" not in keys or not isinstance(kind := given[keys["boundary"]], str):
        return given
    domain = given.get(keys.get("domain"))
    sides = SIDES if isinstance(domain, dict) and len(domain) > 1 else SIDES[:2]
    return given | {keys["boundary"]: dict.fromkeys(sides, kind)}


def _overridden(section: Any, keys: list[str], value: Any, whole_key: str) -> Any:
    if not keys:
        return value
    if isinstance(section, str):  # the short form of `model: euler`
        section = {"name": section}
    if not isinstance(section or {}, dict):
        raise InputError(f"cannot set {whole_key}: {section!r} has no key {keys[0]!r}")
    section = dict(section or {})
    key = next((key for key in section if normalise(key) == normalise(keys[0])), keys[0])
    registry = {"method.name": METHODS, "scheme.name": SCHEMES}.get(normalise(whole_key))
    if registry and len(keys) == 1:
        section = _carried_over(registry, section, value)
    return {**section, key: _overridden(section.get(key), keys[1:], value, whole_key)}


def _carried_over(registry: Registry, options: dict[str, Any], name: Any) -> dict[str, Any]:
    """The options that still apply under another name. A scheme's CFL number is its own."""
    cls = registry[name]
    if normalise(options.get("name")) == registry.canonical(name):
        return options
    kept = cls.model_fields if registry is METHODS else ("name", "cells")
    return {key: value for key, value in options.items() if normalise(key) in kept}
