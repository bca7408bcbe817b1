"""How far the kernels are from what the processor can do, on data without constant stretches."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import math
from typing import Any

import numpy as np
from cases import NOWHERE_CONSTANT, PAPER_SIZE, WAVE, solver
from numba import njit
from timing import in_turns, timed

M1 = {"model": {"name": "m1", "scattering": 1}, "initial": {"density": f"2 + {WAVE}", "flux": 0.5}}
SAMPLES = {"name": "monte_carlo", "samples": 20}
# Method, changes, runs, and the multiplications, divisions and square roots of one cell and step.
KERNELS: dict[str, Any] = {
    "sample, Euler": (SAMPLES, {}, 20, (20, 1, 1)),
    "sample, M1": (SAMPLES, M1, 20, (27, 2, 0)),
    "sample, Euler with MUSCL": (SAMPLES, {"scheme.name": "muscl"}, 20, (120, 6, 4)),
    "hSG, Euler": (PAPER_SIZE, {"final_time": 0.05}, 1, (8000, 200, 100)),
}


@njit(error_model="numpy")
def repeat(values: np.ndarray, root: bool) -> None:
    for _ in range(20_000):
        for i in range(len(values)):
            values[i] = math.sqrt(values[i]) if root else 3 / values[i]


def nanoseconds_for_each_operation() -> np.ndarray:
    matrix, values = np.ones((600, 600)), np.full(1000, 1.1)
    actions = (
        lambda: matrix @ matrix,
        lambda: repeat(values, False),
        lambda: repeat(values + 1, True),
    )
    return 1e9 * in_turns(*map(timed, actions)) / [600**3, 2e7, 2e7]


def nanoseconds_for_a_cell(run: Any, runs: int) -> float:
    result = run()
    return 1e9 * result.solve_seconds / (runs * result.steps * result.sizes["x"])


if __name__ == "__main__":
    multiply, divide, root = nanoseconds_for_each_operation()
    print(
        f"\nmultiply-add {multiply:.3f} ns, division {divide:.2f} ns, square root {root:.2f} ns\n"
    )
    print("| kernel | ns for a cell and step | limit | ratio |\n|---|---|---|---|")
    for name, (method, changes, runs, counts) in KERNELS.items():
        run = solver(method, 2000, NOWHERE_CONSTANT | changes)
        measured = np.median([nanoseconds_for_a_cell(run, runs) for _ in range(7)])
        limit = max(counts[0] * multiply, counts[1] * divide + counts[2] * root)
        print(f"| {name} | {measured:.3g} | {limit:.3g} | {measured / limit:.1f} |")
