"""Solve a task with a method: one run, a run with an error estimate, or a search for accuracy."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple

from threadpoolctl import ThreadpoolController

from hyperuq.errors import InputError
from hyperuq.flows.user_calls import call
from hyperuq.flows.user_models import describe_compile_error
from hyperuq.jit.kernel import CompileError
from hyperuq.jit.process import cpu_seconds, one_blas_thread
from hyperuq.jit.sources import is_ours
from hyperuq.jit.workers import Listener, Workers
from hyperuq.solver.advice import advice
from hyperuq.solver.cost import WITH_ESTIMATE, check_feasible, free_updates
from hyperuq.solver.reused_runs import ReusedRuns
from hyperuq.solver.run_warnings import blind_spots, run_warnings
from hyperuq.solver.simulator import flow_of
from hyperuq.uq.design import is_built_in_divisible
from hyperuq.uq.errors import few_nodes
from hyperuq.uq.errors.estimate import estimate_error
from hyperuq.uq.errors.resolution_check import ResolutionCheck
from hyperuq.uq.errors.rounds import Run
from hyperuq.uq.errors.search import Fixed, search
from hyperuq.uq.extrapolation import Level, extrapolated
from hyperuq.uq.method import Method, Solution, Task


class Goal(NamedTuple):
    """Whether to estimate the error, and which settings a search for an accuracy must keep."""

    estimate: bool | None = None  # None: only if there is a search
    fixed: Fixed = Fixed({})


@dataclass(frozen=True)
class Execution:
    """How a solve is carried out and reported. None of it changes the numbers."""

    threads: int = 1
    listener: Listener = field(default_factory=Listener)
    # Receives each intermediate result, and whether it lacks only its error estimate.
    keep: Callable[[Run, bool], None] = lambda run, is_final: None
    # May change how a task's runs are done, such as by reading them from files.
    adapt: Callable[[Task], Task] = lambda task: task

    def with_workers(self, task: Task) -> Task:
        """Return the task with new threads, which count CPU time and cell updates from 0."""
        return self.adapt(task.using(workers=Workers(self.threads, self.listener.progress)))


def solve_task(task: Task, method: Method, goal: Goal, execution: Execution) -> Run:
    """Return a plain run, a run with its error estimate, or the result of a search."""
    task = replace(task, with_errors=bool(task.accuracy or goal.estimate))
    check = ResolutionCheck(task.simulator, thorough=task.with_errors)
    with _reporting_compile_errors(task):
        if task.accuracy:
            return _search_for_accuracy(task, method, goal, execution, check)
        if goal.estimate:
            return _run_and_estimate(task, method, execution, check)
        return plain_run(task, method, execution, check)


def plain_run(
    task: Task,
    method: Method,
    execution: Execution = Execution(),
    check: ResolutionCheck | None = None,
) -> Run:
    """Solve the task, and return the solution with its warnings and its cost.

    `check` first looks for features of the data that the grid or the method's nodes would miss.
    """
    execution.listener.begin(_described(task, method), WITH_ESTIMATE if task.with_errors else 1)
    with closing(Workers(execution.threads)) as checking:
        unresolved = [*blind_spots(task.using(workers=checking), method, check)] if check else []
    for line in unresolved if not task.accuracy else ():
        execution.listener.announce(f"warning: {line}")

    def solve(task: Task) -> Solution:
        is_built_in = is_ours(type(method).solve.__module__)
        solution = method.solve(task) if is_built_in else call(method.solve, task)
        method.check_solution(task, solution)
        return solution

    task, levels = execution.with_workers(task), list[Level]()
    workers = task.simulator.workers
    with running(task, method):
        start = cpu_seconds()
        task = task.using(flow=flow_of(task).with_least_speed())
        if task.extrapolate and method.runs_the_scheme:
            solution, levels = extrapolated(task := task.sharing(), solve)
        else:
            solution = solve(task)
    seconds = cpu_seconds() - start + workers.cpu_seconds

    solution.warnings.extend(run_warnings(task, solution, method.runs_the_scheme))
    solution.warnings[:0] = unresolved
    return Run(task, method, solution, seconds, workers.cell_updates, extrapolated_from=levels)


def _run_and_estimate(
    task: Task, method: Method, execution: Execution, check: ResolutionCheck
) -> Run:
    """Return a plain run with its error estimate, or without it if that is interrupted."""
    run = plain_run(task, method, execution, check)
    execution.keep(run, True)
    try:
        run = _estimated(run, execution, check, free_updates(flow_of(task)))
    except KeyboardInterrupt:
        run.solution.warnings.append("no error estimate: it was interrupted")
    return _with_errors_in_solution(run)


def _search_for_accuracy(
    task: Task, method: Method, goal: Goal, execution: Execution, check: ResolutionCheck
) -> Run:
    """Repeat plain runs and their estimates on finer settings, until the accuracy is reached."""
    reused, checking_updates = ReusedRuns(), 0
    # A user's method may vary the task in ways that a run's variant does not record.
    if is_built_in_divisible(method):
        task = task.using(runner=reused)

    def suffices(task: Task, method: Method) -> bool:
        """Tell whether a rule of few nodes has a small enough error."""
        nonlocal checking_updates
        task = execution.with_workers(task)
        with running(task, method):
            task = task.using(flow=flow_of(task).with_least_speed())
            errors = few_nodes.small_errors(task, method, check)
        checking_updates += task.simulator.workers.cell_updates
        return bool(errors)

    def one_round(task: Task, method: Method) -> Run:
        check_feasible(task, method)
        run = _estimated(plain_run(task, method, execution, check), execution, check, free=0)
        if run.estimate:
            worst = run.tolerances[0]
            error = f"estimated error {worst.shown(worst.ratio)}, of {worst.what}"
            how = _described(task, method) + ", extrapolated" * bool(run.solution.extrapolated)
            execution.listener.announce(f"{how}: {error}")
        return run

    for best, is_last in search(task, method, goal.fixed, check, one_round, suffices):
        best.solution.attributes["search_cell_updates"] += checking_updates - reused.saved_updates
        result = best if goal.estimate is False else _with_errors_in_solution(best)
        if not is_last:
            execution.keep(result, False)
    return result


def _estimated(run: Run, execution: Execution, check: ResolutionCheck, free: int) -> Run:
    """Return the run with its error estimate, or with a warning if the estimate fails.

    The estimate may spend `free` cell updates, however cheap the run was.
    """
    execution.listener.begin("its error estimate")
    task = execution.with_workers(run.task)
    method, workers, start = run.method, task.simulator.workers, cpu_seconds()
    try:
        with running(task, method):
            work = run.cell_updates
            estimate = estimate_error(
                task, method, run.solution, work, free, check, run.extrapolated_from
            )
    except Exception as error:  # whatever it is, the result stands
        cause = " ".join(str(error).split()) or type(error).__name__
        run.solution.warnings.append(f"no error estimate, as a run to check with failed: {cause}")
        return run
    seconds = cpu_seconds() - start + workers.cpu_seconds
    run.solution.attributes["total_seconds"] = run.seconds + seconds
    return replace(run, estimate=estimate, cell_updates=run.cell_updates + workers.cell_updates)


def _with_errors_in_solution(run: Run) -> Run:
    """Return the run with its estimate, and the advice that follows from it, in its solution."""
    if not run.estimate:
        return run
    warnings = [*run.solution.warnings, *advice(run)]
    errors = {key: error.pointwise for key, error in run.estimate.of.items()}
    solution = replace(
        run.solution, error_estimate=run.estimate.errors, errors=errors, warnings=warnings
    )
    return replace(run, solution=solution)


def _described(task: Task, method: Method) -> str:
    """Return the scheme, the grid and the method in words, for progress messages."""
    flow, keys = flow_of(task), ("order", "nodes", "elements", "samples")
    options = ", ".join(f"{key} {getattr(method, key)}" for key in keys if hasattr(method, key))
    in_brackets = f" ({options})" if options else ""
    return f"{flow.scheme.name} on {flow.cells_in_words}, {method.name}{in_brackets}"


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
def running(task: Task, method: Method) -> Iterator[None]:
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
