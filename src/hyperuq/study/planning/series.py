"""Planning the runs of one method on one case: their settings, files, chunks and resources.

- A case is a test problem. A run is one method's solution of it on one grid, in one file.
- A part is one set of the method's options, such as one polynomial order.
- A series is a method's runs: each of its parts on each of its grids.
- A job is a process that Snakemake starts. It computes whole runs, or one chunk.
- A chunk is a share of a run's deterministic solves, one for each node or sample.
- A search refines the grid and the method until a requested `accuracy` is met. Its grid is not
  known in advance, and is written as 0 cells.
"""

import sys
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from hyperuq.errors import InputError, NotApplicableError, within
from hyperuq.io.problem.choices import read_method, read_scheme
from hyperuq.io.problem.loading import load_problem
from hyperuq.io.problem.plugins import use_plugins
from hyperuq.io.solving import modules_of
from hyperuq.jit.workers import Workers
from hyperuq.registry import METHODS, MODELS, SCHEMES
from hyperuq.settings import normalised_keys, plain_errors
from hyperuq.solver.cost import estimated_steps, run_count
from hyperuq.solver.intrusive import Intrusive
from hyperuq.solver.simulator import flow_of
from hyperuq.study.jobs.runs import Cells, format_cells, job_hash, on_grid
from hyperuq.study.planning.config import read_name
from hyperuq.study.planning.notes import note
from hyperuq.uq.design import Divisible

Plain = dict[str, Any]  # settings as JSON-like data
_SAMPLE_NANOSECONDS, _INTRUSIVE_NANOSECONDS = 10, 100  # generous, for one node, cell and step
_SEARCH_MINUTES = 5.0
_COST_2D, _THREADS_2D = 4, 4  # a 2-D step's cost over a 1-D one's; threads of a long 2-D job
MAX_CHUNKS = 2000


