"""Solving a problem from start to finish: read it, build its task, run it, make the dataset."""

import os
import warnings
from collections.abc import Callable, Mapping

from hyperuq.errors import InputError
from hyperuq.io.problem.choices import read_scheme
from hyperuq.io.problem.description import Problem
from hyperuq.io.problem.loading import load_problem
from hyperuq.io.problem.plugins import use_plugins
from hyperuq.io.results.layout import lay_out
from hyperuq.io.results.norms import warnings_of
from hyperuq.io.results.storage import Contents, Dataset
from hyperuq.jit.sources import fingerprint
from hyperuq.jit.workers import Listener
from hyperuq.registry import METHODS, MODELS, MONOTONE_SCHEME, SCHEMES, SHARP_SCHEME, SMOOTH_SCHEME
from hyperuq.settings import Raw
from hyperuq.solver.running import Execution, solve_task
from hyperuq.solver.simulator import flow_of
from hyperuq.uq.errors.rounds import Run
from hyperuq.uq.method import Task


class _ProgressCallback(Listener):
    """A listener that passes the progress on to a function."""

    def __init__(self, function: Callable[[float], None]) -> None:
        self.function = function

    def progress(self, fraction: float) -> None:
        self.function(fraction)


def solve(
    problem: Problem | Mapping[str, Raw],
    *,
    threads: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> Dataset:
    """Solve a problem, or a dict in the problem format.

    `threads` defaults to NUMBA_NUM_THREADS, or 1; it does not change the numbers. `progress` is
    called with the fraction done, which starts again for an error estimate and for each round of
    a search for an `accuracy`. Raises InputError or BreakdownError.
    """
    checked = problem if isinstance(problem, Problem) else load_problem(problem)
    contents = compute(checked, threads, _ProgressCallback(progress) if progress else None)
    for line in warnings_of(contents):
        warnings.warn(line, stacklevel=2)
    return contents.to_xarray()


def modules_of(settings: Mapping[str, Raw]) -> list[str]:
    """Return the library's modules that define a problem's model, scheme and method.

    They include the schemes that an error estimate or a search for an `accuracy` may use, and the
    code for 2-D tables if the problem has any.
    """
    model, scheme, method = (settings[key]["name"] for key in ("model", "scheme", "method"))
    classes = (MODELS[model], SCHEMES[scheme], *METHODS[method].__mro__)
    classes += (SCHEMES[SHARP_SCHEME], SCHEMES[SMOOTH_SCHEME]) if settings.get("accuracy") else ()
    is_estimated = settings.get("accuracy") or settings.get("estimate_error")
    classes += (SCHEMES[MONOTONE_SCHEME],) if is_estimated else ()
    modules = [cls.__module__ for cls in classes if cls.__module__.startswith("hyperuq")]
    tables = settings.get("data", {}).values()
    has_survey = any(one.get("surface") or one.get("outlines") for one in tables)
    return modules + ["hyperuq.flood.survey"] * has_survey


def code_hash(settings: Mapping[str, Raw]) -> str:
    """Return a hash of the code that a dataset depends on, without other models and methods."""
    plugins = use_plugins(settings.get("plugins", ()))
    return fingerprint([__name__, *modules_of(settings), *plugins])


def compute(
    problem: Problem,
    threads: int | None = None,
    listener: Listener | None = None,
    with_steps: bool = False,
    adapt: Callable[[Task], Task] = lambda task: task,
) -> Contents:
    """Solve a validated problem, and return the contents of its dataset.

    The listener receives the progress and the intermediate results. `with_steps` adds the time of
    each step to the dataset. `adapt` may change how each task's runs are done, such as by reading
    them from files.
    """
    observer = listener or Listener()

    def keep(run: Run, is_final: bool) -> None:
        observer.keep(contents_of(problem, run, with_steps), is_final)

    execution = Execution(thread_count(threads), observer, keep, adapt)
    use_plugins(problem.plugins, as_loaded=True)
    run = solve_task(problem.task(), problem.method, problem._goal(), execution)
    return contents_of(problem, run, with_steps)


def thread_count(threads: int | None) -> int:
    """Return the checked number of threads, by default NUMBA_NUM_THREADS or else 1."""
    if threads is None:
        if not (given := os.environ.get("NUMBA_NUM_THREADS", "").strip() or "1").isdecimal():
            raise InputError(f"NUMBA_NUM_THREADS must be a whole number, not {given!r}")
        threads = int(given)
    if not 1 <= threads <= 1024:
        raise InputError(f"threads must be between 1 and 1024, not {threads}")
    return threads


def contents_of(problem: Problem, run: Run, with_steps: bool = False) -> Contents:
    """Return the dataset of a run. Its stored settings include what a search has chosen."""
    settings, searched = problem.model_dump(mode="json"), problem.accuracy is not None
    if problem.estimate_error is None:
        settings["estimate_error"] = searched
    if problem.extrapolate is None:
        settings["extrapolate"] = bool(run.solution.extrapolated)
    if searched:
        settings["method"] = run.method.model_dump(mode="json")
    if (scheme := flow_of(run.task).scheme.name) != problem.scheme.name:
        chosen = {"name": scheme, "initial_data": problem.scheme.initial_data}
        settings["scheme"] = read_scheme(chosen).model_dump(mode="json")
    if searched and not problem._goal().fixed.resolution:
        cells = [axis.cells for axis in flow_of(run.task).grid.axes]
        settings["scheme"]["cells"] = cells if len(cells) > 1 else cells[0]
    return lay_out(run.task, run.solution, settings, code_hash(settings), run.seconds, with_steps)
