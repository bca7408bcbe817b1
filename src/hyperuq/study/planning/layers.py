"""Config files laid over each other."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hyperuq.errors import InputError, unknown
from hyperuq.io.files import files_named
from hyperuq.io.problem.reading import read_yaml
from hyperuq.io.tables.table import PATHS
from hyperuq.registry import METHODS, normalise
from hyperuq.settings import as_list
from hyperuq.study.jobs.housekeeping import protect
from hyperuq.study.planning.notes import no_effect, note

_WHOLE_CASE = {"model", "domain", "final_time", "initial"}
_NAMED = ("model", "scheme", "method", "reference")  # sections for which a name may stand


def read_layers(paths: Sequence[Path], main: Path) -> dict[str, Any]:
    """A file of whole cases stands alone. Any other changes the one before it, or the main one."""
    merged: dict[str, Any] = {}
    for i, path in enumerate(paths):
        layer = _with_plugins_in(path.parent, read_yaml(path))
        protect([path, *files_named(layer, Path())])
        cases = _by_key(layer).get("cases")
        # One that lacks a single key is rather a whole case with a slip.
        parts = [k for k, case in _by_key(cases).items() if len(_WHOLE_CASE - {*_by_key(case)}) > 1]
        if path.resolve() != main.resolve() and (cases is None or parts):
            below = merged or read_layers([main], main)
            known = _by_key(_by_key(below).get("cases"))
            for name in parts:
                if name not in known and "did you mean" in (hint := unknown("case", name, known)):
                    raise InputError(f"{path}: cases: {hint}; or give a whole case")
            if cases is None or any(name in known for name in parts):
                below = {k: v for k, v in below.items() if normalise(k) != "results"}
                merged = _overlaid(below, layer, [])
                continue
        if i:
            no_effect(str(paths[i - 1]), f"{path} has whole cases, and so stands alone")
        merged = layer
    return merged


def _by_key(section: Any) -> dict[str, Any]:
    return {normalise(k): v for k, v in section.items()} if isinstance(section, dict) else {}


def _with_plugins_in(folder: Path, section: Any) -> Any:
    """Plugins and tables are named relative to the file that names them."""
    if not isinstance(section, dict):
        return section
    return {
        key: [str(folder / Path(str(name)).expanduser()) for name in as_list(value or [])]
        if normalise(key) == "plugins"
        else {name: _table_in(folder, table) for name, table in value.items()}
        if normalise(key) == "data" and isinstance(value, dict) and "model" not in _by_key(value)
        else _table_in(folder, value)
        if normalise(key).startswith("data.")
        else _with_plugins_in(folder, value)
        for key, value in section.items()
    }


def _table_in(folder: Path, table: Any) -> Any:
    if isinstance(table, dict):
        return {k: _table_in(folder, v) if normalise(k) in PATHS else v for k, v in table.items()}
    return str(folder / Path(table).expanduser()) if isinstance(table, str) else table


def _overlaid(below: Any, above: Any, place: list[str]) -> Any:
    """Mappings merge, unless they name something else. Null removes a key; a list replaces."""
    last = place[-1] if place else ""
    if last in ("methods", "references") and {"sweep", "sweeps"} & {*place[:2]}:
        _note_lost_options(below, above, ".".join(place))
        return above
    if last in _NAMED or (place[:1], place[-2:-1]) == (["comparison"], ["methods"]):
        below, above = ({"name": one} if isinstance(one, str) else one for one in (below, above))
    if not (isinstance(below, dict) and isinstance(above, dict)):
        return above
    if _kind(below) and _kind(above) and _kind(below) != _kind(above):
        below = {key: value for key, value in below.items() if normalise(key) == "cells"}
    merged, spelt = dict(below), {normalise(key): key for key in below}
    for key, value in above.items():
        old = merged.pop(spelt.pop(normalise(key), None), None)
        if normalise(key) == "boundary" and isinstance(old, str):
            plane = isinstance((_by_key(below) | _by_key(above)).get("domain"), dict | str)
            old = dict.fromkeys(("left", "right", "bottom", "top")[: 4 if plane else 2], old)
        if value is not None or old is None:
            merged[key] = _overlaid(old, value, [*place, normalise(key)])
    order = [normalise(key) for key in [*below, *above]]
    return dict(sorted(merged.items(), key=lambda item: order.index(normalise(item[0]))))


def _kind(section: Any) -> str | None:
    """The model, scheme, method or distribution that a section names."""
    keys = _by_key(section)
    name = section if isinstance(section, str) else keys.get("name", keys.get("distribution"))
    return METHODS.aliases.get(normalise(name), normalise(name)) if isinstance(name, str) else None


def _note_lost_options(below: Any, above: Any, place: str) -> None:
    old, new = (
        {str(_by_key(one).get("label") or _kind(one)): _by_key(one) for one in side}
        for side in (one if isinstance(one, list) else [one] for one in (below, above))
    )
    for label in filter(old.__contains__, new):
        if lost := [key for key in old[label] if key not in (*new[label], "name")]:
            note(place, f"a list replaces the one below it, so {label} loses {', '.join(lost)}")
