"""Models whose parameters differ from sample to sample, or from cell to cell.

The parameters are carried as further components of the state, with zero flux. The model of this
augmented state is called the system. So every scheme, boundary and array of states works
unchanged, and a model with constant parameters pays nothing.
"""

import inspect
import math
from functools import cache
from typing import Any, NamedTuple

from hyperuq.core.hooks import zeros
from hyperuq.core.model import Model, define_model, methods_of
from hyperuq.flows.extensions import ExtendedModel
from hyperuq.flows.two_dimensions.swapped_axes import partner
from hyperuq.jit.rows import Code, State, Value, intrinsic, plus, state_kind


@intrinsic(lambda system, u: system[0](system, u))
def model_at(code: Code, system: Value, u: Value) -> Value:
    """Return the system's underlying model, with the parameter values that u carries."""
    kind, model = code.signature.args[0], code.builder.extract_value(system, 0)
    for name, value in zip(
        kind.instance_class.traits.carried[::-1], code.floats(1)[::-1], strict=False
    ):
        model = code.builder.insert_value(model, value, kind[0].fields.index(name))
    return model


@intrinsic(
    lambda system, u: state_kind(len(u) - len(system.instance_class.traits.carried))(system, u)
)
def own_fields(code: Code, system: Value, u: Value) -> Value:
    """Return the underlying model's state: u without its parameters."""
    return code.returning(code.floats(1)[: len(code.signature.return_type)])


@intrinsic(lambda start, rest: rest(start, rest))
def with_fields(code: Code, start: Value, rest: Value) -> Value:
    """Return `rest`, with its first components replaced by those of `start`."""
    first = code.floats(0)
    return code.returning(first + code.floats(1)[len(first) :])


@intrinsic(lambda system, u: u(system, u))
def _exchanged(code: Code, system: Value, u: Value) -> Value:
    """Return the state with its parameters for x and y swapped."""
    names, values = code.signature.args[0].instance_class.conserved, code.floats(1)
    return code.returning([values[names.index(partner(name, names))] for name in names])


