"""Planning the runs that test the error estimates and the accuracy search."""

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
    requests: tuple[float | dict[str, float], ...]

    @property
    def reference_path(self) -> str:
        return self.reference.path(self.reference.grids[0])


def plan_estimates(config: Config, folder: Path) -> dict[str, Trial]:
    """Check the config's `error_estimates`, and return the plan of each of its cases."""
    section, trials = config.error_estimates, {}
    for name, own in section.cases.items() if section else ():
        assert section
        with within(f"cases.{name}"):
            for label in set(own.methods) - section.methods.keys():
                raise InputError(f"methods: {unknown('method', label, section.methods)}")
            case: Plain = read_case(own.problem, config.plugins) | {"method": {}}
            home = folder / name
            variant = {**own.reference, "label": "estimates_reference"}
            reference = series_of(home, case, variant, (own.cells,)).checked(must_apply=True)
            runs = [
                series_of(
                    home, case, section.methods[label] | {"scheme": scheme}, (own.cells,)
                ).job("")
                | {"label": label, "cells": own.cells, "held_out": own.held_out, "scan": own.scan}
                for label in own.methods or section.methods
                for scheme in own.schemes or section.schemes
            ]
        trials[name] = Trial(reference, runs, section.requests * own.search + own.requests)
    return trials
