"""From config files and the command line to a checked study."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator

from hyperuq.errors import InputError, unknown, within
from hyperuq.problem.reading import read_yaml
from hyperuq.registry import METHODS, normalise
from hyperuq.settings import Integer, Settings, as_list
from hyperuq.study.jobs.housekeeping import OUTPUT_FOLDERS
from hyperuq.study.planning.comparison import plan_comparison
from hyperuq.study.planning.config import Cells, Config, Name, Order, SweepConfig
from hyperuq.study.planning.plan import Study
from hyperuq.study.planning.sweep import plan_sweep, read_case

MAIN_CONFIG, MAIN_RESULTS = Path("config.yaml"), Path("results")
_OWN_FOLDERS = (*OUTPUT_FOLDERS, "logs", "selection", "published")
_NO_EXHIBITS: dict[str, Any] = {"figures": {}, "tables": {}, "claims": None}
_Several = BeforeValidator(
    lambda given: given.split(",") if isinstance(given, str) else as_list(given)
)


class Arguments(Settings):
    """What follows `--config`."""

    file: str | None = None
    results: str | None = None
    samples: Integer | None = None
    case: Annotated[tuple[Name, ...], _Several] = ()
    method: Annotated[tuple[Name, ...], _Several] = ()
    order: Annotated[tuple[Order, ...], _Several] = ()
    cells: Annotated[tuple[Cells, ...], _Several] = ()


def load_study(files: Sequence[Path] = (), arguments: Mapping[str, Any] | None = None) -> Study:
    asked = Arguments.read(dict(arguments or {}), "--config")
    paths = [*map(Path, files), *([Path(asked.file)] if asked.file else [])] or [MAIN_CONFIG]
    is_main = [path.resolve() for path in paths] == [MAIN_CONFIG.resolve()]
    given = _read_layers(paths)
    config = Config.read(given, str(paths[-1]))
    with within(str(paths[-1])):
        folder = _results_folder(asked.results or config.results, None if is_main else paths[-1])
        cases = {}
        for name, case in config.cases.items():
            with within(f"cases.{name}"):
                cases[name] = read_case(case, config.plugins)
        sweeps = {}
        for name, sweep in _picked(_sweep_configs(config), asked).items():
            with within(f"sweeps.{name}" if name in config.sweeps else f"sweep of {name}"):
                sweeps[name] = plan_sweep(name, sweep, cases[sweep.case or name], folder / "runs")
        if asked.case or asked.method or asked.order or asked.cells:
            return Study(
                config.model_copy(update=_NO_EXHIBITS), folder / "selection", sweeps, {}, False
            )
        with within("comparison"):
            comparison = plan_comparison(config, cases, folder / "comparison")
        return Study(config, folder, sweeps, comparison, is_main and asked.samples is None)


def _read_layers(paths: list[Path]) -> dict[str, Any]:
    """A file with `cases` stands alone. One without changes what comes before it."""
    merged: dict[str, Any] = {}
    for path in paths:
        layer = _with_plugins_in(path.parent, read_yaml(path))
        if "cases" in map(normalise, layer) or path == MAIN_CONFIG:
            merged = layer
        else:
            below = merged or _read_layers([MAIN_CONFIG])
            merged = _overlaid({k: v for k, v in below.items() if normalise(k) != "results"}, layer)
    return merged


def _with_plugins_in(folder: Path, section: Any) -> Any:
    """Plugins are named relative to the file that names them, at its top or in a case."""
    if not isinstance(section, dict):
        return section
    return {
        key: [str(folder / Path(str(name)).expanduser()) for name in as_list(value or [])]
        if normalise(key) == "plugins"
        else _with_plugins_in(folder, value)
        for key, value in section.items()
    }


def _overlaid(below: Any, above: Any) -> Any:
    """Mappings merge, unless they name another method; null removes a key."""
    if not (isinstance(below, dict) and isinstance(above, dict)) or "name" in above:
        return above
    merged, spelt = dict(below), {normalise(key): key for key in below}
    for key, value in above.items():
        old = merged.pop(spelt.pop(normalise(key), None), None)
        if value is not None or old is None:
            merged[key] = _overlaid(old, value)
    order = [normalise(key) for key in [*below, *above]]
    return dict(sorted(merged.items(), key=lambda item: order.index(normalise(item[0]))))


def _results_folder(named: str | None, own_config: Path | None) -> Path:
    folder = (
        Path(named).expanduser()
        if named
        else MAIN_RESULTS / (own_config.stem if own_config else "")
    )
    if set(str(folder)) & set("{}"):
        raise InputError(f"results: Snakemake cannot write to {str(folder)!r}, as it has braces")
    if folder.resolve() in [(MAIN_RESULTS / own).resolve() for own in _OWN_FOLDERS]:
        raise InputError(f"results: {folder} belongs to the main study; name another folder")
    return folder


def _sweep_configs(config: Config) -> dict[str, SweepConfig]:
    """Each case has a sweep of its own name. `sweeps` changes it, or adds another."""
    found = dict.fromkeys(config.cases, config.sweep)
    for name, own in config.sweeps.items():
        if (own.case or name) not in config.cases:
            raise InputError(f"sweeps.{name}: {unknown('case', own.case or name, config.cases)}")
        found[name] = config.sweep.model_copy(
            update={k: getattr(own, k) for k in own.model_fields_set}
        )
    if config.sweep.case:
        raise InputError("sweep.case: `sweep` applies to every case; use `sweeps` for one")
    return found


def _picked(sweeps: dict[str, SweepConfig], asked: Arguments) -> dict[str, SweepConfig]:
    for name in asked.case:
        if name not in sweeps:
            raise InputError(f"--config case: {unknown('case or sweep', name, sweeps)}")
    picked = {}
    for name in asked.case or sweeps:
        given = dict(sweeps[name])
        labelled = {
            normalise(
                variant.get("label") or METHODS.canonical(variant.get("name", "hsg"))
            ): variant
            for variant in (sweeps[name].methods if asked.method else ())
        }
        methods = [labelled.get(label, {"name": label}) for label in dict.fromkeys(asked.method)]
        changes = {"methods": methods, "orders": asked.order, "cells": asked.cells}
        given |= {key: value for key, value in changes.items() if value}
        given |= {} if asked.samples is None else {"samples": asked.samples}
        picked[name] = SweepConfig.read(given, "--config")
    return picked
