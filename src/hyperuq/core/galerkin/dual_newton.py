"""IPM's dual problem: find the entropy variables whose states have the given moments.

A damped Newton method solves LANES cells in lockstep, each in one lane of a SIMD vector; see
jit/pack.py. The work arrays have the lane as their last axis. `load` and `store` treat all their
axes after the first as one index.

The unknowns are the coefficients of the entropy variables, one for each component and polynomial
(mode). The residual is the given moments minus those of the states at the quadrature nodes. An
element is one part of the random space. `get` and `put` read and write one number of all lanes,
`spread` broadcasts a number, and `gather` and `scatter` move numbers between cells and lanes.
"""

import math
from typing import Any, NamedTuple

from hyperuq.core.model import Model, faster, top_speed
from hyperuq.jit import pack
from hyperuq.jit.inlining import inline
from hyperuq.jit.kernel import kernel
from hyperuq.jit.pack import LANES, entry, gather, get, multiply, put, reciprocal, scatter, spread
from hyperuq.jit.rows import Array, aligned_zeros, load, store

MAX_ITERATIONS, MAX_HALVINGS = 400, 50  # a cell that needs more counts as unsolvable
WORST_GUESS = 1.0  # a first guess is dropped if its residual is as large as the moments
KEEP_FACTORS = 0.03  # the Hessian's factors are reused while the residual shrinks by this factor
DIFFERENCES = 4  # kept in the `History`; each takes as much memory as the moments


# values[node, mode], projection[mode, node], and the two results of `products_of_modes`
Matrices = tuple[Array, Array, Array, Array]


class History(NamedTuple):
    """Past changes of the entropy variables, from which the first guess is extrapolated.

    They are modified divided differences in time, as Adams methods keep them. Difference k + 1 is
    the error that a guess from k differences had in the last step, so the smallest one tells how
    many to use.
    """

    differences: Array  # [element, cell, difference and unknown]
    useful: Array  # [element, cell, 1]: how many differences to use
    ratios: Array  # [difference]: the factors that rescale them to this step


class Work(NamedTuple):
    """One thread's work arrays for Newton's method.

    `target` holds the given moments, and `last` the entropy variables of the last time step.
    `error` is the norm of the residual, and `length` the step length of the line search.
    `slope` is the rate at which the dual function falls along `direction`, and `first_slope` is
    that rate at length 0. `scaled`, `sums` and `block` are scratch space for the Hessian, and
    `useful` is as in `History`.
    """

    target: Array  # these seven are [component, mode, lane]
    last: Array
    variables: Array
    trial: Array
    direction: Array
    residual: Array
    scaled: Array
    at_nodes: Array  # these three are [component or pair of them, node, lane]
    states: Array
    hessians: Array
    differences: Array  # [difference and unknown, lane]
    sums: Array  # these two are [pair of modes, lane]
    block: Array
    matrix: Array  # [pair of unknowns, lane]
    weight: Array  # [component, lane]: the weights in the residual's norm
    error: Array  # the rest are [lane]
    previous_error: Array
    length: Array
    first_slope: Array
    slope: Array
    useful: Array

    @classmethod
    def allocate(cls, components: int, modes: int, nodes: int) -> "Work":
        shapes = [(components, modes)] * 7 + [(components, nodes)] * 2 + [(components**2, nodes)]
        unknowns, pairs = components * modes, entry(modes, 0)
        sizes = (DIFFERENCES * unknowns, pairs, pairs, entry(unknowns, 0), components)
        shapes += [(size,) for size in sizes] + [()] * 6  # type: ignore
        return cls(*(aligned_zeros(*shape, LANES) for shape in shapes))


@inline
def _set_weights(model: Model, work: Work) -> None:
    """Set the weights of the residual's norm, which make it relative to the moments.

    The Hessian at the mean state relates the components' units to each other.
    """
    components, modes, _ = work.target.shape
    for lane in range(LANES):
        hessian, size = model.entropy_hessian(load(model, work.target, lane)), 1e-150
        for c in range(components):
            work.weight[c, lane] = 1 / math.sqrt(hessian[c * (components + 1)])
            for mode in range(modes):
                size = max(size, abs(work.target[c, mode, lane]) * work.weight[c, lane])
        for c in range(components):
            work.weight[c, lane] /= size


