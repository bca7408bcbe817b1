"""Planning a sweep's `vary`, which lists values for any keys of a problem.

A sweep runs methods over polynomial orders and grids on one test case. With `vary`, it is planned
once for each combination of values, in their Cartesian product. A series is one method's runs.
"""

import math
import re
from dataclasses import replace
from itertools import product
from pathlib import Path

from hyperuq.errors import InputError, within
from hyperuq.io.problem.choices import options_in
from hyperuq.registry import METHODS, normalise
from hyperuq.study.jobs.stamps import digest
from hyperuq.study.planning.config import SweepConfig
from hyperuq.study.planning.notes import note
from hyperuq.study.planning.series import Plain, Series
from hyperuq.study.planning.sweep import Sweep, plan_sweep

# The keys of a problem for which a sweep has its own lists, with the names of those lists.
SWEPT = {"scheme.cells": "cells", "method.order": "orders", "method.name": "methods"}
MAX_COMBINATIONS = 200


def plan_varied(name: str, config: SweepConfig, case: Plain, given: Plain, runs: Path) -> Sweep:
    """Return the sweep of the last combination of `vary`, with the earlier ones in its `others`.

    Combinations that differ only in a method's options share their references. A method that lacks
    an option runs once for all its values.

    `given` is the case as the config has it, `case` is its checked form, and `runs` is the folder.
    """
    value_lists = {key: list(values) for key, values in config.vary.items() if key not in SWEPT}
    listed = [key for key in config.vary if key in SWEPT]
    if not value_lists:
        return replace(plan_sweep(name, config, case, given, runs), listed=listed)
    if (count := math.prod(map(len, value_lists.values()))) > MAX_COMBINATIONS:
        raise InputError(f"vary: makes {count:,} combinations; the limit is {MAX_COMBINATIONS}")
    sweeps, sweep_by_problem, series_by_method = (
        list[Sweep](),
        dict[str, Sweep](),
        dict[tuple[str, str], Series](),
    )
    for values in product(*value_lists.values()):
        varied = dict(zip(value_lists, values, strict=True))
        problem_values = {key: one for key, one in varied.items() if not key.startswith("method.")}
        with within(f"vary: {', '.join(f'{key} = {one}' for key, one in varied.items())}"):
            methods, lacking = zip(
                *(_with_options(one, case, varied) for one in config.methods), strict=True
            )
            for key in set.intersection(*lacking):
                raise InputError(f"no method of the sweep has {key}")
            overrides = {
                "case": config.case or name,
                "set": config.set | problem_values,
                "methods": methods,
            }
            sweep = plan_sweep(
                _name(name, varied), config.model_copy(update=overrides), case, given, runs
            )
        if any(one.name == sweep.name for one in sweeps):
            raise InputError(f"vary: has {varied} twice")
        unvaried = {one.label: keys for one, keys in zip(sweep.methods, lacking, strict=True)}
        sweep = replace(sweep, varied=varied, unvaried=unvaried)
        series = [
            series_by_method.setdefault((one.label, repr(sweep.varied_for(one.label))), one)
            for one in sweep.methods
        ]
        sweep = replace(sweep, methods=series)
        if (first := sweep_by_problem.setdefault(repr(problem_values), sweep)) is not sweep:
            sweep = replace(sweep, references=first.references, chunks=None, owns_references=False)
        sweeps.append(sweep)
    for label in (one.label for one in sweeps[0].methods):
        parts = [
            one.parts for (own_label, _), one in series_by_method.items() if own_label == label
        ]
        if len({*map(repr, parts)}) < len(parts):
            note(
                f"{name}: vary", f"some values make the same runs of {label}; does it set the key?"
            )
    return replace(sweeps[-1], others=sweeps[:-1], listed=listed)


def _with_options(variant: Plain, case: Plain, varied: Plain) -> tuple[Plain, set[str]]:
    """Return a method with the varied options that it has, and the keys of those that it lacks."""
    options = {normalise(key): key for key in METHODS[variant.get("name", "hsg")].model_fields}
    lacking = set()
    for key in (key for key in varied if key.startswith("method.")):
        option, _, sub_key = key.removeprefix("method.").partition(".")
        section = variant.get(option, case["method"].get(option))
        if option not in options or (sub_key and section is None):
            lacking.add(key)
        else:
            variant = variant | {
                option: options_in(section) | {sub_key: varied[key]} if sub_key else varied[key]
            }
    return variant, lacking


def _name(sweep: str, varied: Plain) -> str:
    """Return the name of a combination's folder and rules, such as wave_elements_4."""
    words = [f"{key.rpartition('.')[2]}_{one}" for key, one in varied.items()]
    safe_words = (
        one if re.fullmatch(r"[a-z0-9_.]{1,40}", one) else digest(one)[:8] for one in words
    )
    return "_".join([sweep, *safe_words])
