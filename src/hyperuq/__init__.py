"""Uncertainty quantification for hyperbolic conservation laws."""

from importlib import import_module
from typing import Any

__version__ = "0.2.0"

# Imported on first use, so that the command line answers without loading Numba.
_HOMES = {
    "solve": "solver",
    "load_problem": "problem.loading",
    "Problem": "problem.description",
    "open_result": "results.storage",
    "save_result": "results.storage",
    "compare": "results.norms",
    "plot": "plotting.overlay",
    "register_model": "models.interface",
    "register_method": "methods.interface",
    "register_closure": "methods.intrusive.custom_closure",
    "Method": "methods.interface",
    "Solution": "methods.interface",
    "Task": "methods.task",
    "InputError": "errors",
    "BreakdownError": "errors",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hyperuq' has no attribute {name!r}")
    return getattr(import_module(f"hyperuq.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