@inline
def _set_error_and_slope(work: Work) -> None:
    """Set the residual's norm, and the rate at which the dual function falls along the step."""
    squares, slope = spread(0.0), spread(0.0)
    components, modes, _ = work.target.shape
    for c in range(components):
        for i in range(c * modes, (c + 1) * modes):
            relative = get(work.residual, i) * get(work.weight, c)
            squares = squares + relative * relative
            slope = slope + get(work.residual, i) * get(work.direction, i)
    put(work.error, 0, squares)
    put(work.slope, 0, slope)
    for lane in range(LANES):
        work.error[lane] = math.sqrt(work.error[lane])


@inline
def _evaluate_trial(model: Model, work: Work, values: Array, projection: Array) -> None:
    """Set the trial point, variables + length * direction, and its states and residual."""
    unknowns = work.target.size // LANES
    for i in range(unknowns):
        put(work.trial, i, get(work.variables, i) + get(work.length, 0) * get(work.direction, i))
    for c in range(len(work.target)):
        multiply(values, work.trial[c], work.at_nodes[c])
    for i in range(len(values) * LANES):
        store(work.states, i, model.entropy_state(load(model, work.at_nodes, i)))
    for c in range(len(work.target)):
        multiply(projection, work.states[c], work.residual[c])
    for i in range(unknowns):
        put(work.residual, i, get(work.target, i) - get(work.residual, i))
    _set_error_and_slope(work)


@inline
def _factorise_hessian(model: Model, work: Work, products: Array, mixing: Array) -> None:
    """Assemble the dual function's Hessian, and factorise it as L D L^T in `work.matrix`.

    It is sum_q w_q phi_k(xi_q) phi_m(xi_q) H(u(xi_q)), with the model's `entropy_hessian` H.
    The factors w_q phi_k phi_m are `mixing` @ `products`, or just `products` if `mixing` is empty.
    """
    components, modes, _ = work.target.shape
    for i in range(work.states.shape[1] * LANES):
        store(work.hessians, i, model.entropy_hessian(load(model, work.states, i)))
    sums = work.sums if len(mixing) else work.block
    for c in range(components):
        for d in range(c + 1):
            multiply(products, work.hessians[c * components + d], sums)
            multiply(mixing, sums, work.block)
            for k in range(modes):
                for m in range(k + 1 if c == d else modes):
                    value = get(work.block, entry(max(k, m), min(k, m)))
                    put(work.matrix, entry(c * modes + k, d * modes + m), value)
    pack.factorise(work.matrix, work.scaled, components * modes)


@inline
def _newton(model: Model, work: Work, matrices: Matrices, tolerance: float, guessed: bool) -> int:
    """Run Newton's method with a backtracking line search. Return a lane that failed, or -1.

    If the start is `guessed`, that is, extrapolated, a large first residual counts as a failure.
    """
    (values, projection, products, mixing), unknowns = matrices, work.target.size // LANES
    for i in range(unknowns):
        put(work.direction, i, spread(0.0))
    put(work.length, 0, spread(0.0))
    _evaluate_trial(model, work, values, projection)
    for lane in range(LANES):
        if guessed and not work.error[lane] < WORST_GUESS:
            return lane
    put(work.previous_error, 0, spread(0.0))
    for iteration in range(MAX_ITERATIONS + 1):
        unconverged, refactorise = -1, False
        for lane in range(LANES):
            converged = work.error[lane] <= tolerance
            work.length[lane] = 0.0 if converged else 1.0
            if not converged:
                unconverged = lane
                refactorise |= not work.error[lane] < KEEP_FACTORS * work.previous_error[lane]
            work.previous_error[lane] = work.error[lane]
        if unconverged < 0 or iteration == MAX_ITERATIONS:
            return unconverged
        if refactorise:
            _factorise_hessian(model, work, products, mixing)
        pack.solve(work.matrix, work.residual, work.direction, unknowns)
        _set_error_and_slope(work)
        put(work.first_slope, 0, get(work.slope, 0))
        for halving in range(MAX_HALVINGS + 1):
            _evaluate_trial(model, work, values, projection)
            overshot = -1
            for lane in range(LANES):
                # The dual function is convex: a step is good unless it climbs steeply at its end.
                if not work.slope[lane] >= -0.5 * abs(work.first_slope[lane]):
                    work.length[lane] *= 0.5
                    overshot = lane
            if overshot < 0:
                break
            if halving == MAX_HALVINGS:
                return overshot
        for i in range(unknowns):
            put(work.variables, i, get(work.trial, i))
    return -1


