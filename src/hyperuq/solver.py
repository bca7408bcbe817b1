"""Solving one problem."""

import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, Any

from threadpoolctl import ThreadpoolController

from hyperuq.accuracy.advice import advice
from hyperuq.accuracy.cost import WITH_ESTIMATE
from hyperuq.accuracy.estimate import FREE_UPDATES, estimate_error
from hyperuq.accuracy.search import Run, described, search
from hyperuq.compiled.kernel import CompileError
from hyperuq.errors import InputError
from hyperuq.methods.cautions import cautions
from hyperuq.methods.interface import Method
from hyperuq.methods.task import Task
from hyperuq.models.interface import is_built_in
from hyperuq.models.user_code import call, describe_compile_error
from hyperuq.problem.description import Problem
from hyperuq.problem.loading import load_problem
from hyperuq.problem.plugins import use_plugins
from hyperuq.registry import METHODS, MODELS, SCHEMES
from hyperuq.results.layout import Provenance, lay_out
from hyperuq.results.norms import warnings_of
from hyperuq.results.storage import Contents
from hyperuq.runtime.clock import cpu_seconds
from hyperuq.runtime.listener import Listener
from hyperuq.runtime.process import one_blas_thread
from hyperuq.runtime.sources import fingerprint
from hyperuq.runtime.workers import Workers

if TYPE_CHECKING:
    import xarray


class _Progress(Listener):
    def __init__(self, report: Callable[[float], None]) -> None:
        self.progress = report  # type: ignore[method-assign, assignment]


def solve(
    problem: Problem | Mapping[str, Any],
    *,
    threads: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> "xarray.Dataset":
    """Solve a problem, or a dict in the problem format.

    `threads` defaults to NUMBA_NUM_THREADS, or 1; it does not change the numbers. `progress` is
    called with the fraction done, which starts again for an error estimate and for each round of
    a search for an `accuracy`. Raises InputError or BreakdownError.
    """
    checked = problem if isinstance(problem, Problem) else load_problem(problem)
    contents = compute(checked, threads, _Progress(progress) if progress else None)
    for line in warnings_of(contents):
        warnings.warn(line, stacklevel=2)
    return contents.to_xarray()


def modules_of(settings: Mapping[str, Any]) -> list[str]:
    """Where the model, scheme and method of a problem's settings are defined."""
    model, scheme, method = (settings[key]["name"] for key in ("model", "scheme", "method"))
    classes = (MODELS[model], SCHEMES[scheme], *METHODS[method].__mro__)
    return [cls.__module__ for cls in classes if cls.__module__.startswith("hyperuq")]


def code_hash(settings: Mapping[str, Any]) -> str:
    """A hash of all code that a dataset depends on, and of no other model or method."""
    plugins = use_plugins(settings.get("plugins", ()))
    return fingerprint([__name__, *modules_of(settings), *plugins])


def compute(
    problem: Problem,
    threads: int | None = None,
    listener: Listener | None = None,
    with_steps: bool = False,
    adapt: Callable[[Task], Task] = lambda task: task,
) -> Contents:
    """`adapt` may change how each task's runs are done, such as by taking them from files."""
    if threads is None:
        if not (given := os.environ.get("NUMBA_NUM_THREADS", "").strip() or "1").isdecimal():
            raise InputError(f"NUMBA_NUM_THREADS must be a whole number, not {given!r}")
        threads = int(given)
    if not 1 <= threads <= 1024:
        raise InputError(f"threads must be between 1 and 1024, not {threads}")
    use_plugins(problem.plugins, as_loaded=True)
    hears, searching = listener or Listener(), problem.accuracy is not None

    def equipped(task: Task) -> Task:
        return adapt(replace(task, workers=Workers(threads, hears.progress)))

    def solved(one: Problem) -> Run:
        hears.begin(described(one), WITH_ESTIMATE if searching or one.estimate_error else 1)
        return run_once(one, equipped(one.task()))

    def estimated(run: Run, free_updates: int = 0) -> Run:
        hears.begin("its error estimate")
        return _estimated(run, equipped(run.task), free_updates)

    def finished(run: Run) -> Contents:
        if run.estimate and problem.estimate_error is not False:
            said = [*run.solution.warnings, *advice(run)]
            own = replace(run.solution, error_estimate=run.estimate.errors, warnings=said)
            run = run._replace(solution=own)
        return contents_of(run, with_steps)

    if searching:
        # Each round's estimate keeps to the cost of its run.
        stages = search(problem, lambda one: estimated(solved(one)), hears.announce)
        for best, is_last in stages:
            if not is_last:
                hears.keep(finished(best), False)
        return finished(best)
    run = solved(problem)
    bare = finished(run)
    if not problem.estimate_error:
        return bare
    hears.keep(bare, True)
    try:
        run = estimated(run, FREE_UPDATES)
    except KeyboardInterrupt:
        run.solution.warnings.append("no error estimate: it was interrupted")
    return finished(run)


def run_once(problem: Problem, task: Task | None = None) -> Run:
    method, task = problem.method, task or problem.task()
    with _running(task, method):
        start, task = cpu_seconds(), task.with_least_speed()
        own = type(method).solve.__module__.startswith("hyperuq.")
        solution = method.solve(task) if own else call(method.solve, task)
    seconds = cpu_seconds() - start + task.workers.cpu_seconds
    method.check_solution(task, solution)
    solution.warnings.extend(cautions(task, solution, method.runs_the_scheme))
    return Run(problem, task, solution, seconds, task.workers.cell_updates)


def contents_of(run: Run, with_steps: bool = False) -> Contents:
    settings = run.problem.model_dump(mode="json")
    settings["estimate_error"] = settings["estimate_error"] or (
        settings["estimate_error"] is None and run.problem.accuracy is not None
    )
    provenance = Provenance(settings, code_hash(settings), run.seconds)
    return lay_out(run.task, run.solution, provenance, with_steps)


def _estimated(run: Run, task: Task, free_updates: int) -> Run:
    method, workers, start = run.problem.method, task.workers, cpu_seconds()
    try:
        with _running(task, method):
            budget = max(run.cell_updates, free_updates)
            estimate = estimate_error(task, method, run.solution, budget)
    except Exception as error:  # whatever it is, the result stands
        cause = " ".join(str(error).split()) or type(error).__name__
        run.solution.warnings.append(f"no error estimate, as a run to check with failed: {cause}")
        return run
    seconds = cpu_seconds() - start + workers.cpu_seconds
    run.solution.attributes["total_seconds"] = run.seconds + seconds
    return run._replace(estimate=estimate, cell_updates=run.cell_updates + workers.cell_updates)


@contextmanager
def _running(task: Task, method: Method) -> Iterator[None]:
    with one_blas_thread(_libraries(type(method))):
        try:
            yield
        except CompileError as error:
            if is_built_in(task.model):
                raise
            raise InputError(describe_compile_error(task.model, error)) from None
        finally:
            task.workers.close()


@cache
def _libraries(method: type) -> ThreadpoolController:
    """The BLAS libraries that are loaded once the method is. Looking for them is slow."""
    return ThreadpoolController().select(user_api="blas")
