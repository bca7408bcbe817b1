"""The `Planner`, which gives the study's Snakemake rules their files, parameters and resources.

Snakemake matches a requested file to a rule, and extracts wildcards such as `sweep`, `method`,
`cells` and `order` from its path. The rules in workflow/rules pass those to the planner.

- A case is a test problem, and a run is one method's solution of it, at one order on one grid.
- A sweep runs methods over polynomial orders and grids on one case, with reference solutions. It
  has a combination for each choice of the values under its key `vary`.
- A series is all the runs of one method in one combination.
- A batch is the whole runs that one Snakemake job computes.
- A chunk is a share of the nodes or samples of one large run, solved by a job of its own.
- An exhibit is a figure or a table.
- The further studies are those outside the target `all`, such as `two_dimensions`.
"""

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

# A run whose (generous) estimated time is below this takes about as long as starting a job.
_SHORT_MINUTES = 0.1
_Method = TypeVar("_Method", bound=Callable[..., Any])


class Swept(NamedTuple):
    """The wildcard values that expand to the files of one method or reference of a sweep."""

    sweep: str  # the folder of the sweep's combination
    method: str
    cells: list[str]  # the grids as in file names, such as 300 or 64x32
    order: tuple[int, ...]  # empty, if the method has none


def _exit_on_input_error(method: _Method) -> _Method:
    """Decorate a method so that an InputError prints one line and exits, with no traceback.

    A further study is planned on first use, so any decorated method may find a config error.
    """
    return wraps(method)(lambda *arguments: refusing(method, *arguments))  # type: ignore[return-value]


