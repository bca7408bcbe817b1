"""A user's closure, as a method of its own."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from hyperuq.compiled.inlining import Function
from hyperuq.errors import InputError
from hyperuq.methods.interface import register_method
from hyperuq.methods.intrusive.expansion import Expansion
from hyperuq.methods.intrusive.loop import Closure, Intrusive
from hyperuq.models.user_code import call
from hyperuq.schemes.grid import GHOSTS


class _Calling(Closure):
    remedy = "The closure must return admissible states."

    def __init__(self, expansion: Expansion, function: Callable[..., Any]) -> None:
        super().__init__(expansion)
        self.function = function

    def close(self) -> float:
        e = self.expansion
        target = e.states[:, : e.moments.shape[1], GHOSTS:-GHOSTS]
        states = call(self.function, e.task.model, e.basis, e.moments[:, :, GHOSTS:-GHOSTS])
        if np.shape(states) != target.shape:
            raise InputError(
                f"the closure {self.function.__name__} must return states[element, component, "
                f"cell, node] of shape {target.shape}, not {np.shape(states)}"
            )
        target[:] = states
        return float(e.node_speeds().max())


def register_closure(name: str) -> Callable[[Function], Function]:
    """Decorator for function(model, basis, moments) that returns the states at the nodes.

    Both arrays are [element, component, cell, mode or node]. It may change the moments in place.
    """

    def register(function: Function) -> Function:
        class Custom(Intrusive):
            skips_constant_ends: ClassVar[bool] = False

            def closure(self, expansion: Expansion) -> Closure:
                return _Calling(expansion, function)

        Custom.__module__ = function.__module__
        register_method(name)(Custom)
        return function

    return register
