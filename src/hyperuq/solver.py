"""Solving one problem."""

import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from threadpoolctl import ThreadpoolController

from hyperuq.compiled.kernel import CompileError
from hyperuq.errors import InputError
from hyperuq.methods.cautions import cautions
from hyperuq.methods.interface import Solution
from hyperuq.models.user_code import call, describe_compile_error
from hyperuq.problem.description import Problem
from hyperuq.problem.loading import load_problem
from hyperuq.problem.plugins import load_plugin
from hyperuq.registry import METHODS, MODELS, SCHEMES
from hyperuq.results.layout import Provenance, lay_out
from hyperuq.results.norms import warnings_of
from hyperuq.results.storage import Contents
from hyperuq.runtime.clock import cpu_seconds
from hyperuq.runtime.sources import fingerprint
from hyperuq.runtime.workers import Workers

if TYPE_CHECKING:
    import xarray


def solve(
    problem: Problem | Mapping[str, Any],
    *,
    threads: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> "xarray.Dataset":
    """Solve a problem, or a dict in the problem format.

    `threads` defaults to NUMBA_NUM_THREADS, or 1; it does not change the numbers. `progress` is
    called with the fraction done. Raises InputError or BreakdownError.
    """
    checked = problem if isinstance(problem, Problem) else load_problem(problem)
    contents = compute(checked, threads, progress)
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
    plugins = [load_plugin(Path(path)) for path in settings.get("plugins", ())]
    return fingerprint([__name__, *modules_of(settings), *plugins])


def compute(
    problem: Problem, threads: int | None = None, progress: Callable[[float], None] | None = None
) -> Contents:
    if threads is None:
        threads = int(os.environ.get("NUMBA_NUM_THREADS") or 1)
    if not 1 <= threads <= 1024:
        raise InputError(f"threads must be between 1 and 1024, not {threads}")
    workers, method = Workers(threads, progress), problem.method
    task = replace(problem.task(), workers=workers)
    with _libraries(type(method)).limit(limits=1, user_api="blas"):
        start = cpu_seconds()
        try:
            task = task.with_least_speed()
            own = type(method).solve.__module__.startswith("hyperuq.")
            solution = method.solve(task) if own else call(method.solve, task)
        except CompileError as error:
            if type(task.model).__module__.startswith("hyperuq."):
                raise
            raise InputError(describe_compile_error(task.model, error)) from None
        finally:
            workers.close()
        seconds = cpu_seconds() - start + workers.cpu_seconds
    if not isinstance(solution, Solution):
        raise InputError(f"the method {method.name} must return a hyperuq.Solution")
    solution.warnings += cautions(task, solution, method.runs_the_scheme)
    settings = problem.model_dump(mode="json")
    return lay_out(task, solution, Provenance(settings, code_hash(settings), seconds))


@cache
def _libraries(method: type) -> ThreadpoolController:
    """The BLAS libraries that are loaded once the method is. Looking for them is slow."""
    return ThreadpoolController()
