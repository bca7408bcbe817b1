"""The sweeps of one section of a config, and a selection from them on the command line.

A case is a test problem. A sweep runs methods over polynomial orders and grids on one case, and
has a combination for each choice of the values under its `vary`. A selection, `asked`, is the
cases, methods, orders or grids that `--config` picks. A variant is a method's entry in the config:
its name and options. `place` is a key's path in the config, for messages.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator

from hyperuq.errors import InputError, unknown, within
from hyperuq.registry import METHODS, normalise
from hyperuq.settings import Integer, Settings, as_list, read_number
from hyperuq.study.planning.config import Config, FileName, Grid, Name, Order, SweepConfig
from hyperuq.study.planning.notes import dotted, no_effect, note
from hyperuq.study.planning.series import Plain
from hyperuq.study.planning.sweep import Sweep, for_orders, read_case
from hyperuq.study.planning.varying import SWEPT, plan_varied

# Accepts a list, a single value, or values separated by commas.
_Several = BeforeValidator(
    lambda given: given.split(",") if isinstance(given, str) else as_list(given)
)


class Arguments(Settings):
    """The keys of `--config` that choose the config file, the results folder and a selection."""

    file: str | None = None
    results: FileName | None = None
    samples: Integer | None = None
    case: Annotated[tuple[Name, ...], _Several] = ()
    method: Annotated[tuple[Name, ...], _Several] = ()
    order: Annotated[tuple[Order, ...], _Several] = ()
    cells: Annotated[tuple[Grid, ...], _Several] = ()

    @property
    def is_selection(self) -> bool:
        return bool(self.case or self.method or self.order or self.cells)


@dataclass(frozen=True)
class Section:
    """Cases with their sweeps: those at the top of a config, or of a further study."""

    config: Config
    runs_folder: Path

    @cached_property
    def cases(self) -> dict[str, Plain]:
        """The checked settings of each case, by name."""
        cases = {}
        for name, case in self.config.cases.items():
            with within(f"cases.{name}"):
                cases[name] = read_case(case, self.config.plugins)
        return cases

    @cached_property
    def sweeps(self) -> dict[str, SweepConfig]:
        """The config of each sweep, by name.

        Each case has a sweep of its own name. The key `sweeps` changes it, or adds another.
        """
        config = self.config
        shared = _changed(SweepConfig(), config.sweep, "sweep")
        by_name = dict.fromkeys(config.cases, shared)
        for name, changes in config.sweeps.items():
            if (case := changes.case or name) not in config.cases:
                raise InputError(f"sweeps.{name}: {unknown('case', case, config.cases)}")
            by_name[name] = _changed(shared, changes, f"sweeps.{name}")
        if config.sweep.case:
            raise InputError("sweep.case: `sweep` applies to every case; use `sweeps` for one")
        return by_name

    def plan(self, asked: Arguments) -> dict[str, Sweep]:
        """Check the selected sweeps, by default all, and work out their runs."""
        names = filter(self.sweeps.__contains__, asked.case or self.sweeps)
        planned = {name: self.plan_one(name, self.sweeps[name], asked) for name in names}
        for name, sweep in planned.items():
            for folder in (one.name for one in sweep.combinations() if one.varied):
                if folder in self.sweeps or any(
                    _uses_folder(planned[k], folder) for k in planned if k != name
                ):
                    raise InputError(
                        f"sweeps.{name}: vary: makes the folder {folder}, which another sweep has "
                        "too; rename one of them"
                    )
        if not asked.is_selection:
            self._note_unused_keys(planned)
        return planned

    def plan_one(self, name: str, sweep: SweepConfig, asked: Arguments) -> Sweep:
        """Plan one sweep, with the command line's selection applied to it."""
        sweep = self._with_shown_fields(name, _selected(sweep, asked))
        case, given = self.cases[sweep.case or name], self.config.cases[sweep.case or name]
        with within(f"sweeps.{name}" if name in self.config.sweeps else f"sweep of {name}"):
            return plan_varied(name, sweep, case, given, self.runs_folder)

    def _with_shown_fields(self, name: str, sweep: SweepConfig) -> SweepConfig:
        """Add the fields that a sweep's figures and tables name to those that it measures."""
        exhibits = [*self.config.figures.values(), *self.config.tables.values()]
        shown = [
            exhibit.field
            for exhibit in exhibits
            if exhibit.field and any(panel.sweep == name for panel in exhibit.of)
        ]
        measured = sweep.fields or [sweep.field or ""]
        return sweep.model_copy(update={"fields": (*measured, *shown)}) if shown else sweep

    def _note_unused_keys(self, sweeps: dict[str, Sweep]) -> None:
        """Print a note for each key of a case or a sweep that has no effect on any run."""
        config = self.config
        for name, case in config.cases.items():
            if of_case := [sweep for sweep in sweeps.values() if sweep.case == name]:
                _note_unused(f"cases.{name}", case, of_case)
            else:
                no_effect(f"cases.{name}", f"the sweep {name} is of another case")
        sections = [("sweep", config.sweep, list(sweeps.values()))]
        sections += [(f"sweeps.{name}", one, [sweeps[name]]) for name, one in config.sweeps.items()]
        for place, section, planned in sections:
            _note_unused(f"{place}.set", section.set, planned)
            if "orders" in section.model_fields_set and not has_orders(planned):
                no_effect(f"{place}.orders", "none of the methods has an order")
            if "set" in section.model_fields_set:
                for key in sorted(dotted(config.sweep.set).keys() - dotted(section.set)):
                    no_effect(f"sweep.set.{key}", f"{place}.set takes its place in that sweep")


