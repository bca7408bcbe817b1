"""Registration of a user's model, with checks that turn a mistake into a short error message."""

import inspect
import itertools
import math
import numbers
import re
import warnings
from collections import namedtuple
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from hyperuq.core.model import Model, Traits, define_model, methods_of
from hyperuq.errors import InputError
from hyperuq.flows.extensions import ExtendedModel
from hyperuq.flows.media import InMedium
from hyperuq.flows.stiff import after_source, speed_after_source
from hyperuq.flows.two_dimensions.swapped_axes import in_dimensions
from hyperuq.flows.user_calls import call, place_of
from hyperuq.jit.inlining import ABSENT, Class, Shared, member_for
from hyperuq.jit.rows import State, between
from hyperuq.jit.sources import is_foundation, is_ours, names_in, reached
from hyperuq.registry import MODELS, normalise

# For each method that `try_out` calls: how many states it takes, and what it returns.
_SIGNATURES = {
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
_NEEDED = ("flux", "wave_speed", "admissible")
_DOCUMENTED = {*_SIGNATURES, "to_conserved", "limit"}  # any other default is an internal hook
# A model may replace these internal methods under their names of release 0.2.
_RENAMED_HOOKS = {
    "pushed": "add_bed_slope_source",
    "entering": "flux_for_right_cell",
    "anchored": "restore_parameters",
    "rounded_in": "clip_round_off",
    "trusted": "limit_face_state",
    "beyond": "extrapolate_ghost",
    "from_stand_in": "convert_substitute",
    "end_flux": "boundary_flux",
    "at_boundary": "ghost_state",
    "sharp_flux": "high_order_flux",
    "safe_flux": "first_order_flux",
}
_OF_ANY_TUPLE = set(dir(namedtuple("Bare", "")))
_unsaved_classes = itertools.count()
_class_names: set[str] = set()


def register_model(
    name: str,
    *,
    conserved: Sequence[str],
    primitive: Sequence[str] | None = None,
    spatial: Sequence[str] = (),
) -> Callable[[Class], Class]:
    """Class decorator that makes a NamedTuple available as `model: {name: ...}`.

    `primitive` names what `to_primitive` returns. Those not conserved are the derived fields.
    `spatial` names the parameters that may vary in space and time.
    """

    def register(cls: Any) -> Any:
        _check_definition(cls, conserved, primitive)
        in_flux = _read_by_flux(cls, spatial)
        _name_uniquely(cls)
        defaults = {k: one for k, one in methods_of(ExtendedModel).items() if k not in _NEEDED}
        hooks = defaults | {old: defaults[new] for old, new in _RENAMED_HOOKS.items()}
        private = private_members(cls, hooks)
        own = _own_methods(cls) - (private.keys() & hooks.keys())
        for old in sorted(own & _RENAMED_HOOKS.keys()):
            setattr(cls, _RENAMED_HOOKS[old], getattr(cls, old))
            own.add(_RENAMED_HOOKS[old])
        traits = Traits(
            has_source="source" in own,
            source_raises_speed="source" in own and "after_source" not in own,
            reflects="reflect" in own,
            turns="turn" in own,
            has_waves="to_waves" in own,
            spatial=tuple(spatial),
            in_flux=in_flux,
            flow=InMedium if in_flux else None,
            built_in=False,
        )
        define_model(MODELS.add(name, cls), conserved, primitive, traits)(cls)
        if traits.source_raises_speed:
            defaults |= {"after_source": after_source, "speed_after_source": speed_after_source}
        defaults |= {"speed_between": _scalar_speed_between} if len(conserved) == 1 else {}
        for key in sorted(defaults.keys() - own):  # as their order enters the kernel cache's key
            setattr(cls, key, defaults[key])
        cls.provides = frozenset(own)
        if traits.turns:
            share_names(in_dimensions(cls, 2), private)
        share_names(cls, private)
        return cls

    return register


def _own_methods(cls: type) -> set[str]:
    """Return the names of the methods that a model defines itself, or inherits from user code.

    The defaults that a registered base class was given do not count. Nor does a base class's
    integration of its source, if a subclass has replaced that source.
    """
    given = {
        *methods_of(ExtendedModel).values(),
        after_source,
        speed_after_source,
        _scalar_speed_between,
    }
    own = {name for name, method in methods_of(cls).items() if method not in given}
    defined_by_base = [vars(base).keys() & own & {"source", "after_source"} for base in cls.__mro__]
    if next(filter(None, defined_by_base), None) == {"source"}:
        own -= {"after_source", "explicit_source_error"}
    return own


def _check_definition(cls: Any, conserved: Sequence[str], primitive: Sequence[str] | None) -> None:
    title = f"model {getattr(cls, '__qualname__', cls)}"
    if not (isinstance(cls, type) and issubclass(cls, tuple) and hasattr(cls, "_fields")):
        raise InputError(f"{title} must be a class derived from typing.NamedTuple")
    for names in (conserved, primitive or conserved):
        valid = not isinstance(names, str) and all(re.fullmatch(r"[A-Za-z]\w*", n) for n in names)
        if not (valid and names and len(set(names)) == len(conserved)):
            raise InputError(f"{title}: give one name for each field, such as ['u'], not {names!r}")
    for parameter in cls._fields:
        if normalise(parameter) == "name":
            raise InputError(f"{title}: a parameter cannot be called {parameter!r}, as a model is")
        if inspect.isfunction(getattr(cls, "_field_defaults", {}).get(parameter)):
            raise InputError(f"{title}: {parameter} is both a parameter and a method; rename one")
    own = [key for key in methods_of(cls) if key[0] != "_"]
    conversions = ["to_primitive", "to_conserved"] if primitive else []
    for needed in [*_NEEDED, *conversions]:
        if needed not in own:
            raise InputError(f"{title} has no method {needed}(self, u); it has {', '.join(own)}")
    if ("to_waves" in own) != ("from_waves" in own):
        raise InputError(f"{title} needs both to_waves and from_waves, or neither")


def _read_by_flux(cls: Any, spatial: Sequence[str]) -> tuple[str, ...]:
    """Return those of the parameters in `spatial` that more than the source reads."""
    if isinstance(spatial, str) or not {*spatial} <= {*cls._fields}:
        raise InputError(f"model {cls.__qualname__}: spatial must list some of {cls._fields}")
    methods = methods_of(cls)
    starts = methods.keys() & {*_NEEDED, "riemann_flux", "to_primitive"}
    read, pending = names_read(methods, starts), list(starts)
    while pending:  # `names_read` leaves out the methods that come from a built-in model
        if method := methods.pop(pending.pop(), None):
            pending += method.__code__.co_names
            read |= {*method.__code__.co_names}
    return tuple(name for name in spatial if name in read)


def _name_uniquely(cls: Any) -> None:
    """Give the class a unique __name__.

    Numba tells NamedTuples apart by that name, so two versions of a model must not share one.
    """
    _, in_plugin, version = cls.__module__.partition("hyperuq_plugin_")
    cls.__name__ += f"_{version if in_plugin else next(_unsaved_classes)}"
    if cls.__name__ in _class_names:  # an edit was undone, or was made in another file
        cls.__name__ += f"_{next(_unsaved_classes)}"
    _class_names.add(cls.__name__)


def private_members(cls: Any, hooks: Mapping[str, Callable[..., Any]]) -> dict[str, Any]:
    """Return the user's members of a class, except those that are meant to override a hook.

    A method may have the name of one of `hooks` by accident. Whether it overrides the hook is
    judged by its arguments, and by whether the user's other methods call it.
    """
    names = {name for name in dir(cls) if not name.startswith("__")} - _OF_ANY_TUPLE
    members = {name: member_for(cls.__module__, cls, name) for name in names}
    if hasattr(cls, "_is_model"):  # skip the data that it inherits from a base's registration
        members = {k: v for k, v in members.items() if k in vars(cls) or hasattr(v, "__get__")}
    methods = {name: one for name, one in members.items() if inspect.isfunction(one)}
    for name, method in list(methods.items()):
        if is_ours(method.__module__ or ""):
            del members[name], methods[name]
    read = names_read(methods, methods.keys() & _DOCUMENTED)
    for name in sorted(methods.keys() & hooks.keys()):
        fits = takes_the_arguments(methods[name], hooks[name])
        if name in _DOCUMENTED:
            # Without its `limit`, a model is only slower. So in doubt, it overrides nothing.
            replaces = name not in read or (fits and name != "limit")
        elif replaces := fits and name not in read:
            warnings.warn(
                f"model {cls.__qualname__}: {name} replaces an internal method of hyperuq; "
                "rename it unless that is meant",
                stacklevel=3,
            )
        if replaces:
            del members[name]
    return members


def names_read(methods: Mapping[str, Any], starts: Iterable[str]) -> set[str]:
    """Return the names used by the methods in `starts`, and by all that those call."""
    read: set[str] = set()
    pending = list(starts)
    while pending:
        for function in filter(inspect.isfunction, reached([methods[pending.pop()]])):
            if not is_foundation(function.__module__):
                new = set(names_in(function.__code__)) - read
                pending += new & methods.keys()
                read |= new
    return read


def takes_the_arguments(function: Callable[..., Any], of: Callable[..., Any]) -> bool:
    """Tell whether `function` accepts as many positional arguments as `of` has."""
    try:
        inspect.signature(function).bind(*inspect.signature(of).parameters)
    except TypeError:
        return False
    return True


def share_names(cls: Any, members: Mapping[str, Any]) -> None:
    """Let the user's code see its own members, where the library has set others of that name."""
    for name, member in members.items():
        ours = member_for(__name__, cls, name)
        if ours is not member or name.startswith("_"):  # the library tests for such names
            setattr(cls, name, Shared(member, ABSENT if ours is member else ours))


def _scalar_speed_between(model: Model, left: State, right: State) -> float:
    """Return the largest wave speed at five points from one scalar state to another.

    A nonconvex flux can be steepest between the two.
    """
    speed = max(model.wave_speed(left), model.wave_speed(right))
    for fraction in (0.25, 0.5, 0.75):
        speed = max(speed, model.wave_speed(between(left, right, fraction)))
    return speed


def try_out(model: Model, u: tuple[float, ...]) -> None:
    """Call each of the model's own methods on an admissible state, and check what it returns.

    The calls are in plain Python, so nothing is compiled.
    """
    for method, (count, returns) in _SIGNATURES.items():
        if method in model.provides and not is_ours(getattr(model, method).__module__):
            value = call(getattr(model, method), *[u] * count)
            if wanted := _mismatch(value, returns, len(u)):
                raise InputError(
                    f"{place_of(getattr(model, method))}: {method} must return {wanted}, "
                    f"but gave {value!r} for the state {u}"
                )
    probe = tuple(float(place + 1) for place in range(len(u)))
    if "turn" in model.provides and call(model.turn, call(model.turn, probe)) != probe:
        raise InputError(
            f"{place_of(model.turn)}: turn must exchange the components along x and y, "
            "so that turning twice changes nothing"
        )


def describe_compile_error(model: Model, error: Exception) -> str:
    """Return a short message with the user's line and the cause, picked out of Numba's report."""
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


def _mismatch(value: Any, returns: str, size: int) -> str | None:
    """Return a description of what a method should have returned, or None if the value fits."""
    if returns == "truth":
        return None if type(value).__name__ == "bool" else "True or False"
    if returns == "number":
        return None if isinstance(value, numbers.Real) and float(value) >= 0 else "a number >= 0"
    size = size**2 if returns == "matrix" else size
    fits = isinstance(value, tuple) and len(value) == size
    if fits and all(isinstance(entry, numbers.Real) and math.isfinite(entry) for entry in value):
        return None
    return f"a tuple of {size} finite numbers" if size > 1 else "a tuple of one number, as (f,)"
