"""Sod's problem in PyClaw, whose Riemann solvers and update are Fortran."""

import contextlib
import logging
import tempfile

import numpy as np

with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):  # it writes a log here
    from clawpack import pyclaw, riemann

logging.disable(logging.CRITICAL)
SOLVERS = {"Roe": riemann.euler_with_efix_1D, "HLLE": riemann.euler_hlle_1D}
LIMITERS = {"MC": pyclaw.limiters.tvd.MC, "superbee": pyclaw.limiters.tvd.superbee}


def sod(
    cells: int, riemann_solver: str, limiter: str | None = None, interface: float = 0.5
) -> np.ndarray:
    """The density at t = 0.2, set-up included. Without a limiter, first order."""
    solver = pyclaw.ClawSolver1D(SOLVERS[riemann_solver])
    solver.order, solver.limiters = (2, LIMITERS[limiter]) if limiter else (1, 0)
    solver.cfl_desired, solver.cfl_max, solver.max_steps = 0.95, 1.0, 10**6
    solver.dt_initial = 0.4 / cells
    solver.all_bcs = pyclaw.BC.extrap
    domain = pyclaw.Domain([pyclaw.Dimension(0.0, 1.0, cells, name="x")])
    state = pyclaw.State(domain, 3)
    state.problem_data |= {"gamma": 1.4, "gamma1": 0.4}
    left = np.clip(interface * cells - np.arange(cells), 0, 1)  # the share of each cell
    state.q[:] = left * [[1], [0], [2.5]] + (1 - left) * [[0.125], [0], [0.25]]
    solution = pyclaw.Solution(state, domain)
    solver.setup(solution)
    solver.dt = solver.dt_initial
    solver.evolve_to_time(solution, 0.2)
    return solution.state.q[0]