def _uses_folder(sweep: Sweep, folder: str) -> bool:
    return any(one.name == folder for one in sweep.combinations())


def has_orders(sweeps: Iterable[Sweep]) -> bool:
    """Tell whether any method of these sweeps has a polynomial order."""
    return any(series.orders for sweep in sweeps for series in sweep.methods)


def label_of(variant: Plain) -> str:
    """Return the name of a method's folder and table rows: its `label`, or else its name."""
    return normalise(variant.get("label") or METHODS.canonical(variant.get("name", "hsg")))


def _changed(below: SweepConfig, own: SweepConfig, place: str) -> SweepConfig:
    """Return the sweep config `below`, overridden by the keys that `own` gives.

    A grid, order or method under `set` becomes the sweep's list, unless `own` has that list.
    """
    lists = {SWEPT[key]: value for key, value in dotted(own.set).items() if key in SWEPT}
    if "cells" in lists:  # one grid, also where it is a pair
        lists["cells"] = [lists["cells"]]
    given = {key: getattr(own, key) for key in own.model_fields_set}
    for key in own.vary.keys() & SWEPT:
        if SWEPT[key] in given:
            raise InputError(f"{place}.vary: {key}: give either this or `{SWEPT[key]}`")
        lists[SWEPT[key]] = own.vary[key]
    if given.keys() & {"field", "fields"}:  # either replaces both of those below
        given = {"field": None, "fields": ()} | given
    return SweepConfig.read(dict(below) | lists | given, f"{place}.set")


def _selected(sweep: SweepConfig, asked: Arguments) -> SweepConfig:
    """Return the sweep with the methods, orders, grids and samples of the command line."""
    labelled = {label_of(variant): variant for variant in (sweep.methods if asked.method else ())}
    methods = [labelled.get(label, {"name": label}) for label in dict.fromkeys(asked.method)]
    if asked.order:
        methods = [
            for_orders(method, sweep.orders, asked.order) for method in methods or sweep.methods
        ]
    changes = {"methods": methods, "orders": asked.order, "cells": asked.cells}
    given = dict(sweep) | {key: value for key, value in changes.items() if value}
    given |= {} if asked.samples is None else {"samples": asked.samples}
    return SweepConfig.read(given, "--config")


def _read_cells(given: Any) -> Any:
    return tuple(map(read_number, given)) if isinstance(given, list | tuple) else read_number(given)


def _note_unused(place: str, given: Mapping[str, Any], sweeps: Sequence[Sweep]) -> None:
    """Print a note for each key of a case, or of a `set`, that no run of these sweeps uses."""
    series = [one for sweep in sweeps for own in sweep.combinations() for one in own.methods]
    methods = [part["method"] for one in series for part in one.parts.values()]
    # By a problem's key: the sweep's list for it, a parser of its value, and the values in use.
    swept = {
        "scheme.cells": ("cells", _read_cells, [n for sweep in sweeps for n in sweep.grids]),
        "method.order": ("orders", read_number, [method.get("order") for method in methods]),
        "method.name": ("methods", METHODS.canonical, [method["name"] for method in methods]),
    }
    for key, value in dotted(given).items():
        section, _, option = key.partition(".")
        if key in swept:
            list_key, read, values = swept[key]
            if read(value) not in values:
                no_effect(f"{place}.{key}", f"{value} is not among the sweep's `{list_key}`")
        elif section == "method" and not any(option.split(".")[0] in one for one in methods):
            no_effect(f"{place}.{key}", "no method of the sweep has this option")
        elif section in ("quantiles", "sobol", "exceedance") and (value or section == "exceedance"):
            for label in dict.fromkeys(one.label for one in series if section not in one.settings):
                note(f"{place}.{key}", f"has no effect on {label}, which cannot give them")
