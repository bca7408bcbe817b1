"""Closures of one's own: a Python function from moments to states, registered as a method."""

import inspect
import typing
import warnings
from collections.abc import Callable
from functools import cache
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from numba import typeof
from numba.extending import typeof_impl
from pydantic import BeforeValidator, create_model

from hyperuq.core.galerkin.expansion import Expansion
from hyperuq.core.galerkin.hsg import Limited
from hyperuq.core.galerkin.loop import Closure
from hyperuq.core.grid import GHOSTS
from hyperuq.core.model import Model
from hyperuq.core.pointwise import OPERATIONS, pointwise
from hyperuq.errors import InputError
from hyperuq.flows.user_calls import call
from hyperuq.jit.inlining import Function
from hyperuq.jit.rows import Array
from hyperuq.settings import Word, read_number
from hyperuq.solver.intrusive import Intrusive
from hyperuq.uq.method import register_method

_NUMBERS = ("wave_speed", "admissible", "inverse_b", "limit")  # methods that return one number
_MATRICES = ("jacobian", "entropy_hessian")


class Step(NamedTuple):
    """What a closure gets as its argument `step`."""

    time: float  # at the start of the step that the states are for
    dt: float  # of the last step, and 0 before the first
    dx: float  # in 2-D, the smaller of the two cell widths
    record_theta: Callable[[Array], None]  # takes theta[element, cell], for the limiter table


class _UsersMethod(Intrusive):
    """The options that every user's closure has."""

    statistics: Annotated[Literal["collocation", "own"], Word] = "own"
    record_theta: bool = False


def register_closure(name: str) -> Callable[[Function], Function]:
    """Decorator for function(model, basis, moments) that returns the states at the nodes.

    Both arrays are [element, component, cell, mode or node]. It may change the moments in place.
    Its further arguments with defaults are the method's options. One called `step` gets a `Step`.
    """

    def register(function: Function) -> Function:
        further = list(inspect.signature(function).parameters.values())[3:]
        takes_step = any(one.name == "step" and one.default in (one.empty, None) for one in further)
        options = _options_of(function, [p for p in further if p.name != "step" or not takes_step])

        class Custom(_UsersMethod):
            def closure(self, expansion: Expansion) -> Closure:
                given = {key: getattr(self, key) for key in options}
                return _UsersClosure(expansion, function, given, takes_step, self.record_theta)

        module = function.__module__
        register_method(name)(create_model(name, __base__=Custom, __module__=module, **options))
        return function

    return register


def _options_of(function: Callable[..., Any], further: list[inspect.Parameter]) -> dict[str, Any]:
    """Return pydantic's fields for those arguments whose defaults a problem file could give."""
    options: dict[str, Any] = {}
    for one in further:
        if one.kind in (one.VAR_POSITIONAL, one.VAR_KEYWORD):
            continue
        if one.default is one.empty:
            raise InputError(f"closure {function.__name__}: its option {one.name} needs a default")
        if not isinstance(one.default, bool | int | float | str | None) or one.name[0] == "_":
            continue
        if one.name in _UsersMethod.model_fields or hasattr(_UsersMethod, one.name):
            warnings.warn(
                f"closure {function.__name__}: {one.name} is a name of the method's own, so the "
                "argument keeps its default; rename it to make it an option",
                stacklevel=3,
            )
            continue
        options[one.name] = _type_of(function, one), one.default
    return options


def _type_of(function: Callable[..., Any], argument: inspect.Parameter) -> Any:
    """Return an option's annotation, or else the type of its default."""
    kind: Any = {int: int | float, type(None): Any}.get(
        type(argument.default), type(argument.default)
    )
    if argument.annotation is not argument.empty and not isinstance(argument.annotation, str):
        kind = argument.annotation
    is_number = type(argument.default) in (int, float) or {int, float} & {*typing.get_args(kind)}
    return Annotated[kind, BeforeValidator(read_number)] if is_number else kind


class _UsersClosure(Limited):
    """A closure that calls a user's function. From `Limited` it takes only the diagnostics."""

    remedy = "The closure must return admissible states."

    def __init__(
        self,
        e: Expansion,
        function: Callable[..., Any],
        options: dict[str, Any],
        takes_step: bool,
        record: bool,
    ) -> None:
        super().__init__(e, record=record)
        self.function, self.options, self.takes_step = function, options, takes_step
        model: Any = e.setup.model
        self.model, self.has_theta = _for_arrays(model.__class__)(*model), False
        e.skip_constant_regions = False

    def close(self) -> float:
        e = self.expansion
        self.theta.fill(0)
        step = Step(e.time, e.last_step[1], e.setup.finest.width(), self._record_theta)
        keywords = self.options | ({"step": step} if self.takes_step else {})
        moments = e.moments[:, :, GHOSTS:-GHOSTS]
        target = e.states[:, : moments.shape[1], GHOSTS:-GHOSTS]
        states = call(self.function, self.model, e.basis, moments, **keywords)
        if np.shape(states) != target.shape:
            raise InputError(
                f"the closure {self.function.__name__} must return states[element, component, "
                f"cell, node] of shape {target.shape}, not {np.shape(states)}"
            )
        target[:] = states
        return float(e.node_speeds().max())

    def _record_theta(self, theta: Array) -> None:
        own, theta = self.theta[:, GHOSTS:-GHOSTS], np.asarray(theta, float)
        if theta.shape != own.shape or not ((theta >= 0) & (theta <= 1)).all():
            raise InputError(
                f"the closure {self.function.__name__} must give record_theta an array "
                f"[element, cell] of shape {own.shape}, with values from 0 to 1"
            )
        own[:], self.has_theta = theta, True

    def report(self) -> dict[str, Any]:
        return super().report() if self.has_theta else {}


@cache
def _for_arrays(cls: Any) -> Any:
    """Return a subclass of a model, whose documented methods take tuples of arrays, and broadcast.

    Numba sees the model's own class in it, so that a compiled closure can call the methods too.
    """
    methods = {
        name: _broadcasting(cls, name)
        for name in OPERATIONS.keys() - {"speed", "reachable_speed"}
        if inspect.isfunction(inspect.getattr_static(cls, name, None))
    }
    subclass = type(f"{cls.__name__}_for_arrays", (cls,), methods | {"__slots__": ()})
    typeof_impl.register(subclass, lambda model, _: typeof(cls(*model)))
    return subclass


def _broadcasting(cls: Any, name: str) -> Callable[..., Any]:
    """Return the method that applies the compiled one of this name to arrays of states."""

    def method(self: Model, *states: Any) -> Any:
        model, count = cls(*self), len(cls.conserved)  # type: ignore[misc]
        if any(len(u) != count or any(map(np.iscomplexobj, u)) for u in states):
            return getattr(model, name)(*states)  # kernels take neither
        fields = np.array(np.broadcast_arrays(*(field for u in states for field in u)))
        size = 1 if name in _NUMBERS else count**2 if name in _MATRICES else count
        others = fields[count:] if len(states) > 1 else None
        result = pointwise(model, name, fields[:count], size, others)
        if name == "admissible":
            return result[0] > 0
        return result[0] if name in _NUMBERS else tuple(result)

    return method