@dataclass(frozen=True)
class Series:
    """The runs of one method on one case: each of its `parts` on each of its grids.

    A part is named by the suffix of its files: K3 for the order 3, 0+25000 for a range of Monte
    Carlo samples, or "" if there is only one part.
    """

    folder: Path
    label: str  # the method's name in paths and tables
    grids: tuple[Cells, ...]  # (0,) if a search chooses the grid
    parts: dict[str, Plain]  # the problem's settings without the grid, by part
    minutes: float = 0.0  # a generous estimate for the largest run
    megabytes: int = 1000  # of memory, for the largest run
    module: str = "hyperuq.study.jobs.runs"  # whose code goes into the provenance hash
    threads: int = 1
    chunk_counts: dict[tuple[str, Cells], int] = field(default_factory=dict)  # by part and grid
    chunk_megabytes: int = 0  # the disk space for the largest run's chunks
    chunk_memory: int = 0  # in megabytes, for one chunk's job

    @property
    def name(self) -> str:
        return f"{self.folder.name}_{self.label}"

    @property
    def settings(self) -> Plain:
        """The settings of the first part, for what all parts share, such as the domain."""
        return next(iter(self.parts.values()))

    @property
    def orders(self) -> tuple[int, ...]:
        """The polynomial orders, or () if the method has none."""
        return tuple(int(part[1:]) for part in self.parts if part.startswith("K"))

    @property
    def log_name(self) -> str:
        return f"solve_{self.name}{'' if '' in self.parts else '_{part}'}.log"

    def path(self, cells: Cells, part: str = "") -> str:
        return str(
            self.folder / self.label / f"N{format_cells(cells)}{'_' if part else ''}{part}.nc"
        )

    def outputs(self) -> list[str]:
        """Return a path for each grid, with the wildcard {part} if there are named parts."""
        return [self.path(cells, "" if "" in self.parts else "{part}") for cells in self.grids]

    def job(self, part: str) -> Plain:
        """Return the parameters for solving a part: its `settings`, and `code`.

        `code` is the provenance hash, of all that the part's results depend on.
        """
        return {"settings": self.parts[part], "code": job_hash(self.parts[part], self.module)}

    def chunk_path(self, name: str) -> str:
        return str(self.folder / self.label / "chunks" / f"{name}.zip")

    def chunks(self, part: str) -> dict[str, tuple[Cells, int, int]]:
        """Return a part's chunks as {name: (grid, index from 0, number of chunks in its run)}."""
        return {
            f"N{format_cells(cells)}_{part}_{i + 1}of{count}".replace("__", "_"): (cells, i, count)
            for (its_part, cells), count in self.chunk_counts.items()
            for i in range(count if its_part == part else 0)
        }

    def chunk_job(self, name: str) -> Plain:
        """Return the description of a chunk that `solve_chunk_of` takes."""
        part = "_".join(name.split("_")[1:-1])
        cells, index, count = self.chunks(part)[name]
        return {"settings": on_grid(self.parts[part], cells), "index": index, "count": count}

    def with_chunks(self, size: int, gigabytes: float) -> "Series":
        """Return the series with each run of more than `size` nodes or samples split into chunks.

        A run stays whole if its chunks would take more than `gigabytes` of disk.
        """
        cls = METHODS[self.settings["method"]["name"]]
        if not (issubclass(cls, Divisible) and cls.runs_the_scheme and all(self.grids)):
            return self
        counts, max_gigabytes, max_values = {}, 0.0, 0.0
        for part, settings in self.parts.items():
            for cells in reversed(self.grids):
                try:
                    problem = load_problem(on_grid(settings, cells))
                except NotApplicableError:
                    return self
                task = problem.task()
                if (solves := run_count(problem.method, task)) <= size:
                    break
                # A stored value takes 8 bytes.
                if (disk_gigabytes := 8e-9 * solves * task.simulator.size) > gigabytes:
                    context = f"{self.folder.name}: {self.label} on {format_cells(cells)} cells"
                    note(
                        context,
                        f"is one job, as its chunks need chunk_gigabytes: {disk_gigabytes:.3g}",
                    )
                    continue
                batch_size = min(task.simulator.batch_size, solves)  # never split across chunks
                if (count := min(-(-solves // max(size, batch_size)), MAX_CHUNKS)) > 1:
                    counts[part, cells], max_gigabytes = count, max(max_gigabytes, disk_gigabytes)
                    busy = task.using(workers=Workers(self.threads))  # with all threads at work
                    values = problem.method.values_in_flight(busy) + 4 * solves * len(task.inputs)  # type: ignore[attr-defined]
                    max_values = max(max_values, values)
        resources = {
            "chunk_megabytes": round(1e3 * max_gigabytes),
            "chunk_memory": 1000 + round(8e-6 * max_values),
        }
        return replace(self, chunk_counts=counts, **resources)  # type: ignore[arg-type]

    def with_parts(self, options: dict[str, Plain]) -> "Series":
        """Return the series with a part for each of these sets of method options."""
        method = self.settings["method"]
        parts = {
            key: {**self.settings, "method": method | changes} for key, changes in options.items()
        }
        return replace(self, parts=parts)

    def checked(self, must_apply: bool, threads: int | None = None) -> "Series":
        """Check the smallest and the largest run, and return the series with estimated resources.

        A method that does not apply is an error only with `must_apply`. Otherwise it becomes a row
        of the table that says so.
        """
        part_settings = list(self.parts.values())
        extremes = (0, -1) if len(part_settings) * len(self.grids) > 1 else (0,)
        try:
            problems = [load_problem(on_grid(part_settings[i], self.grids[i])) for i in extremes]
        except InputError as error:
            if must_apply or not isinstance(error, NotApplicableError):
                raise InputError(f"{self.label}: {error}") from None
            return self
        method, task = problems[-1].method, problems[-1].task()
        solves = max(run_count(problem.method, task) for problem in problems)
        cell_updates = solves * flow_of(task).grid.cells * estimated_steps(flow_of(task))
        nanoseconds = (
            _INTRUSIVE_NANOSECONDS if isinstance(method, Intrusive) else _SAMPLE_NANOSECONDS
        )
        is_2d = isinstance(self.settings["domain"], dict)
        minutes = max(self.minutes, cell_updates * nanoseconds * (_COST_2D if is_2d else 1) / 60e9)
        threads = threads or (_THREADS_2D if is_2d and minutes > 1 else 1)
        stored_values = method.stored_values(task.using(workers=Workers(threads)))
        megabytes = 1000 + round(8e-6 * stored_values)
        return replace(self, minutes=minutes, megabytes=megabytes, threads=threads)


def series_of(folder: Path, case: Plain, variant: Plain, grids: tuple[Cells, ...]) -> Series:
    """Return the series of a method on a case.

    `variant` has the method's name and options, and perhaps a `label`, `scheme` or `accuracy`. It
    inherits those options of the case's method that it has too.
    """
    if "accuracy" in variant:
        return _search_series(folder, case, variant)
    options = dict(variant)
    label, given_scheme = options.pop("label", None), options.pop("scheme", None)
    name = METHODS.canonical(options.get("name", "hsg"))
    cls = METHODS[name]
    inherited = {key: value for key, value in case["method"].items() if key in cls.model_fields}
    with plain_errors(name):
        method = read_method({**inherited, **options, "name": name}).model_dump(
            mode="json", exclude_unset=True
        )
        label = read_name(label or name)
    with plain_errors(f"{label}: scheme"):
        scheme = read_scheme(_scheme_of(case, given_scheme))
    if "cells" in scheme.model_fields_set:
        grids = (scheme.cells,)  # type: ignore[attr-defined]
    settings = {**case, "method": method, "scheme": scheme.model_dump(exclude={"cells"})}
    settings = {
        k: v
        for k, v in settings.items()
        if k not in {"quantiles", "sobol", "exceedance"} - {*cls.gives}
    }
    return Series(folder, label, grids, {"": settings | {"plugins": _plugins_used(settings)}})


def at_level(value: Any, level: int) -> Any:
    """Return the `level`-th entry of an option that lists a value for each grid or order.

    A list that is too short repeats its last entry. A value that is no list holds at all levels.
    """
    return value[min(level, len(value) - 1)] if isinstance(value, list) and value else value


def _search_series(folder: Path, case: Plain, variant: Plain) -> Series:
    """Return the series of a variant with `accuracy`: a single run, which is a search.

    The search chooses whatever the variant leaves open of the grid, the scheme and the method.
    """
    method = dict(variant)
    label = read_name(method.pop("label", None) or method.get("name", "accurate"))
    overrides = {
        "accuracy": method.pop("accuracy"),
        "scheme": method.pop("scheme", {}),
        "method": method,
    }
    with within(label):
        problem = load_problem(case | overrides)
    settings: Plain = case | problem._chosen() | {"accuracy": problem.accuracy}
    for key in ("scheme", "method"):  # the names decide which code the job depends on
        settings[key] = settings[key] | {"name": getattr(problem, key).name}
    settings["plugins"] = _plugins_used(settings)
    return Series(folder, label, (0,), {"": settings}, minutes=_SEARCH_MINUTES)


def _plugins_used(settings: Plain) -> list[str]:
    """Return the plugins that a run uses, so that editing any other does not rerun it.

    Return them all if one of them only imports the run's model, scheme or method from elsewhere.
    """
    use_plugins(settings["plugins"])
    registries = (MODELS, "model"), (SCHEMES, "scheme"), (METHODS, "method")
    modules = [registry[settings[key]["name"]].__module__ for registry, key in registries]
    if not all(name.startswith(("hyperuq.", "hyperuq_plugin_")) for name in modules):
        return settings["plugins"]
    used = {sys.modules[module].__file__ for module in modules_of(settings)}
    return [path for path in settings["plugins"] if path in used]


def _scheme_of(case: Plain, given: Any) -> Plain:
    """Return a method's scheme. It inherits the options of the case's, unless it names another."""
    options = (
        normalised_keys(given) if isinstance(given, dict) else {"name": given} if given else {}
    )
    inherited = {key: value for key, value in case["scheme"].items() if key != "cells"}
    is_same_scheme = SCHEMES.canonical(options.get("name", inherited["name"])) == inherited["name"]
    return inherited | options if is_same_scheme else options


def as_reference(case: Plain, *measured: str) -> Plain:
    """Return a case's settings, cut down to what a reference solution needs.

    Errors are measured only in the mean and standard deviation, of the fields and of the
    quantities of interest named in `measured`. So other statistics and outputs are dropped, as are
    the options of the case's method.
    """
    dropped = {"accuracy", "estimate_error", "peaks", "exceedance"}
    quantities = {
        name: keys for name, keys in case.get("quantities", {}).items() if name in measured
    }
    if not quantities:
        dropped |= {"gauges", "gauge_interval"}
    elif not case["gauges"] and all(
        quantity["over_time"] or not _is_reduced(quantity) for quantity in quantities.values()
    ):
        dropped |= {"gauge_interval"}
    kept = {key: value for key, value in case.items() if key not in dropped}
    return {**kept, "method": {}, "quantiles": [], "sobol": False, "quantities": quantities}


def _is_reduced(keys: Plain) -> bool:
    """Tell whether a quantity is reduced over space, or taken at a point."""
    return bool(keys["over_space"]) or keys["at"] is not None
