"""The Euler equations in PyClaw, whose Riemann solvers and update are Fortran."""

import contextlib
import logging
import tempfile

import numpy as np

with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):  # it writes a log here
    from clawpack import pyclaw, riemann

logging.disable(logging.CRITICAL)
SOLVERS = {"Roe": riemann.euler_with_efix_1D, "HLLE": riemann.euler_hlle_1D}
PLANAR_SOLVERS = {"Roe": riemann.euler_4wave_2D, "HLLE": riemann.euler_hlle_2D}
LIMITERS = {"MC": pyclaw.limiters.tvd.MC, "superbee": pyclaw.limiters.tvd.superbee}
BOUNDARIES = {
    "outflow": pyclaw.BC.extrap,
    "periodic": pyclaw.BC.periodic,
    "reflecting": pyclaw.BC.wall,
}


def density(
    initial: np.ndarray,
    final_time: float,
    riemann_solver: str,
    limiter: str | None = None,
    boundary: str = "outflow",
    first_step: float = 0.4,  # over the width of a cell
    split: bool = True,  # its sweeps do not alternate, so smooth flow is better off without
) -> np.ndarray:
    """From initial[field, (y,) x] on the unit interval or square. No limiter is first order.

    The limiter "WENO" stands for SharpClaw, with its own Runge-Kutta method and CFL number.
    """
    cells = initial.shape[:0:-1]
    is_planar = len(cells) > 1
    riemann_problem = (PLANAR_SOLVERS if is_planar else SOLVERS)[riemann_solver]
    if limiter == "WENO":
        kind = pyclaw.SharpClawSolver2D if is_planar else pyclaw.SharpClawSolver1D
        solver = kind(riemann_problem)
    else:
        solver = (pyclaw.ClawSolver2D if is_planar else pyclaw.ClawSolver1D)(riemann_problem)
        if is_planar:
            solver.dimensional_split, solver.transverse_waves = (True, 0) if split else (False, 2)
        solver.order, solver.limiters = (2, LIMITERS[limiter]) if limiter else (1, 0)
        solver.cfl_desired, solver.cfl_max = 0.95, 1.0
    solver.max_steps = 10**6
    solver.dt_initial, solver.all_bcs = first_step / cells[0], BOUNDARIES[boundary]
    axes = [pyclaw.Dimension(0.0, 1.0, n, name=name) for n, name in zip(cells, "xy", strict=False)]
    domain = pyclaw.Domain(axes)
    state = pyclaw.State(domain, len(initial))
    state.problem_data |= {"gamma": 1.4, "gamma1": 0.4}
    state.q[:] = initial.swapaxes(1, -1)
    solution = pyclaw.Solution(state, domain)
    solver.setup(solution)
    solver.dt = solver.dt_initial
    solver.evolve_to_time(solution, final_time)
    return solution.state.q[0].T


def sod(
    cells: int, riemann_solver: str, limiter: str | None = None, interface: float = 0.5
) -> np.ndarray:
    """The density at t = 0.2, set-up included."""
    left = np.clip(interface * cells - np.arange(cells), 0, 1)  # the share of each cell
    initial = left * [[1], [0], [2.5]] + (1 - left) * [[0.125], [0], [0.25]]
    return density(initial, 0.2, riemann_solver, limiter)
