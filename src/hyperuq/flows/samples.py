"""Deterministic runs of a batch of samples, and the error message if one of them fails.

A 1-D sample that is symmetric about the middle of the domain is solved on one half only.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hyperuq.core.grid import PERIODIC, PRESCRIBED, REFLECTING, Grid1D, Mesh, grid_of
from hyperuq.core.model import CHECK_THE_MODEL
from hyperuq.core.pointwise import all_fields, pointwise
from hyperuq.core.time_step import STALL_FRACTION
from hyperuq.errors import BreakdownError, InputError
from hyperuq.flows.data.states import Data
from hyperuq.flows.flow import Flow
from hyperuq.flows.quantities.accumulators import Accumulators
from hyperuq.flows.quantities.evaluator import NoQuantities
from hyperuq.flows.time_loop import (
    BAD_BOUNDARY,
    CANCELLED,
    FINISHED,
    INADMISSIBLE,
    allocate_state_1d,
    run_time_loop,
)
from hyperuq.flows.two_dimensions.stages import allocate_staged_states_2d
from hyperuq.flows.two_dimensions.state_2d import allocate_states_2d
from hyperuq.jit.rows import Array, Arrays, State
from hyperuq.jit.workers import Workers

_CELLS_FOR_A_THREAD = 1024  # with fewer, threads mostly wait for each other
_ROUND_OFF = 1e-12  # the relative difference allowed between a state and its mirror image
_TRIALS = 40  # random states on which a user's model is tested for mirror symmetry
_FEWEST_CELLS = 64  # with fewer, the test for symmetry costs as much as it saves


def run_samples(flow: Flow, workers: Workers, points: Array) -> tuple[Array, Array]:
    """Run the flow at each of points[input, sample].

    Return values[field, sample, row, cell], and the number of time steps of each sample.
    """
    model, grid, initial = flow.system, flow.grid, flow.initial_states(points)
    accumulators = Accumulators(flow, points) if flow.records else None
    symmetric = _symmetric_samples(flow.data, grid, initial) & (
        flow.is_simple_1d and not accumulators
    )
    run = partial(_run, flow, workers, accumulators.evaluator if accumulators else NoQuantities())
    if symmetric.any():
        assert isinstance(grid, Grid1D)
        half, rest, steps = grid.cells // 2, ~symmetric, np.zeros(len(symmetric), int)
        results = np.empty((*initial.shape[:2], len(flow.times), grid.cells))
        if rest.any():
            results[:, rest], steps[rest] = run(grid, points[:, rest], initial[:, rest])
        right = grid._replace(start=0.5 * (grid.start + grid.end), cells=half, left=REFLECTING)
        right_results, steps[symmetric] = run(
            right, points[:, symmetric], initial[:, symmetric, half:]
        )
        results[:, symmetric, :, half:] = right_results
        results[:, symmetric, :, :half] = pointwise(model, "reflect", right_results)[..., ::-1]
    else:
        results, steps = run(grid, points, initial)
    values = flow.with_speed(all_fields(model, flow.filled(results)))
    flow.finish(values := accumulators.in_front_of(values) if accumulators else values)
    return values, steps


def _run(
    flow: Flow, workers: Workers, evaluator: Any, grid: Mesh, points: Array, initial: Array
) -> Arrays:
    """Run the time loop, and return results[component, sample, time, cell] and the step counts.

    Raise an error if a sample fails. If `evaluator` is None, this is a trial run for `_advice`,
    and its own error gets no advice.
    """
    model, times, traits = flow.system, flow.times, flow.scheme.traits
    results = np.empty((*initial.shape[:2], len(times), grid.cells))
    taken = np.zeros(initial.shape[1], int)
    step_times = times[:0] if flow.step_times is None else flow.step_times
    if flow.step_times is not None:  # a sample takes shorter steps only where it would be unstable
        grid = grid_of(grid.axes, cfl=1.0)
    threads = min(workers.team_size, max(grid.cells // _CELLS_FOR_A_THREAD, 1))
    if isinstance(grid, Grid1D) and flow.is_simple_1d:
        spaces: list[Any] = [allocate_state_1d(model, grid, traits.work_arrays)]
    else:
        forcing, threads = flow.forcing(points, grid), threads ** (flow.dimensions - 1)
        make = allocate_staged_states_2d if flow.has_stages else allocate_states_2d
        spaces = make(model, grid, flow.solids, forcing, traits, threads)
    stall = flow.stall_limits(STALL_FRACTION)
    boundaries, quantities = (
        flow.boundary_conditions(points, grid, initial),
        evaluator or NoQuantities(),
    )
    with workers.signals() as signals:
        rest = (np.ascontiguousarray(initial), times, step_times, stall, results, taken, signals)
        status, sample, steps, cell = workers.as_team(
            lambda space: run_time_loop(
                model,
                flow.stepper,
                boundaries.copy_for_thread(),
                quantities.copy_for_thread(),
                space,
                rest,
            ),
            spaces,
        )
    if status == BAD_BOUNDARY:
        raise flow.bad_boundary(steps, flow.described(points[:, sample]))
    if status != FINISHED:
        what = f"stalls at step {steps + 1}: the time step has collapsed"
        if status == CANCELLED:
            what = "was cancelled"
        if status == INADMISSIBLE:
            place = flow.at_cell(cell + flow.grid.cells - grid.cells)
            what = f"leaves the admissible set in step {steps}, {place}"
            what += _advice(flow, workers, points[:, [sample]]) if evaluator is not None else ""
        inputs = flow.described(points[:, sample]) or "no uncertain input"
        raise BreakdownError(f"the run with {inputs} {what}", steps)
    return results, taken


def _advice(flow: Flow, workers: Workers, point: Array) -> str:
    """Return advice for a failed run: half the CFL number, but only if a trial shows it to help."""
    cfl = flow.grid.axes[0].cfl / 2
    grid = grid_of(flow.grid.axes, cfl=cfl)
    shorter = replace(flow, grid=grid, step_times=None)
    try:
        _run(shorter, workers, None, grid, point, flow.initial_states(point))
    except (BreakdownError, InputError):
        return "" if flow.model.traits.built_in else f"; {CHECK_THE_MODEL}"
    return f"; it finishes with --set scheme.cfl={cfl:g}"


def _symmetric_samples(data: Data, grid: Mesh, initial: Array) -> Array:
    """Tell for each sample whether its initial data, boundaries and model are mirror-symmetric.

    The initial states are initial[component, sample, cell].
    """
    none = np.zeros(initial.shape[1], bool)
    if not (isinstance(grid, Grid1D) and data.model.traits.reflects):
        return none
    if grid.cells % 2 or grid.cells < _FEWEST_CELLS:
        return none
    if grid.left != grid.right or grid.left == PERIODIC or grid.left >= PRESCRIBED:
        return none
    left, right = initial[..., grid.cells // 2 - 1 :: -1], initial[..., grid.cells // 2 :]
    if not _close(np.abs(left[0]), np.abs(right[0])).all(axis=-1).any():  # needs no compiling
        return none
    if not (data.model.traits.built_in or _is_mirror_symmetric(data, initial[:, 0])):
        return none
    return np.asarray(_close(left, pointwise(data.system, "reflect", right)).all(axis=(0, 2)))


def _close(one: Array | State, other: Array) -> Array:
    return np.abs(one - other) <= _ROUND_OFF * np.abs(other)


def _is_mirror_symmetric(data: Data, states: Array) -> bool:
    """Tell whether a user's model commutes with its `reflect`, on random states near the data.

    A model may define reflection at walls and yet have a preferred direction, as with gravity or a
    wind.
    """
    random, count, tried = np.random.default_rng(0), len(data.model.conserved), 0
    size = np.abs(states[:count]).max()
    for _ in range(_TRIALS):
        state = states[:, random.integers(states.shape[1])]
        model = data.model_with(state)
        u = tuple(state[:count] + size * 10 ** random.uniform(-4, 0) * random.normal(size=count))
        try:
            if model.admissible(u):
                image, tried = model.reflect(u), tried + 1
                pairs = [(model.flux(image), -np.array(model.reflect(model.flux(u))))]
                if model.traits.has_source:
                    pairs += [(model.source(image), np.array(model.reflect(model.source(u))))]
                if not all(_close(*pair).all() for pair in pairs):
                    return False
        except (ArithmeticError, ValueError):
            return False
    is_plain = data.system is data.model and "after_source" not in data.model.provides
    return is_plain and tried > _TRIALS // 4
