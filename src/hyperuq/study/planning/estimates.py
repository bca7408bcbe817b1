"""Planning the runs that test the error estimates and the accuracy search.

An accuracy search refines the grid and the method until a requested tolerance is met. A `Series`
is the planned runs of one method, here the single run of a reference solution.
"""

from dataclasses import dataclass
from pathlib import Path

from hyperuq.errors import InputError, unknown, within
from hyperuq.study.planning.config import Config
from hyperuq.study.planning.series import Plain, Series, series_of
from hyperuq.study.planning.sweep import read_case


@dataclass(frozen=True)
class Trial:
    """One test case: its reference solution, its runs, and the accuracies to search for."""

    reference: Series
    runs: list[Plain]  # the settings of a run for each method and scheme
    requests: tuple[float | dict[str, float], ...]  # each one tolerance, or several by output name

    @property
    def reference_path(self) -> str:
        return self.reference.path(self.reference.grids[0])


def plan_estimates(config: Config, folder: Path) -> dict[str, Trial]:
    """Check the config's `error_estimates`, and return the plan of each of its cases."""
    section, trials = config.error_estimates, {}
    for name, case_config in section.cases.items() if section else ():
        assert section
        with within(f"cases.{name}"):
            for label in set(case_config.methods) - section.methods.keys():
                raise InputError(f"methods: {unknown('method', label, section.methods)}")
            case: Plain = read_case(case_config.problem, config.plugins) | {"method": {}}
            case_folder = folder / name
            variant = {**case_config.reference, "label": "estimates_reference"}
            reference = series_of(case_folder, case, variant, (case_config.cells,)).checked(
                must_apply=True
            )
            # `job("")` gives the settings and provenance hash of a series with one set of options.
            runs = [
                series_of(
                    case_folder,
                    case,
                    section.methods[label] | {"scheme": scheme},
                    (case_config.cells,),
                ).job("")
                | {
                    "label": label,
                    "cells": case_config.cells,
                    "held_out": case_config.held_out,
                    "scan": case_config.scan,
                }
                for label in case_config.methods or section.methods
                for scheme in case_config.schemes or section.schemes
            ]
        trials[name] = Trial(
            reference, runs, section.requests * case_config.search + case_config.requests
        )
    return trials
