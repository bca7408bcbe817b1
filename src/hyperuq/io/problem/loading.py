"""Loading a `Problem` from a problem file, a dataset or a dict, with overrides of single keys.

A dataset is the NetCDF file of a result, which stores the settings that produced it. A section is
a nested mapping of settings, such as `method`.
"""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from hyperuq.core.grid import SIDES
from hyperuq.errors import InputError
from hyperuq.io.files import files_named
from hyperuq.io.problem.choices import read_method, read_model, read_scheme
from hyperuq.io.problem.description import Problem, defaults_that_work
from hyperuq.io.problem.reading import parse_yaml, read_yaml
from hyperuq.io.results.storage import is_netcdf, read_attributes
from hyperuq.io.tables.options import Options
from hyperuq.io.tables.table import FROM_THE_FILE, Table
from hyperuq.registry import METHODS, SCHEMES, Registry, normalise
from hyperuq.settings import Keys, Raw, Settings
from hyperuq.solver.simulator import flow_of

# The key that a bare word stands for in these sections. In any other, it is `name`.
_SHORT_FORMS = {"data": "file", "uncertain": "distribution"}
# Overriding one of these options of a table means that its file must be read again.
_REREAD = "|".join(Options.model_fields.keys() - {"crs", "fill", "interpolation", "max_gap"})


def load_problem(
    source: str | Path | Mapping[str, Raw] | Problem, overrides: Mapping[str, Raw] | None = None
) -> Problem:
    """Read and check a problem. `overrides` replace single keys, as {"method.order": 4}."""
    changes: Keys = {}
    for key, value in (overrides or {}).items():  # a whole section replaces its earlier keys
        changes = {k: v for k, v in changes.items() if not k.startswith(f"{key}.")} | {key: value}
    origin, folder = "", Path()
    if isinstance(source, Problem):
        given, folder = source.as_given(), source._origin.folder
    elif isinstance(source, Mapping):
        given = dict(source)
    else:
        path = Path(source)
        origin, folder, given = str(path), path.parent, settings_in(path)
        if changes and is_netcdf(path):
            given = _without_defaults(given, changes, folder)
    # A new name comes before the options, so that it drops only those of the old one.
    for key in sorted(changes, key=lambda key: (key.count("."), "name" not in key)):
        if normalise(key).startswith("boundary."):
            given = _with_all_boundaries(given)
        given = _overridden(given, key.split("."), changes[key], key)
    return Problem.read(given, origin, folder=folder)


def settings_in(path: Path) -> Keys:
    """Return the unvalidated settings in a problem file or a dataset."""
    if not is_netcdf(path):
        return read_yaml(path)
    settings = json.loads(read_attributes(path)["settings"])
    settings["scheme"].setdefault("initial_data", "points")  # format 1 knew no others
    settings.setdefault("extrapolate", False)  # as in releases without that key
    return settings


def _without_defaults(stored: Keys, changes: Keys, folder: Path) -> Keys:
    """Return a dataset's settings without their defaults, so that those follow the `changes`.

    A dataset does not record what the user gave, so a value that equals its default counts as not
    given.
    """
    # What a search for an accuracy chose is kept, but a default number of quadrature nodes,
    # order + 2 or 2 order + 2, follows a new order.
    if stored.get("accuracy") is not None:
        method, order = stored["method"], stored["method"].get("order", -2)
        if "method.order" in changes and method.get("nodes") in (order + 2, 2 * order + 2):
            del method["nodes"]
        return stored
    stored = stored | {"extrapolate": stored["extrapolate"] or None}
    plugins = {key: value for key, value in changes.items() if key == "plugins"}
    try:
        problem = Problem.read(stored | plugins, folder=folder)
    except InputError:  # which the changes may mend
        return stored
    task, boundaries = problem.task(), list(stored["boundary"].values())
    unit_defaults = (flow := flow_of(task)).defaults_in(flow.metres or 1).items()
    stored = stored | {
        "model": {k: v for k, v in stored["model"].items() if (k, v) not in unit_defaults}
    }
    given = stored | {
        "model": _non_default_options(stored["model"], read_model),
        "scheme": _non_default_options(stored["scheme"], read_scheme),
        "method": _non_default_options(
            stored["method"], lambda one: read_method(one).with_defaults(task)
        ),
    }
    if all(isinstance(boundary, str) and boundary == boundaries[0] for boundary in boundaries):
        given["boundary"] = boundaries[0]
    defaults = defaults_that_work({k: v for k, v in given.items() if k not in ("scheme", "method")})
    scheme, scheme_options = read_scheme(defaults.get("scheme", {})).name, given["scheme"]
    if scheme_options["name"] == scheme and scheme_options.keys() <= {"name", "cells"}:
        del scheme_options["name"]
    inputs_change = any(normalise(key).startswith("uncertain") for key in changes)
    if inputs_change and given["method"] == {"name": defaults.get("method", "hsg")}:
        del given["method"]
    return given


