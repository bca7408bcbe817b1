"""The study object that the Snakefiles of releases 0.1 and 0.2 expect, planned all at once.

A sweep runs methods over polynomial orders and grids on one test case, and a series is the runs of
one of its methods. A section is a set of sweeps with their figures and tables: the main one, or
the 2-D one.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

from hyperuq.errors import InputError
from hyperuq.study.planning.comparison import Contest
from hyperuq.study.planning.config import Exhibit
from hyperuq.study.planning.estimates import Trial
from hyperuq.study.planning.series import Series
from hyperuq.study.planning.studies import Studies
from hyperuq.study.planning.sweep import Sweep


def load_study(
    files: Sequence[Path] = (), arguments: Mapping[str, Any] | None = None, home: Path = Path()
) -> "WholeStudy":
    """Return the study of these config files and `--config` arguments.

    `home` is the folder of the Snakefile.
    """
    return WholeStudy(Studies(files, arguments, home))


class _Section:
    """A wrapper of a planned `Study`, which adds a method that the old rules call."""

    def __init__(self, study: Any) -> None:
        self._study = study

    def __getattr__(self, name: str) -> Any:
        return getattr(self._study, name)

    def exhibit_megabytes(self, config: Exhibit) -> int:
        """Return the memory for a figure's or table's job: the most that its sweeps need."""
        return max(self.sweep(panel.sweep).needs()["mem_mb"] for panel in config.of)


class WholeStudy(_Section):
    """The main section, with `comparison`, `estimates` and `two_dimensions` as attributes."""

    def __init__(self, studies: Studies) -> None:
        super().__init__(studies.main)
        self.comparison, self.estimates = studies.comparison, studies.error_estimates
        self.two_dimensions = studies.two_dimensions and _Section(studies.two_dimensions)
        self.publishable, self._studies = studies.is_publishable, studies

    def sections(self) -> list[Any]:
        return [self, *filter(None, [self.two_dimensions])]

    def every_sweep(self) -> dict[str, Sweep]:
        """Return the sweeps of all sections by name, one for each combination of `vary` values."""
        sweeps = (sweep for section in self.sections() for sweep in section.sweeps.values())
        return {one.name: one for sweep in sweeps for one in sweep.combinations()}

    def solved(self) -> list[Series]:
        """Return each series that needs a solver rule, the further studies' references too."""
        of_sweeps = [series for sweep in self.every_sweep().values() for series in sweep.solved()]
        further_cases: list[Contest | Trial] = [*self.comparison.values(), *self.estimates.values()]
        distinct = {series.name: series for series in of_sweeps}  # as combinations may share one
        return [*distinct.values(), *(one.reference for one in further_cases)]

    def by_order(self) -> list[str]:
        """Return the CSV files for the comparison across the schemes' orders of accuracy."""
        section = self._studies.config.comparison
        if not (section and section.by_order and {*section.schemes} & {*section.by_order.schemes}):
            return []
        return [
            self.path("comparison", case, f"{method}.csv")
            for case, method in product(section.by_order.cases, section.by_order.methods)
            if case in self.comparison and method in self.comparison[case].entries
        ]

    def check_targets(self, targets: Iterable[str]) -> None:
        """Raise an InputError for a requested run file that the old rules cannot make.

        The message gives the `--config` selection that makes it.
        """
        sweeps = self.every_sweep()
        all_series = [*self.solved(), *(one for s in sweeps.values() for one in s.references)]
        known_paths = {
            Path(s.path(n, part)) for s in all_series for n in s.grids for part in s.parts
        }
        for target in map(Path, targets):
            match = re.search(r"runs/([^/]+)/([^/]+)/N([\dx]+)(?:_K(\d+))?[^/]*\.nc$", str(target))
            if match and target.resolve() not in {path.resolve() for path in known_paths}:
                selection = dict(
                    zip(("case", "method", "cells", "order"), match.groups(), strict=True)
                )
                sweep = sweeps.get(selection["case"])
                if sweep and selection["method"] in [
                    "chunks",
                    *(r.label for r in sweep.references),
                ]:
                    # A reference comes with its sweep, and is not selected as a method.
                    del selection["method"]
                arguments = " ".join(f"{key}={value}" for key, value in selection.items() if value)
                raise InputError(f"{target} is not a run of this study; add --config {arguments}")
