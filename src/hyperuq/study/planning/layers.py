"""Merging config files and `--config`, where each layer overrides the ones before it.

A layer is the keys of one such source; "below" is an earlier layer and "above" a later one. A case
is a test problem. The further studies are those outside the target `all`.
`home` is the Snakefile's folder. To protect a file is to register it as an input, which no job may
overwrite.
"""

from pathlib import Path
from typing import Any

from hyperuq.errors import InputError, unknown
from hyperuq.io.files import files_named
from hyperuq.io.problem.reading import read_yaml
from hyperuq.io.tables.table import PATHS
from hyperuq.registry import METHODS, normalise
from hyperuq.settings import as_list
from hyperuq.study.jobs.housekeeping import protect
from hyperuq.study.planning.config import FurtherStudies
from hyperuq.study.planning.notes import no_effect, note

_WHOLE_CASE = {"model", "domain", "final_time", "initial"}  # the keys of a complete problem
_NAMED = ("model", "scheme", "method", "reference")  # may be given as just a name


class Layers:
    """The merged keys of the main config file and of the layers added to it.

    A layer whose cases are complete problems stands alone, and replaces all before it. Any other is
    merged into them. In `keys`, a further study whose own file is still unread has a Path as its
    value. `source` names the layers, for messages.
    """

    def __init__(self, main: Path, home: Path) -> None:
        self.main, self.source, self._home = main, str(main), home
        self._merged: dict[str, Any] = {}

    @property
    def keys(self) -> dict[str, Any]:
        return self._merged or self._read(self.main)

    def add_file(self, path: Path) -> None:
        """Add a config file as a layer. One that is merged does not inherit the key `results`."""
        if path.resolve() == self.main.resolve():
            self._replace(self._read(path), str(path))
        elif not self._stands_alone(layer := self._read(path), str(path)):
            below = {k: v for k, v in self.keys.items() if normalise(k) != "results"}
            self._merged, self.source = self._laid_over(below, layer), str(path)
        else:
            self._replace(layer, str(path))

    def add(self, given: dict[str, Any], origin: str, may_stand_alone: bool) -> None:
        """Add keys that come from no file. Their paths are relative to the working directory."""
        layer = self._with_paths(Path(), given)
        if may_stand_alone and self._stands_alone(layer, origin):
            self._replace(layer, origin)
        else:
            self._merged = self._laid_over(self.keys, layer)
            self.source += f" with {origin}"

    @staticmethod
    def section_in(path: Path, name: str) -> Any:
        """Return the further study `name` from its own file, which must have only that key."""
        keys = _normalised(_with_plugins_in(path.parent, read_yaml(path)))
        protect([path, *files_named(keys, Path())])
        if list(keys) != [name]:
            raise InputError(f"{path}: expected the one key `{name}`, but has {', '.join(keys)}")
        return keys[name]

    def _read(self, path: Path) -> dict[str, Any]:
        protect([path])
        return self._with_paths(path.parent, read_yaml(path))

    def _with_paths(self, folder: Path, given: dict[str, Any]) -> dict[str, Any]:
        """Return a layer with its paths resolved from `folder`, and protect the files it names."""
        layer = _with_plugins_in(folder, given)
        protect(files_named(layer, Path()))
        for key, name in layer.items():
            if normalise(key) in FurtherStudies.model_fields and isinstance(name, str):
                beside = folder / Path(name).expanduser()
                layer[key] = beside if beside.exists() else found_in(self._home, Path(name))
        return layer

    def _replace(self, layer: dict[str, Any], origin: str) -> None:
        """Discard the earlier layers for this one, and tell the user if there were any."""
        if self._merged:
            no_effect(self.source, f"{origin} has whole cases, and so stands alone")
        self._merged, self.source = layer, origin

    def _stands_alone(self, layer: dict[str, Any], origin: str) -> bool:
        """Tell whether a layer has `cases`, none of which only changes part of a known case."""
        if (cases := _normalised(layer).get("cases")) is None:
            return False
        # A case that lacks just one key is more likely a complete one with a mistake.
        partial = [
            k
            for k, case in _normalised(cases).items()
            if len(_WHOLE_CASE - {*_normalised(case)}) > 1
        ]
        known = _normalised(_normalised(self.keys).get("cases")) if partial else {}
        for name in partial:
            if name not in known and "did you mean" in (hint := unknown("case", name, known)):
                raise InputError(f"{origin}: cases: {hint}; or give a whole case")
        return not any(name in known for name in partial)

    def _laid_over(self, below: dict[str, Any], above: dict[str, Any]) -> dict[str, Any]:
        """Merge two layers, after reading the file of any further study that `above` changes."""
        changed = {key for key, value in _normalised(above).items() if isinstance(value, dict)}
        for key, path in below.items():
            if isinstance(path, Path) and normalise(key) in changed:
                below = below | {key: self.section_in(path, normalise(key))}
        return _overlaid(below, above, [])


