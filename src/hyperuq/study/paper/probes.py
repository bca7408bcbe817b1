"""Small experiments for those statements of the paper that no sweep tests.

SG is stochastic Galerkin, and hSG its hyperbolicity-preserving form. K is the polynomial order,
and Q the number of quadrature nodes. An element is a subdomain of the random variable's range.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hyperuq.core.basis import tensor_basis
from hyperuq.core.galerkin.jacobian import galerkin_jacobians
from hyperuq.core.galerkin.splitting import Subsystem
from hyperuq.core.grid import GHOSTS
from hyperuq.core.model import derived_fields
from hyperuq.core.pointwise import all_fields
from hyperuq.io.problem.description import Problem
from hyperuq.io.problem.loading import load_problem
from hyperuq.io.results.norms import errors
from hyperuq.jit.workers import Workers
from hyperuq.solver.simulator import flow_of
from hyperuq.study.jobs.runs import attempt, on_grid
from hyperuq.study.reporting.records import Record, write_records

WATCHED_STEPS = 64  # all steps would take minutes of eigenvalue solves
COMPLEX = 1e-6  # a larger imaginary part is not round-off


def probe_sweep(sweep: str, jobs: Sequence[dict[str, Any]], output: str) -> None:
    """Write a CSV row of further measurements for the settings of each hSG run.

    They are the step at which plain SG fails, hSG's CPU time with its default wave speed, its
    difference from collocation if Q = K + 1, and the largest imaginary part of an eigenvalue if the
    run has `wave_speed: jacobian`.
    """
    rows = []
    for job in jobs:
        settings = on_grid(job["settings"], job["cells"])
        problem = load_problem(settings)
        method = problem.method.model_dump()
        row = {"sweep": sweep, "order": method["order"], "nodes": method["nodes"]}
        basis = {key: method[key] for key in ("order", "nodes", "elements")}
        plain_sg = attempt(settings | {"method": {"name": "sg", **basis}}).attrs
        row["sg_failed_step"] = plain_sg["steps"] if "status" in plain_sg else None
        default_hsg = attempt(settings | {"method": {"name": "hsg", **basis}})
        row["hsg_nodes_seconds"] = default_hsg.attrs.get("solve_seconds")
        if method["nodes"] == method["order"] + 1 and default_hsg.variables:
            same_rule = {key: method[key] for key in ("nodes", "elements")}
            collocation = attempt(settings | {"method": {"name": "collocation", **same_rule}})
            row["collocation_gap"] = max(errors(default_hsg, collocation, job["field"]).values())
        if method["wave_speed"] == "jacobian" and default_hsg.variables:
            row["imaginary_part"] = _largest_imaginary_part(problem)
        rows.append(row)
    write_records(rows, Path(output))


def _largest_imaginary_part(problem: Problem) -> float:
    """Return the largest imaginary part of an eigenvalue of the limited Galerkin Jacobians (2.7).

    Examine the first WATCHED_STEPS steps, and go on only until an eigenvalue is complex. Return 0
    if none is.
    """
    task = problem.task()
    largest: list[float] = []
    for expansion, _ in problem.method.states(task):  # type: ignore[attr-defined]
        if expansion.steps >= WATCHED_STEPS and max(largest) > COMPLEX:
            break
        for element, states in enumerate(expansion.states[:, :, expansion.first : expansion.stop]):
            jacobians = galerkin_jacobians(expansion.setup.model, expansion.basis, element, states)
            largest.append(np.abs(np.linalg.eigvals(jacobians).imag).max())
    return float(max(largest)) if max(largest) > COMPLEX else 0.0


def try_counterexamples(output: str) -> None:
    """Write a CSV row for each counterexample to splitting, with the state after one step.

    Each is a cell between two admissible states, advanced by splitting's first subsystem.
    """
    thin = {"density": 0.4, "momentum": 2, "energy": 5.01}
    dense = {"density": 0.5, "momentum": 2, "energy": 4.01}
    beam, isotropic = {"density": 1, "flux": 0.9}, {"density": 0.1, "flux": 0}
    rows = [
        _first_subsystem("as printed", "euler", dense, thin, 8),
        _first_subsystem("sign of a reversed", "euler", dense, thin, -8),
        _first_subsystem("states swapped", "euler", thin, dense, 8),
        _first_subsystem("beam beside isotropic light", "m1", isotropic, beam, 2),
    ]
    write_records(rows, Path(output))


def _first_subsystem(variant: str, model: str, left: Record, right: Record, a: float) -> Record:
    """Return the middle of three cells after one step of the first subsystem on a Riemann problem.

    `a` is the splitting parameter of the paper's section 5, and `variant` labels the row.
    """
    initial = {field: f"where(x < 1, {left[field]}, {right[field]})" for field in left}
    given = {"model": model, "domain": [0, 3], "final_time": 1, "initial": initial}
    flow = flow_of(load_problem(given | {"scheme": {"cells": 3, "cfl": 0.95}}).task())
    expansion = flow.expansion(tensor_basis((), 0), Workers())
    expansion.skip_constant_regions = False
    expansion.evaluate()
    expansion.space.update_ghosts(expansion, True)
    subsystem: Any = Subsystem(flow.model, 0, float(a))
    expansion.add_increments(subsystem, flow.grid.axes[0].cfl / abs(a))
    state = expansion.moments[0, :, GHOSTS + 1]
    names = flow.model.conserved + derived_fields(flow.model)
    fields = dict(zip(names, all_fields(flow.model, state)[:, 0].tolist(), strict=True))
    admissible = bool(flow.model.admissible(tuple(state[:, 0])))
    return {"model": model, "variant": variant, "a": a, "admissible": int(admissible), **fields}
