"""Solve a task with a method: one run, a run with an error estimate, or a search for accuracy."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from threadpoolctl import ThreadpoolController

from hyperuq.errors import InputError
from hyperuq.flows.user_models import call, describe_compile_error
from hyperuq.jit.kernel import CompileError
from hyperuq.jit.process import cpu_seconds, one_blas_thread
from hyperuq.jit.sources import is_ours
from hyperuq.jit.workers import Listener
from hyperuq.solver.advice import advice
from hyperuq.solver.cost import WITH_ESTIMATE, check_feasible, free_updates
from hyperuq.solver.run_warnings import blind_spots, run_warnings
from hyperuq.solver.simulator import flow_of
from hyperuq.uq.errors.estimate import estimate_error
from hyperuq.uq.errors.resolution_check import ResolutionCheck
from hyperuq.uq.errors.search import Fixed, Run, search
from hyperuq.uq.method import Method, Task


class Goal(NamedTuple):
    """Whether to estimate the error, and which settings a search for an accuracy must keep."""

    estimate: bool | None = None  # None: only if there is a search
    fixed: Fixed = Fixed({})


def results(
    task: Task, method: Method, goal: Goal, equip: Callable[[Task], Task], listener: Listener
) -> Iterator[tuple[Run, str]]:
    """Yield the best result so far and its status, each time that there is a new one.

    The status is "stage" within a search, "bare" for a run whose error estimate is still to come,
    and "done" for the last. `equip` gives a task the workers for one piece of work.
    """
    with _reporting_compile_errors(task):
        yield from _results(task, method, goal, equip, listener)


def _results(
    task: Task, method: Method, goal: Goal, equip: Callable[[Task], Task], listener: Listener
) -> Iterator[tuple[Run, str]]:
    task = replace(task, with_errors=bool(task.accuracy or goal.estimate))
    resolution_check = ResolutionCheck(task.simulator, thorough=task.with_errors)

    def solved(task: Task, method: Method) -> Run:
        listener.begin(_described(task, method), WITH_ESTIMATE if task.with_errors else 1)
        missed = list(blind_spots(task, method, resolution_check))
        for line in missed if not task.accuracy else ():
            listener.announce(f"warning: {line}")
        run = run_once(equip(task), method)
        run.solution.warnings[:0] = missed
        return run

    def estimated(run: Run, free: int) -> Run:
        listener.begin("its error estimate")
        return _estimated(run, equip(run.task), free, resolution_check)

    def stage(task: Task, method: Method) -> Run:
        check_feasible(task, method)
        run = estimated(solved(task, method), 0)  # 0: no budget beyond the run's own cost
        if run.estimate:
            worst = run.tolerances[0]
            error = f"estimated error {worst.shown(worst.ratio)}, of {worst.what}"
            listener.announce(f"{_described(task, method)}: {error}")
        return run

    def finished(run: Run) -> Run:
        if not run.estimate or goal.estimate is False:
            return run
        warnings = [*run.solution.warnings, *advice(run)]
        errors = {key: error.bar for key, error in run.estimate.of.items()}
        solution = replace(
            run.solution, error_estimate=run.estimate.errors, errors=errors, warnings=warnings
        )
        return replace(run, solution=solution)

    if task.accuracy:
        for best, is_last in search(task, method, goal.fixed, resolution_check, stage):
            yield finished(best), "done" if is_last else "stage"
        return
    run = solved(task, method)
    if goal.estimate:
        yield run, "bare"
        try:
            run = estimated(run, free_updates(flow_of(task)))
        except KeyboardInterrupt:
            run.solution.warnings.append("no error estimate: it was interrupted")
    yield finished(run), "done"


def run_once(task: Task, method: Method) -> Run:
    """Solve the task once, and return the solution with its warnings and its cost."""
    workers = task.simulator.workers
    with _running(task, method):
        start, task = cpu_seconds(), task.using(flow=flow_of(task).with_least_speed())
        is_built_in = is_ours(type(method).solve.__module__)
        solution = method.solve(task) if is_built_in else call(method.solve, task)
    seconds = cpu_seconds() - start + workers.cpu_seconds
    method.check_solution(task, solution)
    solution.warnings.extend(run_warnings(task, solution, method.runs_the_scheme))
    return Run(task, method, solution, seconds, workers.cell_updates)


def _described(task: Task, method: Method) -> str:
    """Return the scheme, the grid and the method in words, for progress messages."""
    flow, keys = flow_of(task), ("order", "nodes", "elements", "samples")
    options = ", ".join(f"{key} {getattr(method, key)}" for key in keys if hasattr(method, key))
    in_brackets = f" ({options})" if options else ""
    return f"{flow.scheme.name} on {flow.cells_in_words}, {method.name}{in_brackets}"


def _estimated(run: Run, task: Task, free: int, look: ResolutionCheck) -> Run:
    """Return the run with its error estimate, or with a warning if the estimate fails.

    The estimate may spend `free` cell updates, however cheap the run was.
    """
    method, workers, start = run.method, task.simulator.workers, cpu_seconds()
    try:
        with _running(task, method):
            work = run.cell_updates
            estimate = estimate_error(task, method, run.solution, work, free, look)
    except Exception as error:  # whatever it is, the result stands
        cause = " ".join(str(error).split()) or type(error).__name__
        run.solution.warnings.append(f"no error estimate, as a run to check with failed: {cause}")
        return run
    seconds = cpu_seconds() - start + workers.cpu_seconds
    run.solution.attributes["total_seconds"] = run.seconds + seconds
    return replace(run, estimate=estimate, cell_updates=run.cell_updates + workers.cell_updates)


@contextmanager
def _reporting_compile_errors(task: Task) -> Iterator[None]:
    """Turn a failure to compile a user's model into an InputError.

    Even the resolution check may be the first to compile it.
    """
    try:
        yield
    except CompileError as error:
        if (model := flow_of(task).model).traits.built_in:
            raise
        raise InputError(describe_compile_error(model, error)) from None


@contextmanager
def _running(task: Task, method: Method) -> Iterator[None]:
    """Keep BLAS to one thread during a run, report compile errors, and close the workers after."""
    with one_blas_thread(_blas_libraries(type(method))), _reporting_compile_errors(task):
        try:
            yield
        finally:
            task.simulator.workers.close()


@cache
def _blas_libraries(method: type) -> ThreadpoolController:
    """Return the BLAS libraries that are loaded once the method is. Finding them is slow."""
    return ThreadpoolController().select(user_api="blas")
