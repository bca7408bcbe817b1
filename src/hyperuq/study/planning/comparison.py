"""Planning the comparison of methods: error against CPU time, as grid and method are refined.

A case is a test problem. A `Series` is the planned runs of one method, here always a single run.
"""

from dataclasses import dataclass
from pathlib import Path

from hyperuq.errors import InputError, unknown, within
from hyperuq.registry import METHODS, SCHEMES
from hyperuq.study.planning.config import ComparisonCase, ComparisonConfig, Config
from hyperuq.study.planning.notes import dotted, no_effect
from hyperuq.study.planning.series import Plain, Series, as_reference, at_level, series_of
from hyperuq.study.planning.sweep import read_case


@dataclass(frozen=True)
class Contest:
    """One case of the comparison: its reference solution, and the runs of each method."""

    reference: Series
    entries: dict[str, list[Plain]]  # by method: the settings of a run for each scheme and grid

    @property
    def reference_path(self) -> str:
        return self.reference.path(self.reference.grids[0])


def plan_comparison(config: Config, cases: dict[str, Plain], folder: Path) -> dict[str, Contest]:
    """Check the config's `comparison`, and return the plan of each of its cases."""
    if config.comparison is None:
        return {}
    contests, section = {}, config.comparison
    labels = {*section.methods}.union(
        *(case_config.methods for case_config in section.cases.values())
    )
    for scheme, allowed_methods in section.only_with.items():
        with within("only_with"):
            SCHEMES.canonical(scheme)
        for label in (label for label in allowed_methods if label not in labels):
            if label not in METHODS.names():
                raise InputError(f"only_with.{scheme}: {unknown('method', label, labels)}")
            no_effect(f"comparison.only_with.{scheme}: {label}", "it is not among the `methods`")
    for name, case_config in config.comparison.cases.items():
        with within(f"cases.{name}"):
            if case_config.problem is None and name not in cases:
                raise InputError(f"{unknown('case', name, cases)}; or give a `problem`")
            for key in dotted(case_config.problem or {}):
                if key.startswith("method.") or key in ("scheme.cells", "quantiles", "sobol"):
                    no_effect(f"comparison.cases.{name}.problem.{key}", "the comparison sets it")
            case = (
                read_case(case_config.problem, config.plugins)
                if case_config.problem
                else cases[name]
            )
            contests[name] = _contest(
                config.comparison, case_config, as_reference(case), folder / name
            )
    return contests


def _contest(config: ComparisonConfig, own: ComparisonCase, case: Plain, folder: Path) -> Contest:
    """Plan the reference solution and each method's runs for one case, whose config is `own`.

    A method's option that is a list has a value for each grid.
    """
    variant = {**own.reference, "label": "comparison_reference"}
    reference = series_of(folder, case, variant, (max(own.cells),)).checked(must_apply=True)
    entries: dict[str, list[Plain]] = {}
    for label, options in (config.methods | own.methods).items():
        for key in sorted(options.keys() & {"scheme", "label"}):
            no_effect(f"comparison: {folder.name}: {label}: {key}", "the comparison sets it")
        schemes = config.schemes_of(folder.name).get(label, [])
        for scheme in schemes:
            for grid_index, cells in enumerate(own.cells):
                grid_options = {key: at_level(value, grid_index) for key, value in options.items()}
                series = series_of(
                    folder, case, grid_options | {"scheme": scheme, "label": label}, (cells,)
                )
                if scheme == schemes[0]:
                    series.checked(must_apply=False)
                entries.setdefault(label, []).append(series.job("") | {"cells": cells})
    return Contest(reference, entries)
