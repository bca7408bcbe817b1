"""Print how often the Galerkin system has complex eigenvalues, for the study `positive_closure`.

    python tools/check_hyperbolicity.py [ORDER ...]

The Jacobian is the derivative of the flux's moments by the solution's. For hSG it is (2.7), at the
limited states. For the other closures it is found by central differences, through the closure.
"""

import sys
from pathlib import Path

import numpy as np

import hyperuq
from hyperuq.core.galerkin.jacobian import galerkin_jacobians
from hyperuq.core.galerkin.loop import Closure
from hyperuq.core.pointwise import pointwise
from hyperuq.io.problem.reading import read_yaml

CONFIG = Path(__file__).parents[1] / "workflow/config/positive_closure.yaml"
COMPLEX = 1e-3  # of a cell's spectral radius; differences leave smaller imaginary parts
INCREMENT, EVERY = 1e-6, 5  # relative to a cell's mean; time steps between two checks


def differentiated(closure: Closure) -> np.ndarray:
    """Return the Jacobian of each cell in the window, as [cell, flux moment, moment]."""
    e = closure.expansion
    window, columns = slice(e.first, e.stop), []
    steps = INCREMENT * np.abs(e.moments[0, :, window, 0]).max(axis=0)
    for component, mode in np.ndindex(e.moments.shape[1::2]):
        fluxes = []
        for sign in (1, -1):
            twin = closure.fork()
            twin.expansion.moments[0, component, window, mode] += sign * steps
            twin.close()
            flux = pointwise(e.setup.model, "flux", twin.expansion.states[0, :, window])
            fluxes.append(e.basis.project(flux[None])[0].swapaxes(0, 1).reshape(len(steps), -1))
        columns.append((fluxes[0] - fluxes[1]) / (2 * steps[:, None]))
    return np.stack(columns, axis=-1)


def complex_parts(case: dict, method: dict) -> tuple[float, float]:
    """Return the percentage of cells with complex eigenvalues, and the largest imaginary part."""
    problem = hyperuq.load_problem(
        case | {"method": case["method"] | method}, {"scheme.cells": 200}
    )
    parts, visits = [], 0
    for e, closure in problem.method.states(problem.task()):
        if e.steps % EVERY == 1:
            states = e.states[0, :, e.first : e.stop]
            if method["name"] == "hsg":
                jacobians = galerkin_jacobians(e.setup.model, e.basis, 0, states)
            else:
                jacobians = differentiated(closure)
            values = np.linalg.eigvals(jacobians)
            parts += [*np.abs(values.imag).max(axis=1) / np.abs(values).max(axis=1)]
            visits += e.setup.grid.cells
    return 100 * np.sum(np.array(parts) > COMPLEX) / visits, max(parts)


if __name__ == "__main__":
    methods = [{"name": "hsg"}, {"name": "positive"}, {"name": "ipm", "tolerance": 1e-12}]
    print("case, K: percent of cells with complex eigenvalues (largest imaginary part / radius)")
    for name, case in list(read_yaml(CONFIG)["positive_closure"]["cases"].items())[:3]:
        for order in map(int, sys.argv[1:] or (2, 5)):
            found = {one["name"]: complex_parts(case, one | {"order": order}) for one in methods}
            text = "; ".join(f"{key} {a:.2g} ({b:.1e})" for key, (a, b) in found.items())
            print(f"{name}, {order}: {text}", flush=True)
