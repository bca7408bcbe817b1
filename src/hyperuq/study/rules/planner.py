"""What the rules in workflow/rules ask of the paper's study, by names and wildcards."""

from collections import Counter
from collections.abc import Callable, Mapping
from functools import cache, wraps
from itertools import product
from typing import Any, NamedTuple, TypeVar

from hyperuq.jit.process import gc_disabled
from hyperuq.registry import METHODS
from hyperuq.study.jobs.housekeeping import refusing
from hyperuq.study.jobs.runs import format_cells, job_hash
from hyperuq.study.planning.batches import Batch, Batches, Chunk
from hyperuq.study.planning.plan import Study
from hyperuq.study.planning.series import Plain
from hyperuq.study.planning.studies import Studies
from hyperuq.study.rules.config_files import ConfigFiles

_SHORT_MINUTES = 0.1  # by the generous estimate; such a run takes about as long as a job's start
_Method = TypeVar("_Method", bound=Callable[..., Any])


class Swept(NamedTuple):
    """The values of the wildcards for one method or reference of a sweep."""

    sweep: str
    method: str
    cells: list[str]
    order: tuple[int, ...]  # empty, if the method has none


def _refusing(method: _Method) -> _Method:
    """A study is planned on first use, so that any of these may find a fault in its config."""
    return wraps(method)(lambda *arguments: refusing(method, *arguments))  # type: ignore[return-value]


class Planner:
    """Its attributes need no further study to be planned. Its methods plan what they need."""

    def __init__(self, files: ConfigFiles, config: dict[str, Any]) -> None:
        given = files.changes(config)
        with gc_disabled():
            self.studies: Studies = refusing(
                Studies, files.of_command, given, files.home, files.main, files.of_module
            )
        studies, main = self.studies, self.studies.main
        config.update(studies.users_keys | config)  # as Snakemake has not read `file`
        self._batches = Batches(studies)
        self.exhibit = cache(self._exhibit)

        self.runs, self.results = studies.folder / "runs", main.folder
        self.home = files.home
        self.is_publishable, self.has = studies.is_publishable, studies.has
        self.sweeps, self.claims = list(main.sweeps), main.config.claims
        self.figures, self.tables = list(main.config.figures), list(main.config.tables)
        self.has_scorecard = any(table.published for table in main.config.tables.values())
        section = studies.section_2d if studies.has("two_dimensions") else None
        self.sweeps_2d = list(section.sweeps) if section else []
        self.figures_2d = list(section.config.figures) if section else []
        self.tables_2d = list(section.config.tables) if section else []
        self.methods = sorted({*METHODS.names(), *self._batches.labels()})
        self.comparison = (
            refusing(studies.config_of, "comparison") if studies.has("comparison") else None
        )

    def short_sweeps(self) -> tuple[list[str], list[str], tuple[int, ...]]:
        """Return sweeps whose runs are all short, their grids, and the orders that they share."""
        sweeps = [
            one for sweep in self.studies.main.sweeps.values() for one in sweep.combinations()
        ]
        short = [
            sweep
            for sweep in sweeps
            if len(sweep.orders) > 1 and all(s.minutes < _SHORT_MINUTES for s in sweep.methods)
        ]
        for shared, _ in Counter((one.grids, one.orders) for one in short).most_common(1):
            names = [one.name for one in short if (one.grids, one.orders) == shared]
            return names, [*map(format_cells, shared[0])], shared[1]
        return [], [], ()

    @_refusing
    def batch(self, wildcards: Mapping[str, str]) -> Batch:
        return self._batches.find(dict(wildcards.items()))

    @_refusing
    def batch_of_orders(self, wildcards: Mapping[str, str], orders: tuple[int, ...]) -> Batch:
        return self._batches.find(dict(wildcards.items()) | {"order": ",".join(map(str, orders))})

    @_refusing
    def chunk(self, wildcards: Mapping[str, str]) -> Chunk:
        return self._batches.chunk(**dict(wildcards.items()))

    def chunk_hash(self, wildcards: Mapping[str, str]) -> str:
        return job_hash(self.chunk(wildcards).batch.series.settings, "hyperuq.study.jobs.chunks")

    @_refusing
    def swept(self, sweep: str) -> list[Swept]:
        combinations = self._study_of(sweep).sweep(sweep).combinations()
        every = [series for one in combinations for series in (*one.methods, *one.references)]
        distinct = {series.name: series for series in every}.values()
        return [
            Swept(s.folder.name, s.label, [*map(format_cells, s.grids)], s.orders) for s in distinct
        ]

    @_refusing
    def measurement(self, sweep: str) -> Plain:
        return self._study_of(sweep).measurement(sweep)

    @_refusing
    def needs(self, sweep: str) -> dict[str, int]:
        return self._study_of(sweep).sweep(sweep).needs()

    @_refusing
    def largest_panel(self, sweep: str) -> Plain:
        return self._study_of(sweep).largest_panel(sweep)

    @_refusing
    def plots_of(self, name: str) -> list[str]:
        sweep = self._study_of(name).sweep(name)
        has_errors, has_grids = bool(sweep.references) or not sweep.cauchy, len(sweep.grids) > 1
        return ["profiles"] + ["orders"] * has_errors + ["grids"] * has_grids

    @_refusing
    def exhibits_2d(self) -> list[str]:
        """Return the figures and tables, but for optional ones that are left out."""
        study = self.studies.two_dimensions
        return [*study.config.figures, *study.config.tables] if study else []

    @_refusing
    def _exhibit(self, name: str) -> Plain:
        study = self.studies.main
        if name not in (*self.figures, *self.tables):
            study = self.studies.two_dimensions or study
        return study.exhibit(study.config.figures.get(name) or study.config.tables[name])

    def memory_of(self, exhibit: str) -> int:
        return max(self.needs(one["sweep"])["mem_mb"] for one in self.exhibit(exhibit)["panels"])

    def published_tables(self) -> list[Plain]:
        return self.studies.main.published_tables()

    @_refusing
    def probe(self, sweep: str) -> list[Plain]:
        return self.studies.main.probe(sweep)

    @_refusing
    def cases_of(self, study: str) -> dict[str, Any]:
        """Return the planned cases of `comparison` or `error_estimates`."""
        return getattr(self.studies, study)

    def reference_of(self, study: str, case: str) -> Batch:
        series = self.cases_of(study)[case].reference
        return Batch(series, series.grids, ("",))

    def by_order(self) -> list[tuple[str, str]]:
        """Return the cases and methods of the comparison that are shown together."""
        section = self.comparison
        if not (section and section.by_order and {*section.schemes} & {*section.by_order.schemes}):
            return []
        return [
            (case, method)
            for case, method in product(section.by_order.cases, section.by_order.methods)
            if case in section.cases and method in section.schemes_of(case)
        ]

    def _study_of(self, sweep: str) -> Study:
        return (sweep in self.sweeps_2d and self.studies.two_dimensions) or self.studies.main