def found_in(home: Path, path: Path) -> Path:
    """Return the path relative to the working directory, or to `home` if it exists only there."""
    return home / path if not path.exists() and (home / path).exists() else path


def _normalised(section: Any) -> dict[str, Any]:
    """Return a mapping with normalised keys, or an empty one for any other value."""
    return {normalise(k): v for k, v in section.items()} if isinstance(section, dict) else {}


def _with_plugins_in(folder: Path, section: Any) -> Any:
    """Return a section with its plugin and data paths resolved from its file's `folder`."""
    if not isinstance(section, dict):
        return section
    return {
        key: [str(folder / Path(str(name)).expanduser()) for name in as_list(value or [])]
        if normalise(key) == "plugins"
        else {name: _table_in(folder, table) for name, table in value.items()}
        if normalise(key) == "data"
        and isinstance(value, dict)
        and "model" not in _normalised(value)
        else _table_in(folder, value)
        if normalise(key).startswith("data.")
        else _with_plugins_in(folder, value)
        for key, value in section.items()
    }


def _table_in(folder: Path, table: Any) -> Any:
    """Return a data table's settings, or its file name, with paths resolved from `folder`."""
    if isinstance(table, dict):
        return {k: _table_in(folder, v) if normalise(k) in PATHS else v for k, v in table.items()}
    return str(folder / Path(table).expanduser()) if isinstance(table, str) else table


def _overlaid(below: Any, above: Any, place: list[str]) -> Any:
    """Return `above` merged into `below`. `place` lists the keys that lead to them.

    Mappings merge, unless they name different models, schemes, methods or distributions. Null
    removes a key, and a list replaces the one below it.
    """
    parent_key = place[-1] if place else ""
    if parent_key in ("methods", "references") and {"sweep", "sweeps"} & {*place[:2]}:
        _note_lost_options(below, above, ".".join(place))
        return above
    if parent_key in _NAMED or (place[:1], place[-2:-1]) == (["comparison"], ["methods"]):
        below, above = ({"name": one} if isinstance(one, str) else one for one in (below, above))
    if not (isinstance(below, dict) and isinstance(above, dict)):
        return above
    if _kind(below) and _kind(above) and _kind(below) != _kind(above):
        below = {key: value for key, value in below.items() if normalise(key) == "cells"}
    merged, spellings = dict(below), {normalise(key): key for key in below}
    for key, value in above.items():
        old = merged.pop(spellings.pop(normalise(key), None), None)
        if normalise(key) == "boundary" and isinstance(old, str):
            is_2d = isinstance((_normalised(below) | _normalised(above)).get("domain"), dict | str)
            old = dict.fromkeys(("left", "right", "bottom", "top")[: 4 if is_2d else 2], old)
        if value is not None or old is None:
            merged[key] = _overlaid(old, value, [*place, normalise(key)])
    order = [normalise(key) for key in [*below, *above]]
    return dict(sorted(merged.items(), key=lambda item: order.index(normalise(item[0]))))


def _kind(section: Any) -> str | None:
    """Return the name of the model, scheme, method or distribution that a section chooses."""
    keys = _normalised(section)
    name = section if isinstance(section, str) else keys.get("name", keys.get("distribution"))
    return METHODS.aliases.get(normalise(name), normalise(name)) if isinstance(name, str) else None


def _note_lost_options(below: Any, above: Any, place: str) -> None:
    """Tell the user which options a method loses when its list replaces the one below."""
    old, new = (
        {
            str(_normalised(entry).get("label") or _kind(entry)): _normalised(entry)
            for entry in entries
        }
        for entries in (entry if isinstance(entry, list) else [entry] for entry in (below, above))
    )
    for label in filter(old.__contains__, new):
        if lost := [key for key in old[label] if key not in (*new[label], "name")]:
            note(place, f"a list replaces the one below it, so {label} loses {', '.join(lost)}")
