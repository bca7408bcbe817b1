"""Uncertainty quantification for hyperbolic conservation laws."""

from importlib import import_module
from typing import Any

__version__ = "0.3.0"

# The module of each public name. It is imported on first use, so that the command line answers
# without loading Numba.
_MODULE_OF = {
    "solve": "io.solving",
    "forward_model": "io.forward",
    "load_problem": "io.problem.loading",
    "Problem": "io.problem.description",
    "open_result": "io.results.storage",
    "save_result": "io.results.storage",
    "compare": "io.results.norms",
    "plot": "io.plotting.overlay",
    "register_model": "flows.user_models",
    "register_method": "uq.method",
    "register_closure": "solver.user_closures",
    "Method": "uq.method",
    "Solution": "uq.method",
    "Task": "uq.method",
    "InputError": "errors",
    "BreakdownError": "errors",
}
# Studies that earlier releases wrote still import those releases' top-level modules.
__path__.append(f"{__path__[0]}/study/released/top_level")
__all__ = list(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'hyperuq' has no attribute {name!r}")
    return getattr(import_module(f"hyperuq.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
