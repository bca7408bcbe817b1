"""Evaluate a problem's formulas as the initial states and tables that the solver starts from.

Throughout, points[variable, sample] are values of the uncertain inputs, and `places` are
coordinates in space, one array for each axis.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import ClassVar

import numpy as np

from hyperuq.core.grid import Grid2D, Mesh
from hyperuq.core.model import Model, needs_of
from hyperuq.core.pointwise import pointwise, wave_speeds
from hyperuq.errors import InputError, NotApplicableError, listed, within
from hyperuq.flows.data.averaging import are_smooth, cell_averages, planar_averages
from hyperuq.flows.data.bounds import tree_key
from hyperuq.flows.data.constant_cells import constant_cells
from hyperuq.flows.data.draws import Draw, Formula, Inputs, coordinates
from hyperuq.flows.data.knots import Timing
from hyperuq.flows.data.parts import series_in, split
from hyperuq.flows.data.walls import Walls, cell_of
from hyperuq.flows.user_calls import call
from hyperuq.jit.rows import Array

_PIECES_OF_A_MAP = 2**17  # subcells in all: a map has detail within a cell, and is averaged once


@dataclass(frozen=True)
class Data:
    """The formulas of a problem: its initial data, parameters, boundary values and walls.

    A parameter that varies is "carried": it follows the fields as a further component of the
    state.
    """

    model: Model  # with typical values for the parameters that vary
    system: (
        Model  # the model extended by the carried parameters; the model itself if there are none
    )
    joint: Inputs
    initial: Mapping[str, Formula]  # by field
    parameters: Mapping[str, Formula] = field(default_factory=dict)  # those that are carried
    boundary: tuple[Mapping[str, Formula], ...] = ({}, {})
    final_time: float = 0.0
    check_parameter: Callable[[str, Array], None] = lambda name, values: None
    walls: Walls | None = None
    no_data: Walls | None = None  # the part of the walls where a raster has no data
    _kept: dict[object, Array] = field(default_factory=dict)

    # The leading parameters that initial formulas may use by name. They cannot vary in time.
    shown: ClassVar[tuple[str, ...]] = ()

    @property
    def spatial(self) -> set[str]:
        """Return the names through which a formula can vary in space."""
        return {*"xy"[: len(self.joint.extents)], *self.joint.random_fields}

    @property
    def in_time(self) -> list[str]:
        """Return the names of the parameters that vary in time."""
        time_names = {"t"} - {*self.joint.inputs}
        return [name for name, formula in self.parameters.items() if formula.used & time_names]

    @property
    def forced(self) -> list[str]:
        """Return the names of the parameters that a run must update before each time step."""
        return self.in_time

    @property
    def in_run(self) -> dict[str, Formula]:
        """Return the formulas that are evaluated during a run, by their problem keys."""
        return {f"model.{name}": self.parameters[name] for name in self.in_time}

    @property
    def has_supply(self) -> bool:
        """Tell whether the solution can grow by what a boundary or a forcing brings in."""
        return any([*self.boundary, self.forced])

    def with_inflows(self, inflows: Mapping[str, tuple[Formula, Formula]]) -> "Data":
        """Return the data with these inflows, each a rate and a region, if the model takes any."""
        raise NotApplicableError(
            f"inflows: bring water, which the model {self.model.name} does not have"
        )

    def check_on(self, grid: Mesh) -> None:
        """Raise the errors that a run on this grid would, besides those of the initial states."""

    @cached_property
    def timing(self) -> Timing:
        """Return the `Timing` of those parts of the formulas `in_run` that depend on time only."""
        formulas = self.in_run.items()
        series = [
            (key, part, 0)
            for key, formula in formulas
            for part in series_in(formula, self.spatial) or [formula]  # to check a steady inflow
        ]
        return Timing(series, self.joint, self.final_time)

    def open_places(self, grid: Mesh) -> list[Array]:
        """Return the cell centres. A solid cell gets the centre of the nearest open cell."""
        return [at[self.walls.on(grid).nearest] if self.walls else at for at in grid.places]

    @property
    def keys(self) -> list[str]:
        """Return the problem key of each row of `given`, such as "initial.density"."""
        return [
            *(f"initial.{one}" for one in self.initial),
            *(f"model.{k}" for k in self.parameters),
        ]

    def varies_along(self, axis: int, *groups: Mapping[str, Formula]) -> bool:
        """Tell whether any of these formulas may vary along the axis."""
        used = {name for group in groups for one in group.values() for name in one.used}
        return bool(used & {"xy"[axis], *self.joint.random_fields})

    def given(self, points: Array, *places: Array) -> Array:
        """Evaluate the initial fields, as the user wrote them, and then the carried parameters.

        The result is [field or parameter, sample, cell].
        """
        outside_walls = self.walls.outside(places) if self.walls else places
        return self._given(Draw(self.joint, points).at(np.arange(points.shape[1]), *outside_walls))

    def _given(self, draw: Draw, **maps: Array) -> Array:
        count, at = len(self.initial), coordinates(draw.places)
        given = np.empty((count + len(self.parameters), len(draw.samples), at["x"].shape[-1]))
        for row, (name, formula) in zip(given[count:], self.parameters.items(), strict=True):
            with within(f"model.{name}"):
                row[:] = formula(draw, **at, **maps, t=np.zeros(()))
                self.check_parameter(name, row)
        parameters = dict(zip(self.shown, given[count:], strict=False))
        for row, (name, formula) in zip(given, self.initial.items(), strict=False):
            with within(f"initial.{name}"):
                row[:] = formula(draw, **at, **parameters)
        return given

    def as_fields(self, given: Array) -> tuple[tuple[str, ...], Array]:
        """Return the names and values of the initial fields, in terms of the model's own fields.

        A subclass converts a substitute for the first field here, such as the surface to the
        depth.
        """
        return tuple(self.initial), given

    def to_conserved(self, given: Array) -> Array:
        """Convert any mix of conserved and primitive fields to conserved ones, in field order.

        A single state is converted in plain Python, because checking a problem must compile
        nothing.
        """
        model, (names, given), count = self.model, self.as_fields(given), len(self.initial)
        if names == model.conserved:
            return given

        def convert(name: str, state: Array) -> Array:
            if state.ndim > 1:
                return pointwise(self.system, name, state)
            return call(getattr(self.model_with(state), name), tuple(state[:count]))

        u, w = np.array(given), np.array(given)
        if names == model.primitive:
            u[:count] = convert("to_conserved", w)[:count]
            return u
        for i, name in enumerate(names):
            if name == model.conserved[i]:
                w[i] = convert("to_primitive", u)[i]
            else:
                u[i] = convert("to_conserved", w)[i]
        return u

    def states_at(self, points: Array, *places: Array) -> Array:
        """Return the initial states[component, sample, cell] at these places.

        A state that is not admissible raises an InputError.
        """
        draw = Draw(self.joint, points).at(np.arange(points.shape[1]), *places)
        return self._states(draw, self._given(draw))

    def _states(self, draw: Draw, given: Array) -> Array:
        states = self.to_conserved(given)
        admissible = np.isfinite(wave_speeds(self.system, states))
        if not (admissible.all() and np.isfinite(states).all()):
            row, cell = np.argwhere(~(admissible & np.isfinite(states).all(axis=0)))[0]
            place = [np.broadcast_to(one, admissible.shape)[row, cell] for one in draw.places]
            raise self.refusal(given[:, row, cell], place, draw.points[:, draw.samples[row]])
        return states

    def averages(self, points: Array, grid: Mesh, more: int = 0) -> Array:
        """Return the cell averages of the states, then those of the first `more` rows of `given`.

        The parts of a parameter that come from a map, such as a raster, are averaged once for all
        samples.
        """
        draw, parameters, maps = Draw(self.joint, points, *grid.shape[::-1]), {}, dict[str, Array]()
        for name, formula in self.parameters.items():
            parameters[name] = formula
            if formula.maps and isinstance(grid, Grid2D):
                moving = {*self.joint.inputs, "t"}
                parameters[name], parts = split(formula, {"x", "y"}, moving, name + "#")
                with within(f"model.{name}"):
                    maps |= {key: self.average(one, draw, grid)[0] for key, one in parts.items()}
        without_maps = replace(self, parameters=parameters)

        def states(samples: Array, *places: Array) -> Array:
            view, cells = draw.at(samples, *places), cell_of(grid, places) if maps else 0
            given = without_maps._given(view, **{key: one[cells] for key, one in maps.items()})
            found = self._states(view, given)
            return np.concatenate([found, given[:more]]) if more else found

        varies = [self.varies_along(axis, self.initial, parameters) for axis in range(2)]
        if maps and not any(varies):
            return states(draw.samples, *self.open_places(grid))
        if maps or not all(varies) or self.walls or not isinstance(grid, Grid2D):
            return self._averaged(states, len(draw.samples), grid, [True] * 2 if maps else varies)
        formulas = *self.initial.values(), *parameters.values()
        return planar_averages(
            states, len(draw.samples), grid, constant_cells(formulas, draw, grid)
        )

    def smooth_cells(self, points: Array, grid: Mesh) -> Array:
        """Return a mask[sample, cell] of the cells in which the data are smooth."""
        solids = self.walls.on(grid) if self.walls else None

        def given(*places: Array) -> Array:
            outside_walls = solids.for_averages(places) if solids else places
            return self._given(
                Draw(self.joint, points).at(np.arange(points.shape[1]), *outside_walls)
            )

        return are_smooth(given, grid)

    def average(self, formula: Formula, draw: Draw, grid: Mesh) -> Array:
        """Return a formula's cell averages[sample, cell], with one row if it uses no input."""

        def values(samples: Array, *places: Array) -> Array:
            found = formula(draw.at(samples, *places), **coordinates(places))
            return np.broadcast_to(found, (1, len(samples), places[0].shape[-1]))

        varies = [self.varies_along(axis, {"": formula}) for axis in range(2)]
        if formula.used & {*self.joint.inputs}:
            return self._averaged(values, len(draw.samples), grid, varies)[0]
        key = tree_key(formula.tree), grid.shape, bool(self.walls)
        pieces = int(np.clip(np.sqrt(_PIECES_OF_A_MAP / grid.cells), 1, 8)) if formula.maps else 1
        return self.once(key, partial(self._averaged, values, 1, grid, varies, pieces))[0]

    def once(self, key: object, make: Callable[[], Array]) -> Array:
        """Return make(), which is cached for all batches of samples."""
        if key not in self._kept:
            self._kept[key] = make()
        return self._kept[key]

    def _averaged(
        self,
        data: Callable[..., Array],
        samples: int,
        grid: Mesh,
        varies: list[bool],
        pieces: int = 1,
    ) -> Array:
        """Return the cell averages[component, sample, cell] of data(sample, *places).

        Data that vary along one axis only are averaged in 1-D. In 2-D, each cell is divided into
        `pieces` subcells along each axis.
        """
        solids = self.walls.on(grid) if self.walls and any(varies) else None

        def values(sample: Array, *places: Array) -> Array:
            return data(sample, *(solids.for_averages(places) if solids else places))

        if isinstance(grid, Grid2D) and (solids or all(varies)):
            fine = Grid2D(*(axis._replace(cells=pieces * axis.cells) for axis in grid))
            found = planar_averages(values, samples, fine, np.zeros(fine.cells, bool))
            blocks = found.reshape(*found.shape[:2], grid.shape[0], pieces, -1, pieces)
            return blocks.mean(axis=(3, 5)).reshape(*found.shape[:2], -1) if pieces > 1 else found
        along = int(isinstance(grid, Grid2D) and varies[1])
        axis = grid.axes[along]

        def on_axis(sample: Array, place: Array) -> Array:
            others = [np.full_like(place, one.centres[0]) for one in grid.axes]
            return values(sample, *others[:along], place, *others[along + 1 :])

        found = cell_averages(on_axis, samples, axis.centres - axis.width() / 2, axis.width())
        copies = grid.cells // axis.cells
        return np.repeat(found, copies, axis=-1) if along else np.tile(found, copies)

    def refusal(self, given: Array, at: Sequence[float], point: Array) -> InputError:
        """Return the error that reports an inadmissible initial state, and where it occurs."""
        need = needs_of(self.model) if np.isfinite(given).all() else "not all finite"
        values = listed([*self.initial, *self.parameters], given)
        place = ", ".join(filter(None, [listed("xy"[: len(at)], at), self.described(point)]))
        return InputError(f"initial: {values} at {place} is not admissible: {need}")

    def described(self, point: Array) -> str:
        """Return the values of the first few scalar inputs as text, for a message."""
        draw = Draw(self.joint, point[:, None])
        names = [name for name in draw if name not in self.joint.random_fields][:16]
        return listed(names, [draw[name].item() for name in names])

    def model_with(self, state: Array) -> Model:
        """Return the model with the parameters that state[component, ...] carries.

        It is meant for plain Python and NumPy, not for compiled code.
        """
        carried = self.system.traits.carried
        return self.model._replace(**dict(zip(carried, state[len(self.initial) :], strict=True)))
