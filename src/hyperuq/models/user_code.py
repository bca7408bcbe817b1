"""Checks of a user's model, so that a mistake gets a short message about the mistake."""

import inspect
import itertools
import math
import numbers
import re
import sys
import traceback
from collections.abc import Callable, Sequence
from typing import Any

from hyperuq.compiled.inlining import inline
from hyperuq.compiled.kernel import CompileError
from hyperuq.errors import BreakdownError, InputError, unknown
from hyperuq.runtime.sources import fingerprint, is_users, user_source

# For each method: how many states it takes, and what it returns.
_TRIALS = {
    "flux": (1, "state"),
    "wave_speed": (1, "number"),
    "admissible": (1, "truth"),
    "source": (1, "state"),
    "reflect": (1, "state"),
    "turn": (1, "state"),
    "to_primitive": (1, "state"),
    "to_waves": (2, "state"),
    "from_waves": (2, "state"),
    "entropy_variables": (1, "state"),
    "entropy_hessian": (1, "matrix"),
    "jacobian": (1, "matrix"),
    "inverse_b": (1, "number"),
    "max_time_step": (0, "number"),
    "riemann_flux": (2, "state"),
}
_unsaved_classes = itertools.count()
_class_names: set[str] = set()


def check_definition(cls: Any, conserved: Sequence[str], primitive: Sequence[str] | None) -> None:
    title = f"model {getattr(cls, '__qualname__', cls)}"
    if not (isinstance(cls, type) and issubclass(cls, tuple) and hasattr(cls, "_fields")):
        raise InputError(f"{title} must be a class derived from typing.NamedTuple")
    for names in (conserved, primitive or conserved):
        valid = not isinstance(names, str) and all(re.fullmatch(r"[A-Za-z]\w*", n) for n in names)
        if not (valid and names and len(set(names)) == len(conserved)):
            raise InputError(f"{title}: give one name for each field, such as ['u'], not {names!r}")
    own = [key for key, _ in inspect.getmembers(cls, inspect.isfunction) if key[0] != "_"]
    conversions = ["to_primitive", "to_conserved"] if primitive else []
    for needed in ["flux", "wave_speed", "admissible", *conversions]:
        if needed not in own:
            raise InputError(f"{title} has no method {needed}(self, u); it has {', '.join(own)}")
    if ("to_waves" in own) != ("from_waves" in own):
        raise InputError(f"{title} needs both to_waves and from_waves, or neither")
    for parameter in cls._fields:
        if parameter in ("name", "conserved", "primitive", "provides"):
            raise InputError(f"{title}: a parameter cannot be called {parameter!r}")


def check_spatial(cls: Any, spatial: Sequence[str]) -> None:
    read, pending = set(), ["flux", "wave_speed", "admissible", "riemann_flux", "to_primitive"]
    while pending:
        if (name := pending.pop()) not in read and inspect.isfunction(getattr(cls, name, None)):
            pending += getattr(cls, name).__code__.co_names
        read.add(name)
    for name in [spatial] if isinstance(spatial, str) else spatial:
        if name not in cls._fields or isinstance(spatial, str):
            raise InputError(f"model {cls.__qualname__}: spatial must list some of {cls._fields}")
        if name in read:
            raise InputError(
                f"model {cls.__qualname__}: {name} is not spatial, as more than the source reads it"
            )


def prepare_user_class(cls: Any) -> None:
    # Numba tells NamedTuples apart by __name__, so two versions of a model must not share one.
    saved = user_source(cls.__module__)
    cls.__name__ += f"_{fingerprint([cls.__module__]) if saved else next(_unsaved_classes)}"
    if cls.__name__ in _class_names:  # an edit was undone
        cls.__name__ += f"_{next(_unsaved_classes)}"
    _class_names.add(cls.__name__)
    seen: set[Callable[..., Any]] = set()
    pending = [member for member in vars(cls).values() if inspect.isfunction(member)]
    while pending:
        function = pending.pop()
        names = function.__code__.co_names
        found = [function.__globals__.get(name) for name in names]
        for module in found:  # grows, for a.b.helper(u)
            if inspect.ismodule(module) and is_users(module):
                members = [vars(module).get(name) for name in names]
                found += [new for new in members if not any(new is old for old in found)]
        for helper in filter(inspect.isfunction, found):
            home = helper.__module__
            if helper not in seen and (home == cls.__module__ or is_users(sys.modules.get(home))):
                pending.append(inline(helper))
                seen.add(helper)


def try_out(model: Any, u: tuple[float, ...]) -> None:
    """Call each of the model's own methods on an admissible state, in plain Python."""
    for method, (count, returns) in _TRIALS.items():
        if method in model.provides:
            value = call(getattr(model, method), *[u] * count)
            if wanted := _mismatch(value, returns, len(u)):
                raise InputError(
                    f"{_place(getattr(model, method))}: {method} must return {wanted}, "
                    f"but gave {value!r} for the state {u}"
                )
    probe = tuple(float(place + 1) for place in range(len(u)))
    if "turn" in model.provides and call(model.turn, call(model.turn, probe)) != probe:
        raise InputError(
            f"{_place(model.turn)}: turn must exchange the components along x and y, "
            "so that turning twice changes nothing"
        )


def call(function: Any, *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except (InputError, BreakdownError, CompileError):
        raise
    except Exception as error:
        raise InputError(f"{describe(error, _place(function))} (in {function.__name__})") from error


def describe(error: BaseException, fallback: str) -> str:
    """Name the user's line that raised the error."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if fallback.startswith(frame.filename)]
    place = f"{own[-1].filename}, line {own[-1].lineno}" if own else fallback
    cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    if isinstance(error, AttributeError) and hasattr(error.obj, "_fields"):
        cause = unknown("parameter", error.name, error.obj._fields)  # type: ignore[attr-defined]
    return f"{place}: {cause}"


def describe_compile_error(model: Any, error: Exception) -> str:
    """Pick the user's line and the cause out of Numba's report."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    file = model.flux.__code__.co_filename
    name = re.escape(re.split(r"[\\/]", file)[-1])
    line = re.search(rf'{name}", line (\d+)', text) or re.search(rf"{name} \((\d+)\)", text)
    before = text[: line.start()] if line else text
    causes = re.findall(
        r"(?:Untyped global|Unknown attribute|Use of unsupported|Cannot unify|Can't unify"
        r"|No implementation of function|Invalid use|NRT required|The use of|Unsupported).*",
        before,
    )
    cause = causes[-1] if causes else text.strip().splitlines()[0]
    return (
        f"{file}{f', line {line[1]}' if line else ''}: the model cannot be compiled "
        f"({cause[:160].rstrip(': ')}). Its methods may use numbers, tuples, if, for and the math "
        "module, but no lists or arrays"
    )


def _place(function: Any) -> str:
    return f"{function.__code__.co_filename}, line {function.__code__.co_firstlineno}"


def _mismatch(value: Any, returns: str, size: int) -> str | None:
    if returns == "truth":
        return None if type(value).__name__ == "bool" else "True or False"
    if returns == "number":
        return None if isinstance(value, numbers.Real) and float(value) >= 0 else "a number >= 0"
    size = size**2 if returns == "matrix" else size
    fits = isinstance(value, tuple) and len(value) == size
    if fits and all(isinstance(entry, numbers.Real) and math.isfinite(entry) for entry in value):
        return None
    return f"a tuple of {size} finite numbers" if size > 1 else "a tuple of one number, as (f,)"
