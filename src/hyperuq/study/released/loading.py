"""The study as the rules of releases 0.1 and 0.2 know it: all of it, planned at once."""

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
    return WholeStudy(Studies(files, arguments, home))


class _Section:
    def __init__(self, study: Any) -> None:
        self._study = study

    def __getattr__(self, name: str) -> Any:
        return getattr(self._study, name)

    def exhibit_megabytes(self, config: Exhibit) -> int:
        return max(self.sweep(wish.sweep).needs()["mem_mb"] for wish in config.of)


class WholeStudy(_Section):
    """Has the attributes of the main study, and the further studies."""

    def __init__(self, studies: Studies) -> None:
        super().__init__(studies.main)
        self.comparison, self.estimates = studies.comparison, studies.error_estimates
        self.two_dimensions = studies.two_dimensions and _Section(studies.two_dimensions)
        self.publishable, self._studies = studies.is_publishable, studies

    def sections(self) -> list[Any]:
        return [self, *filter(None, [self.two_dimensions])]

    def every_sweep(self) -> dict[str, Sweep]:
        sweeps = (sweep for section in self.sections() for sweep in section.sweeps.values())
        return {one.name: one for sweep in sweeps for one in sweep.combinations()}

    def solved(self) -> list[Series]:
        swept = [series for sweep in self.every_sweep().values() for series in sweep.solved()]
        others: list[Contest | Trial] = [*self.comparison.values(), *self.estimates.values()]
        once = {series.name: series for series in swept}  # as combinations may share one
        return [*once.values(), *(one.reference for one in others)]

    def by_order(self) -> list[str]:
        section = self._studies.config.comparison
        if not (section and section.by_order and {*section.schemes} & {*section.by_order.schemes}):
            return []
        return [
            self.path("comparison", case, f"{method}.csv")
            for case, method in product(section.by_order.cases, section.by_order.methods)
            if case in self.comparison and method in self.comparison[case].entries
        ]

    def check_targets(self, targets: Iterable[str]) -> None:
        """For a run's file that those rules do not make, say how to get it."""
        sweeps = self.every_sweep()
        every = [*self.solved(), *(one for s in sweeps.values() for one in s.references)]
        made = {Path(s.path(n, part)) for s in every for n in s.grids for part in s.parts}
        for target in map(Path, targets):
            found = re.search(r"runs/([^/]+)/([^/]+)/N([\dx]+)(?:_K(\d+))?[^/]*\.nc$", str(target))
            if found and target.resolve() not in {path.resolve() for path in made}:
                picks = dict(zip(("case", "method", "cells", "order"), found.groups(), strict=True))
                sweep = sweeps.get(picks["case"])
                if sweep and picks["method"] in ["chunks", *(r.label for r in sweep.references)]:
                    del picks["method"]
                words = " ".join(f"{key}={value}" for key, value in picks.items() if value)
                raise InputError(f"{target} is not a run of this study; add --config {words}")