class System(ExtendedModel):
    """The methods of a system, which call the underlying model with the state's parameters."""

    def flux(self, u: State) -> State:
        return with_fields(model_at(self, u).flux(own_fields(self, u)), zeros(u))

    def source(self, u: State) -> State:
        return with_fields(model_at(self, u).source(own_fields(self, u)), zeros(u))

    def riemann_flux(self, left: State, right: State) -> State:
        flux = model_at(self, left).riemann_flux(own_fields(self, left), own_fields(self, right))
        return with_fields(flux, zeros(left))

    def wave_speed(self, u: State) -> float:
        return model_at(self, u).wave_speed(own_fields(self, u))

    def top_speed(self, u: State) -> float:
        return model_at(self, u).top_speed(own_fields(self, u))

    def turn(self, u: State) -> State:
        return with_fields(model_at(self, u).turn(own_fields(self, u)), _exchanged(self, u))

    def to_waves(self, w: State, change: State) -> State:
        return with_fields(
            model_at(self, w).to_waves(own_fields(self, w), own_fields(self, change)), change
        )

    def from_waves(self, w: State, strengths: State) -> State:
        return with_fields(
            model_at(self, w).from_waves(own_fields(self, w), own_fields(self, strengths)),
            strengths,
        )

    def limited_slope(self, w: State, back: State, forth: State, limiter: Any) -> State:
        states = own_fields(self, w), own_fields(self, back), own_fields(self, forth)
        slope = model_at(self, w).limited_slope(states[0], states[1], states[2], limiter)
        return with_fields(slope, limiter.slope(back, forth))

    def predicted_face(self, w: State, slope: State, side: float, ratio: float) -> State:
        face = model_at(self, w).predicted_face(
            own_fields(self, w), own_fields(self, slope), side, ratio
        )
        return with_fields(face, plus(w, side, slope))

    def reachable_speed(self, u: State) -> float:
        return model_at(self, u).reachable_speed(own_fields(self, u))

    def shock_strength(self, left: State, right: State) -> float:
        return model_at(self, left).shock_strength(own_fields(self, left), own_fields(self, right))

    def speed_between(self, left: State, right: State) -> float:
        return model_at(self, left).speed_between(own_fields(self, left), own_fields(self, right))

    def admissible(self, u: State) -> bool:
        return model_at(self, u).admissible(own_fields(self, u))

    def to_primitive(self, u: State) -> State:
        return with_fields(model_at(self, u).to_primitive(own_fields(self, u)), u)

    def to_conserved(self, w: State) -> State:
        return with_fields(model_at(self, w).to_conserved(own_fields(self, w)), w)

    def reflect(self, u: State) -> State:
        return with_fields(model_at(self, u).reflect(own_fields(self, u)), u)

    def clip_round_off(self, u: State) -> State:
        """Return u, moved back into the admissible set if round-off has taken it out."""
        return with_fields(model_at(self, u).clip_round_off(own_fields(self, u)), u)

    def restore_parameters(self, moved: State, u: State) -> State:
        """Return the fields of `moved` with the parameters of u, which no transport may change."""
        return with_fields(own_fields(self, moved), u)

    def after_source(self, u: State, moved: State, dt: float, age: float) -> State:
        model = model_at(self, moved)
        return with_fields(
            model.after_source(own_fields(self, u), own_fields(self, moved), dt, age), moved
        )

    def speed_after_source(self, u: State, dt: float) -> float:
        """Return the wave speed that the source brings about, or infinity if dt is too long.

        The model's `max_time_step` depends on its parameters, so it is enforced here.
        """
        model = model_at(self, u)
        if dt > model.max_time_step():
            return math.inf
        return model.speed_after_source(own_fields(self, u), dt)

    def ghost_state(self, inside: State, wanted: State, prescribed: Any) -> State:
        model = model_at(self, inside)
        return with_fields(
            model.ghost_state(own_fields(self, inside), own_fields(self, wanted), prescribed),
            inside,
        )

    def boundary_flux(
        self, flux: State, ghost: State, edge: State, prescribed: Any, ratio: float
    ) -> State:
        states = own_fields(self, flux), own_fields(self, ghost), own_fields(self, edge)
        return with_fields(model_at(self, edge).boundary_flux(*states, prescribed, ratio), flux)


def carrying(model: Model, carried: tuple[str, ...], mixins: tuple[type, ...] = ()) -> Model:
    """Return the system whose states carry these parameters; the model itself if there are none.

    `mixins` are mixin classes. Their methods replace those of `System`, and their `renamed`
    gives the carried parameters other names as primitive fields.
    """
    inner: Any = type(model)
    return _system_class(inner, carried, mixins)(model) if carried else model


@cache
def _system_class(inner: Any, carried: tuple[str, ...], mixins: tuple[type, ...]) -> Any:
    """Create the class of the system around the model class `inner`."""
    name = "_".join([inner.__name__, *(f"{inner._fields.index(key)}{key}" for key in carried)])
    make: Any = NamedTuple
    cls = globals()[name] = make(name, [("model", Any)])  # where the kernel cache finds it again
    members: dict[str, Any] = methods_of(System) | {
        k: v for one in mixins for k, v in vars(one).items()
    }
    for key, method in members.items():
        if inspect.isfunction(method):
            setattr(cls, key, method)
    has_source = inner.traits.has_source or any("source" in vars(one) for one in mixins)
    traits = inner.traits._replace(carried=carried, has_source=has_source)
    if {*carried} & {*inner.conserved, *inner.primitive}:  # a parameter has the name of a field
        carried = tuple(f"_{key}" for key in carried)
    primitive = inner.primitive + tuple(members.get("renamed", {}).get(key, key) for key in carried)
    return define_model(inner.name, inner.conserved + carried, primitive, traits)(cls)