def _non_default_options(options: Keys, read: Callable[[Keys], Settings]) -> Keys:
    """Return the options without those that `read` would fill in with the same value."""
    complete = read(options).model_dump()
    for key in [key for key in options if key != "name"]:
        fewer = {other: value for other, value in options.items() if other != key}
        with suppress(ValueError):
            options = fewer if read(fewer).model_dump() == complete else options
    return options


def read_overrides(texts: Iterable[str]) -> Keys:
    """Return the overrides in the command line's `key=value` texts, whose values are YAML."""
    overrides: Keys = {}
    for text in texts:
        key, equals, value = text.partition("=")
        if not (key.strip() and equals):
            raise InputError(f"--set {text}: expected key=value, such as method.order=4")
        overrides.pop(key.strip(), None)  # the last one counts, and moves to the end of the order
        overrides[key.strip()] = parse_yaml(value, f"--set {key}")
    return overrides


def inputs_of_run(problem: Path, overrides: Sequence[str], output: Path) -> Iterator[Path]:
    """Yield the files that a run must not overwrite.

    They include those that an override replaces, which are no less the user's. `output` itself is
    yielded if it is the data file from which a dataset's table was read.
    """
    given = settings_in(problem)
    for section in (given, *(read_overrides([one]) for one in overrides)):
        yield from files_named(section, problem.parent)
    if is_netcdf(problem) and any(_is_table(output, one) for one in given.get("data", {}).values()):
        yield output


def _is_table(path: Path, stored: Keys) -> bool:
    """Tell whether `path` is the file from which a dataset's stored table was read.

    A dataset keeps the name and the rows of that file, but not its folder.
    """
    if not (path := path.resolve()).is_file():
        return False
    with suppress(InputError):
        found = Table.read({"file": str(path), "columns": stored.get("columns")})
        rows = found.model_dump(mode="json", include={"at", "values", "surface", "outlines"})
        if rows.items() <= stored.items():
            return True
    with suppress(InputError):
        return not read_attributes(path)  # an earlier result may well have the table's name
    return path.match(stored.get("file") or stored["polygons"])


def _with_all_boundaries(given: Raw) -> Raw:
    """Expand the short form `boundary: outflow` into one key for each boundary."""
    keys = {normalise(key): key for key in given} if isinstance(given, dict) else {}
    if "boundary" not in keys or not isinstance(kind := given[keys["boundary"]], str):
        return given
    domain = given.get(keys.get("domain"))
    is_2d = isinstance(domain, str) or (isinstance(domain, dict) and len(domain) > 1)
    boundaries = SIDES if is_2d else SIDES[:2]
    return given | {keys["boundary"]: dict.fromkeys(boundaries, kind)}


def _overridden(section: Raw, keys: list[str], value: Raw, whole_key: str) -> Raw:
    """Return a copy of a section in which the nested key, given as the list `keys`, has `value`."""
    if not keys:
        return value
    top = normalise(whole_key).partition(".")[0]
    if isinstance(section, str | Path):  # the short form of `model: euler`
        section = {_SHORT_FORMS.get(top, "name"): str(section)}
    if isinstance(section, Settings):
        section = section.model_dump()
    if not isinstance(section or {}, dict):
        raise InputError(f"cannot set {whole_key}: {section!r} has no key {keys[0]!r}")
    section = dict(section or {})
    key = next((key for key in section if normalise(key) == normalise(keys[0])), keys[0])
    if len(keys) == 1 and re.fullmatch(rf"data\.[^.]+\.({_REREAD})", normalise(whole_key)):
        stale = (*FROM_THE_FILE, "crs") if section.keys() & FROM_THE_FILE else ()
        section = {k: v for k, v in section.items() if k not in stale}
    registry = {"method.name": METHODS, "scheme.name": SCHEMES}.get(normalise(whole_key))
    if registry and len(keys) == 1:
        section = _carried_over(registry, section, value)
    return {**section, key: _overridden(section.get(key), keys[1:], value, whole_key)}


def _carried_over(registry: Registry, options: Keys, name: Raw) -> Keys:
    """Return the options that still apply when the method or the scheme becomes `name`.

    The CFL number is dropped, as each scheme has its own.
    """
    cls = registry[name]
    if normalise(options.get("name")) == registry.canonical(name):
        return options
    kept = cls.model_fields if registry is METHODS else ("name", "cells")
    return {key: value for key, value in options.items() if normalise(key) in kept}
