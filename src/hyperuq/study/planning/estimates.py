"""How good the error estimates and the search are: the runs that measure it."""

from dataclasses import dataclass
from pathlib import Path

from hyperuq.errors import within
from hyperuq.study.planning.config import Config
from hyperuq.study.planning.series import Plain, Series, as_reference, series_of
from hyperuq.study.planning.sweep import read_case


@dataclass(frozen=True)
class Trial:
    """One case."""

    reference: Series
    runs: list[Plain]  # a job for each method and scheme
    requests: tuple[float, ...]


def plan_estimates(config: Config, folder: Path) -> dict[str, Trial]:
    section, trials = config.error_estimates, {}
    for name, own in section.cases.items() if section else ():
        assert section
        with within(f"cases.{name}"):
            case, home = as_reference(read_case(own.problem, config.plugins)), folder / name
            variant = {**own.reference, "label": "estimates_reference"}
            reference = series_of(home, case, variant, (own.cells,)).checked(must_apply=True)
            runs = [
                series_of(home, case, options | {"scheme": scheme}, (own.cells,)).job("")
                | {"label": label, "cells": own.cells}
                for label, options in section.methods.items()
                for scheme in section.schemes
            ]
        trials[name] = Trial(reference, runs, section.requests if own.search else ())
    return trials
