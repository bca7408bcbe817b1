"""The problems that are timed."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import hyperuq
from hyperuq.io.problem.reading import read_yaml

ROOT = Path(__file__).parents[1]
SOD = read_yaml(ROOT / "config.yaml")["cases"]["sod"]
WAVE = "(1 + 0.3*xi) * sin(2*pi*x)"
NOWHERE_CONSTANT = {
    "boundary": "periodic",
    "initial": {"density": f"1 + 0.2*{WAVE}", "velocity": 0.5, "pressure": f"1 + 0.1*{WAVE}"},
}
PAPER_SIZE = {"order": 9, "nodes": 100}
MUSCL = {"scheme.name": "muscl", "scheme.cfl": 0.95}  # PyClaw gets the same CFL number
ONE_RUN = {"name": "collocation", "nodes": 1}


def certain(final_time: float, boundary: str = "outflow", **initial: Any) -> dict[str, Any]:
    """The changes that make a single MUSCL run of Sod's problem, on the unit interval or square."""
    planar = {"domain": {"x": [0, 1], "y": [0, 1]}, "scheme.initial_data": "points"}
    changes = MUSCL | {"uncertain": {}, "initial": initial, "boundary": boundary}
    return changes | {"final_time": final_time} | (planar if "velocity_y" in initial else {})


def quadrants(ripple: str = "1") -> dict[str, Any]:
    """Configuration 3 of Lax and Liu, with density and pressure times the ripple."""
    pieces = ripple + " * where(x < 0.5, where(y < 0.5, {0}, {1}), where(y < 0.5, {1}, {2}))"
    return certain(
        0.3,
        density=pieces.format(0.138, 0.5323, 1.5),
        velocity_x="where(x < 0.5, 1.206, 0)",
        velocity_y="where(y < 0.5, 1.206, 0)",
        pressure=pieces.format(0.029, 0.3, 1.5),
    )


RIPPLED = quadrants("(1 + 0.05*sin(7*x + 3*y))")
TUBES = {
    "Sod": certain(
        0.2, density="where(x < 0.5, 1, 0.125)", velocity=0, pressure="where(x < 0.5, 1, 0.1)"
    ),
    "Shu-Osher": certain(
        0.18,
        density="where(x < 0.1, 3.857143, 1 + 0.2*sin(50*x - 25))",
        velocity="where(x < 0.1, 2.629369, 0)",
        pressure="where(x < 0.1, 10.33333, 1)",
    ),
    "Woodward-Colella": certain(
        0.038,
        "reflecting",
        density=1,
        velocity=0,
        pressure="where(x < 0.1, 1000, where(x < 0.9, 0.01, 100))",
    ),
}


def solver(method: Any, cells: int = 500, changes: Any = None, threads: int = 1) -> Any:
    """A function that solves Sod's problem with these changes, already compiled."""
    problem = hyperuq.load_problem(
        SOD, {"method": method, "scheme.cells": cells, **(changes or {})}
    )
    hyperuq.solve(hyperuq.load_problem(problem, {"final_time": 1e-9}))
    return partial(hyperuq.solve, problem, threads=threads)


def start_of(changes: dict[str, Any], cells: int) -> np.ndarray:
    """[field, (y,) x], so that both codes start from the same numbers."""
    result = solver(ONE_RUN, cells, changes | {"final_time": 1e-9, "output_times": [0]})()
    momenta = ["momentum_x", "momentum_y"] if "y" in result.dims else ["momentum"]
    return np.array([result[f"{name}_mean"][0] for name in ("density", *momenta, "energy")])


def density_of(run: Any) -> np.ndarray:
    return run().density_mean.values[-1]


def l1_error(found: np.ndarray, finer: np.ndarray) -> float:
    blocks = [n for cells in found.shape for n in (cells, len(finer) // cells)]
    averaged = finer.reshape(blocks).mean(axis=tuple(range(1, len(blocks), 2)))
    return float(abs(found - averaged).mean())
