"""From config files and the command line to a checked study."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator

from hyperuq.errors import InputError, unknown, within
from hyperuq.io.problem.description import Problem
from hyperuq.registry import METHODS, normalise
from hyperuq.settings import Integer, Settings, as_list
from hyperuq.study.jobs.housekeeping import OUTPUT_FOLDERS, SELECTION, results_folder
from hyperuq.study.planning.comparison import plan_comparison
from hyperuq.study.planning.config import Config, FileName, Grid, Name, Order, SweepConfig
from hyperuq.study.planning.estimates import plan_estimates
from hyperuq.study.planning.layers import read_layers
from hyperuq.study.planning.notes import dotted, keys_of_users, no_effect, note_unused
from hyperuq.study.planning.plan import Study
from hyperuq.study.planning.sweep import Sweep, for_orders, read_case
from hyperuq.study.planning.varying import SWEPT, plan_varied

MAIN_CONFIG, MAIN_RESULTS = Path("config.yaml"), Path("results")
_OWN_FOLDERS = (*OUTPUT_FOLDERS, "logs", SELECTION, "published")
_NO_EXHIBITS: dict[str, Any] = {"figures": {}, "tables": {}, "claims": None}
_Several = BeforeValidator(
    lambda given: given.split(",") if isinstance(given, str) else as_list(given)
)


class Arguments(Settings):
    """What follows `--config`."""

    file: str | None = None
    results: FileName | None = None
    samples: Integer | None = None
    case: Annotated[tuple[Name, ...], _Several] = ()
    method: Annotated[tuple[Name, ...], _Several] = ()
    order: Annotated[tuple[Order, ...], _Several] = ()
    cells: Annotated[tuple[Grid, ...], _Several] = ()


def load_study(
    files: Sequence[Path] = (), arguments: Mapping[str, Any] | None = None, home: Path = Path()
) -> Study:
    """A config that is not in the working directory is looked for in `home`, by the Snakefile."""
    asked = Arguments.read(_without_users_keys(arguments or {}, "--config", {}), "--config")
    main = _found(MAIN_CONFIG, home)
    paths = [*map(Path, files), *([_found(Path(asked.file), home)] if asked.file else [])] or [main]
    is_main = [path.resolve() for path in paths] == [main.resolve()]
    is_pick = asked.case or asked.method or asked.order or asked.cells
    users: dict[str, Any] = {}
    given = _without_users_keys(read_layers(paths, main), str(paths[-1]), users)
    config = Config.read(given, str(paths[-1]))
    with within(str(paths[-1])):
        folder = _results_folder(asked.results or config.results, None if is_main else paths[-1])
        section = config.two_dimensions
        apart = Config.model_construct(**dict(section), plugins=config.plugins) if section else None
        own = _sweep_configs(config)
        with within("two_dimensions"):
            others = _sweep_configs(apart) if apart else {}
            if shared := sorted(own.keys() & others):
                raise InputError(f"the study has a sweep {shared[0]} already; choose a new name")
        for name in asked.case:
            if name not in own | others:
                raise InputError(f"--config case: {unknown('case or sweep', name, own | others)}")
        cases, sweeps = _planned(config, _picked(own, asked), folder)
        plane = None
        if apart and (not is_pick or others.keys() & asked.case):
            with within("two_dimensions"):
                further = _planned(apart, _picked(others, asked), folder)[1]
                if is_pick:
                    sweeps |= further
                else:
                    _note_unused_keys(apart, further)
                    plane = Study(apart, folder, further, {}, False)
        if is_pick:
            if asked.order and not _has_orders(sweeps.values()):
                no_effect("--config order", "none of the methods has an order")
            bare = config.model_copy(update=_NO_EXHIBITS)
            return Study(bare, folder / SELECTION, sweeps, {}, False, users_keys=users)
        _note_unused_keys(config, sweeps)
        with within("comparison"):
            comparison = plan_comparison(config, cases, folder / "comparison")
        with within("error_estimates"):
            estimates = plan_estimates(config, folder / "error_estimates")
        publishable = is_main and asked.samples is None
        return Study(config, folder, sweeps, comparison, publishable, estimates, plane, users)


def _without_users_keys(given: Mapping[str, Any], place: str, users: dict[str, Any]) -> Any:
    """Move them into `users`."""
    users |= keys_of_users(given, place, Arguments, Config, SweepConfig, Problem)
    return {key: value for key, value in given.items() if key not in users}


def _planned(
    config: Config, wanted: dict[str, SweepConfig], folder: Path
) -> tuple[dict[str, dict[str, Any]], dict[str, Sweep]]:
    cases, sweeps = {}, {}
    for name, case in config.cases.items():
        with within(f"cases.{name}"):
            cases[name] = read_case(case, config.plugins)
    for name, sweep in wanted.items():
        with within(f"sweeps.{name}" if name in config.sweeps else f"sweep of {name}"):
            own = sweep.case or name
            sweep = _with_shown_fields(name, sweep, config)
            sweeps[name] = plan_varied(name, sweep, cases[own], config.cases[own], folder / "runs")
    return cases, sweeps


def _with_shown_fields(name: str, sweep: SweepConfig, config: Config) -> SweepConfig:
    """A sweep measures the fields that its figures and tables name, too."""
    exhibits = [*config.figures.values(), *config.tables.values()]
    shown = [one.field for one in exhibits if one.field and any(p.sweep == name for p in one.of)]
    first = sweep.fields or [sweep.field or ""]
    return sweep.model_copy(update={"fields": (*first, *shown)}) if shown else sweep


def _found(path: Path, home: Path) -> Path:
    return home / path if not path.exists() and (home / path).exists() else path


def _has_orders(sweeps: Iterable[Sweep]) -> bool:
    return any(run["order"] is not None for sweep in sweeps for run in sweep.runs())


def _note_unused_keys(config: Config, sweeps: dict[str, Sweep]) -> None:
    for name, case in config.cases.items():
        if own := [sweep for sweep in sweeps.values() if sweep.case == name]:
            note_unused(f"cases.{name}", case, own)
        else:
            no_effect(f"cases.{name}", f"the sweep {name} is of another case")
    sections = [("sweep", config.sweep, list(sweeps.values()))]
    sections += [(f"sweeps.{name}", one, [sweeps[name]]) for name, one in config.sweeps.items()]
    for place, section, planned in sections:
        note_unused(f"{place}.set", section.set, planned)
        if "orders" in section.model_fields_set and not _has_orders(planned):
            no_effect(f"{place}.orders", "none of the methods has an order")
        if "set" in section.model_fields_set:
            for key in sorted(dotted(config.sweep.set).keys() - dotted(section.set)):
                no_effect(f"sweep.set.{key}", f"{place}.set takes its place in that sweep")


def _results_folder(named: str | None, own_config: Path | None) -> Path:
    folder = results_folder(named or MAIN_RESULTS / (own_config.stem if own_config else ""))
    if folder.resolve() in [(MAIN_RESULTS / own).resolve() for own in _OWN_FOLDERS]:
        raise InputError(f"results: {folder} belongs to the main study; name another folder")
    return folder


def _sweep_configs(config: Config) -> dict[str, SweepConfig]:
    """Each case has a sweep of its own name. `sweeps` changes it, or adds another."""
    shared = _changed(SweepConfig(), config.sweep, "sweep")
    found = dict.fromkeys(config.cases, shared)
    for name, own in config.sweeps.items():
        if (own.case or name) not in config.cases:
            raise InputError(f"sweeps.{name}: {unknown('case', own.case or name, config.cases)}")
        found[name] = _changed(shared, own, f"sweeps.{name}")
    if config.sweep.case:
        raise InputError("sweep.case: `sweep` applies to every case; use `sweeps` for one")
    return found


def _changed(below: SweepConfig, own: SweepConfig, place: str) -> SweepConfig:
    """A grid, order or method under `set` is swept, unless the section has a list of its own."""
    lists = {SWEPT[key]: value for key, value in dotted(own.set).items() if key in SWEPT}
    if "cells" in lists:  # one grid, also where it is a pair
        lists["cells"] = [lists["cells"]]
    given = {key: getattr(own, key) for key in own.model_fields_set}
    for key in own.vary.keys() & SWEPT:
        if SWEPT[key] in given:
            raise InputError(f"{place}.vary: {key}: give either this or `{SWEPT[key]}`")
        lists[SWEPT[key]] = own.vary[key]
    if given.keys() & {"field", "fields"}:  # they take the place of both below them
        given = {"field": None, "fields": ()} | given
    return SweepConfig.read(dict(below) | lists | given, f"{place}.set")


def _picked(sweeps: dict[str, SweepConfig], asked: Arguments) -> dict[str, SweepConfig]:
    picked = {}
    for name in filter(sweeps.__contains__, asked.case or sweeps):
        given = dict(sweeps[name])
        labelled = {
            normalise(
                variant.get("label") or METHODS.canonical(variant.get("name", "hsg"))
            ): variant
            for variant in (sweeps[name].methods if asked.method else ())
        }
        methods = [labelled.get(label, {"name": label}) for label in dict.fromkeys(asked.method)]
        if asked.order:
            own = methods or sweeps[name].methods
            methods = [for_orders(one, sweeps[name].orders, asked.order) for one in own]
        changes = {"methods": methods, "orders": asked.order, "cells": asked.cells}
        given |= {key: value for key, value in changes.items() if value}
        given |= {} if asked.samples is None else {"samples": asked.samples}
        picked[name] = SweepConfig.read(given, "--config")
    return picked