class Planner:
    """The checked config of a study, as the Snakemake rules query it.

    Its attributes, such as the names of sweeps and figures, define the rules. They are known
    without planning (working out the runs of) a further study. Its methods plan what they need.
    """

    def __init__(self, files: ConfigFiles, config: dict[str, Any]) -> None:
        overrides = files.changes(config)
        with gc_disabled():
            self.studies: Studies = refusing(
                Studies, files.of_command, overrides, files.home, files.main, files.of_module
            )
        studies, main = self.studies, self.studies.main
        # Pass on the keys for a user's own rules, as Snakemake has not read `--config file=...`.
        config.update(studies.users_keys | config)
        self._batches = Batches(studies)
        self.exhibit = cache(self._exhibit)

        self.runs, self.results = studies.folder / "runs", main.folder
        self.home = files.home
        self.is_publishable, self.has = studies.is_publishable, studies.has
        self.sweeps, self.claims = list(main.sweeps), main.config.claims
        self.figures, self.tables = list(main.config.figures), list(main.config.tables)
        self.has_scorecard = any(table.published for table in main.config.tables.values())
        sections = {k: one for k, one in studies.further_sections.items() if studies.has(k)}
        self.sweep_studies = list(sections)  # the further ones that are made of sweeps
        # The names of their sweeps, figures and tables, each with that of its study.
        self.further_sweeps = {name: k for k, one in sections.items() for name in one.sweeps}
        configs = [(k, one.config) for k, one in sections.items()]
        self.further_figures = {name: k for k, config in configs for name in config.figures}
        self.further_tables = {name: k for k, config in configs for name in config.tables}
        self.methods = sorted({*METHODS.names(), *self._batches.labels()})
        self.comparison = (
            refusing(studies.config_of, "comparison") if studies.has("comparison") else None
        )

    def short_sweeps(self) -> tuple[list[str], list[str], tuple[int, ...]]:
        """Return (sweep names, grids, orders) for the rule that solves all orders in one job.

        That saves start-up time in sweeps whose runs are all short. A rule has a fixed list of
        outputs, so it serves only the largest group of such sweeps with the same grids and orders.
        """
        sweeps = [
            one for sweep in self.studies.main.sweeps.values() for one in sweep.combinations()
        ]
        short = [
            sweep
            for sweep in sweeps
            if len(sweep.orders) > 1 and all(s.minutes < _SHORT_MINUTES for s in sweep.methods)
        ]
        for grids_and_orders, _ in Counter((one.grids, one.orders) for one in short).most_common(1):
            names = [one.name for one in short if (one.grids, one.orders) == grids_and_orders]
            return names, [*map(format_cells, grids_and_orders[0])], grids_and_orders[1]
        return [], [], ()

    @_exit_on_input_error
    def batch(self, wildcards: Mapping[str, str]) -> Batch:
        """Return the solver job that writes the run file with these wildcards."""
        return self._batches.find(dict(wildcards.items()))

    @_exit_on_input_error
    def batch_of_orders(self, wildcards: Mapping[str, str], orders: tuple[int, ...]) -> Batch:
        """Return one solver job for all these polynomial orders of a method on one grid."""
        return self._batches.find(dict(wildcards.items()) | {"order": ",".join(map(str, orders))})

    @_exit_on_input_error
    def chunk(self, wildcards: Mapping[str, str]) -> Chunk:
        """Return the job that solves the share of a run's nodes or samples that is named."""
        return self._batches.chunk(**dict(wildcards.items()))

    def chunk_hash(self, wildcards: Mapping[str, str]) -> str:
        """Return a chunk's provenance hash. Its job is rerun when that changes."""
        return job_hash(self.chunk(wildcards).batch.series.settings, "hyperuq.study.jobs.chunks")

    @_exit_on_input_error
    def swept(self, sweep: str) -> list[Swept]:
        """Return the wildcard values of each method and reference, to list a sweep's run files."""
        combinations = self._study_of(sweep).sweep(sweep).combinations()
        all_series = [series for one in combinations for series in (*one.methods, *one.references)]
        distinct = {series.name: series for series in all_series}.values()
        return [
            Swept(s.folder.name, s.label, [*map(format_cells, s.grids)], s.orders) for s in distinct
        ]

    @_exit_on_input_error
    def measurement(self, sweep: str) -> Plain:
        """Return the settings of the job that tabulates the errors of a sweep's runs."""
        return self._study_of(sweep).measurement(sweep)

    @_exit_on_input_error
    def needs(self, sweep: str) -> dict[str, int]:
        """Return the Snakemake resources, `mem_mb` and `runtime`, to tabulate or plot a sweep."""
        return self._study_of(sweep).sweep(sweep).needs()

    @_exit_on_input_error
    def largest_panel(self, sweep: str) -> Plain:
        """Return the settings to plot a sweep's solutions at its highest order and finest grid."""
        return self._study_of(sweep).largest_panel(sweep)

    @_exit_on_input_error
    def plots_of(self, name: str) -> list[str]:
        """Return a sweep's plots: solution profiles, and any errors against order or grid."""
        sweep = self._study_of(name).sweep(name)
        has_errors, has_grids = bool(sweep.references) or not sweep.cauchy, len(sweep.grids) > 1
        return ["profiles"] + ["orders"] * has_errors + ["grids"] * has_grids

    @_exit_on_input_error
    def exhibits_of(self, name: str) -> list[str]:
        """Return the names of a further study's figures and tables, but for those left out."""
        study = getattr(self.studies, name)
        return [*study.config.figures, *study.config.tables]

    @_exit_on_input_error
    def _exhibit(self, name: str) -> Plain:
        """Return the settings and input files of the job that makes this figure or table."""
        owners = self.further_figures | self.further_tables
        study = getattr(self.studies, owners.get(name, "main"))
        return study.exhibit(study.config.figures.get(name) or study.config.tables[name])

    def memory_of(self, exhibit: str) -> int:
        """Return the megabytes of memory for a figure's job: the most that its sweeps need."""
        return max(self.needs(one["sweep"])["mem_mb"] for one in self.exhibit(exhibit)["panels"])

    def published_tables(self) -> list[Plain]:
        """Return the settings of the tables that reproduce the paper's, for the scorecard."""
        return self.studies.main.published_tables()

    @_exit_on_input_error
    def probe(self, sweep: str) -> list[Plain]:
        """Return a sweep's finest-grid hSG settings, for the job that tests the paper's claims."""
        return self.studies.main.probe(sweep)

    @_exit_on_input_error
    def cases_of(self, study: str) -> dict[str, Any]:
        """Return the planned cases of `comparison` or `error_estimates`."""
        return getattr(self.studies, study)

    def reference_of(self, study: str, case: str) -> Batch:
        """Return the solver job for the reference solution of a case of `cases_of(study)`."""
        series = self.cases_of(study)[case].reference
        return Batch(series, series.grids, ("",))  # "": its file name has no order

    def by_order(self) -> list[tuple[str, str]]:
        """Return the (case, method) pairs for the comparison across the schemes' orders.

        Here "order" is a scheme's order of accuracy. The list is empty if the config's
        `comparison.by_order` is missing, or names nothing that the comparison runs.
        """
        section = self.comparison
        if not (section and section.by_order and {*section.schemes} & {*section.by_order.schemes}):
            return []
        return [
            (case, method)
            for case, method in product(section.by_order.cases, section.by_order.methods)
            if case in section.cases and method in section.schemes_of(case)
        ]

    def _study_of(self, sweep: str) -> Study:
        """Return the study that has this sweep: the 2-D one or the main one."""
        return getattr(self.studies, self.further_sweeps.get(sweep, "main"))