@kernel
def solve_dual(model: Model, arguments: tuple[Any, ...]) -> tuple[float, int, int]:
    """Call `_solve_dual` as a kernel.

    That function is `inline`, so that Numba counts no references to its many arrays.
    """
    return _solve_dual(model, *arguments)


@inline
def _solve_dual(
    model: Model,
    moments: Array,
    variables: Array,  # the entropy variables of the last step, shaped like the moments
    history: History,
    states: Array,
    every: Matrices,  # each with the element as its first axis
    work: Work,
    tolerance: float,
    first: int,
    stop: int,
) -> tuple[float, int, int]:
    """Solve the dual problem in cells `first` to `stop`, and set their variables and states.

    Returns the largest wave speed, and the element and cell where Newton's method failed, or -1.
    """
    elements, components, _, modes = moments.shape
    nodes, max_speed, failed_lane = states.shape[3], 0.0, -1
    for element in range(elements):
        for start in range(first, stop, LANES):
            cells = min(LANES, stop - start)
            for c in range(components):
                targets, last = moments[element, c, start:], variables[element, c, start:]
                for mode in range(modes):
                    put(work.target, c * modes + mode, gather(targets, mode, cells))
                    put(work.last, c * modes + mode, gather(last, mode, cells))
            _set_weights(model, work)
            matrices = (
                every[0][element],
                every[1][element],
                every[2][element],
                every[3][element],
            )
            for guessed in (True, False):  # what fails from a guess starts again without one
                for i in range(components * modes):
                    put(work.variables, i, get(work.last, i))
                if guessed:
                    extrapolate(history, element, start, cells, work)
                failed_lane = _newton(model, work, matrices, tolerance, guessed)
                if failed_lane < 0:
                    break
            if failed_lane >= 0:
                return max_speed, element, start + min(failed_lane, cells - 1)
            record(history, element, start, cells, work)
            for c in range(components):
                solved, at_nodes = variables[element, c, start:], states[element, c, start:]
                for mode in range(modes):
                    scatter(solved, mode, cells, get(work.variables, c * modes + mode))
                for node in range(nodes):
                    scatter(at_nodes, node, cells, get(work.states, c * nodes + node))
            max_speed = faster(max_speed, top_speed(model, work.states, 0, nodes * LANES))
    return max_speed, -1, -1


@inline
def extrapolate(history: History, element: int, start: int, cells: int, work: Work) -> None:
    """Add the change that the history predicts to the variables, for Newton's first guess.

    The lanes hold `cells` cells, from cell `start` on.
    """
    unknowns, stored = work.variables.size // LANES, history.differences[element, start:]
    used = work.length  # borrowed as scratch space: 1 where difference k is used, else 0
    put(work.useful, 0, gather(history.useful[element, start:], 0, cells))
    for k in range(DIFFERENCES):
        for lane in range(LANES):
            used[lane] = k < work.useful[lane]
        ratio = spread(history.ratios[k])
        for i in range(unknowns):
            difference = ratio * gather(stored, k * unknowns + i, cells)
            put(work.differences, k * unknowns + i, difference)
            put(work.variables, i, get(work.variables, i) + get(used, 0) * difference)


@inline
def record(history: History, element: int, start: int, cells: int, work: Work) -> None:
    """Update the history with the change from the last variables to the present ones.

    Each cell also notes how many differences would have predicted that change best.
    """
    components, modes, _ = work.variables.shape
    unknowns, stored = components * modes, history.differences[element, start:]
    remainder, norm_squared, least_norm_squared = work.direction, work.error, work.previous_error
    for i in range(unknowns):
        put(remainder, i, get(work.variables, i) - get(work.last, i))
    for k in range(DIFFERENCES + 1):
        squares = spread(0.0)
        for c in range(components):
            unit = reciprocal(get(work.weight, c))
            for i in range(c * modes, (c + 1) * modes):
                difference = get(remainder, i)
                squares = squares + (unit * difference) * (unit * difference)
                if k < DIFFERENCES:
                    scatter(stored, k * unknowns + i, cells, difference)
                    put(remainder, i, difference - get(work.differences, k * unknowns + i))
        put(norm_squared, 0, squares)
        for lane in range(LANES):
            if k == 0 or norm_squared[lane] < least_norm_squared[lane]:
                least_norm_squared[lane], work.useful[lane] = norm_squared[lane], k
    scatter(history.useful[element, start:], 0, cells, get(work.useful, 0))
