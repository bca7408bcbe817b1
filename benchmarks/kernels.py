"""One kernel beside another."""

import time
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
from cases import NOWHERE_CONSTANT, ONE_RUN, PAPER_SIZE, RIPPLED, SOD, WAVE, solver
from timing import in_turns, report, timed

import hyperuq
from hyperuq.core.galerkin.jacobian import galerkin_jacobians


def step_of(run: Any) -> float:
    result = run()
    return result.solve_seconds / result.steps


def second_order() -> None:
    runs = [
        solver(
            {"name": "monte_carlo", "samples": 20}, 2000, NOWHERE_CONSTANT | {"scheme.name": name}
        )
        for name in ("weno", "muscl", "lax_friedrichs")
    ]
    fifth, second, first = 1e9 / (20 * 2000) * in_turns(*(partial(step_of, run) for run in runs))
    detail = f"{second:.3g} against {first:.3g} ns a cell; weno takes {fifth:.3g}"
    report("MUSCL step, over a Lax-Friedrichs step", second / first, "<= 5", detail)


def river() -> None:
    def step_on(**parameters: Any) -> Any:
        wave = {"depth": f"0.2 + 0.02*{WAVE}", "velocity": 0.3}
        changes = {"model": {"name": "shallow_water", **parameters}, "scheme.name": "muscl"}
        changes |= {"boundary": "periodic", "initial": wave, "final_time": 1}
        return partial(step_of, solver("collocation", changes=changes))

    bed = "0.01*sin(2*pi*x)"
    flat, *others = in_turns(step_on(), step_on(bed=bed), step_on(bed=bed, manning=0.02))
    for name, seconds in zip(("a bed", "a bed with friction"), others, strict=True):
        detail = f"{1e5 * seconds:.3g} against {1e5 * flat:.3g} ns a cell"
        report(f"a step over {name}, over a flat one", seconds / flat, "<= 2", detail)


def dry_land() -> None:
    def valley(slope: float) -> Any:
        bed = f"{slope}*abs(y - 40 - 0.2*x) + 0.05*sin(x)*cos(y)"
        problem = {
            "model": {"name": "shallow_water", "bed": bed, "manning": 0.03},
            "domain": {"x": [0, 100], "y": [0, 100]},
            "boundary": "reflecting",
            "final_time": 40,
            "initial": {"surface": "1 + 0.2*(x < 30)", "velocity_x": 0, "velocity_y": 0},
            "scheme": {"cells": 300},
            "method": "collocation",
        }
        return partial(step_of, partial(hyperuq.solve, problem))

    wet, dry = in_turns(valley(0.001), valley(0.22), rounds=3) * 1e9 / 300**2
    detail = f"{dry:.3g} against {wet:.3g} ns a cell"
    report(
        "a step of a valley that is nine tenths dry, over a wet one", dry / wet, "<= 0.3", detail
    )


def steps() -> None:
    def products() -> None:
        for _ in range(100):
            np.matmul(np.matmul(moments, values, states), projection, projected)

    moments, values, projection = map(np.ones, [(1500, 10), (10, 100), (100, 10)])
    states, projected = np.ones((1500, 100)), np.ones((1500, 10))
    hsg, ipm = (
        solver({"name": name, **PAPER_SIZE}, changes=NOWHERE_CONSTANT) for name in ("hsg", "ipm")
    )
    blas, hsg, ipm = (
        1e6 / 500 * in_turns(timed(products), partial(step_of, hsg), partial(step_of, ipm))
    )
    detail = f"{hsg:.3g} against {blas / 100:.3g} us a cell"
    report("hSG step, over its two matrix products", 100 * hsg / blas, "<= 2.5", detail)
    report("IPM step, over the hSG step", ipm / hsg, "<= 5", f"{ipm:.3g} us a cell")


def positive() -> None:
    for nodes in (100, 20):
        runs = [solver({"name": name, "order": 9, "nodes": nodes}) for name in ("hsg", "positive")]
        hsg, ours = 1e6 * in_turns(*(partial(step_of, run) for run in runs), rounds=15)
        name = f"a step of positive on sod, over hSG's, with {nodes} nodes"
        report(name, ours / hsg, "<= 1.5", f"{ours:.3g} against {hsg:.3g} us")


def jacobian() -> None:
    def every_cell(model: Any, basis: Any, states: Any, speeds: Any, floor: float) -> float:
        return max(
            floor, abs(np.linalg.eigvals(galerkin_jacobians(model, basis, 0, states[0]))).max()
        )

    run = solver({**SOD["method"], "order": 9})
    pruned = run()
    with (
        patch("hyperuq.core.galerkin.hsg.largest_radius", every_cell),
        # With a smoothing, even one that does nothing, no constant cell is skipped.
        patch("hyperuq.solver.methods.hsg.HSG.smoothing", return_value=lambda expansion: None),
    ):
        plain = run()
    np.testing.assert_allclose(pruned.step_time, plain.step_time, rtol=1e-9)
    detail = f"{pruned.solve_seconds:.3g} s against {plain.solve_seconds:.3g} s, same time steps"
    ratio = plain.solve_seconds / pruned.solve_seconds
    report("wave_speed: jacobian, times all eigenvalues", ratio, ">= 4", detail)


def threads() -> None:
    short = NOWHERE_CONSTANT | {"final_time": 0.01}
    for method, cells, changes in (
        ({"name": "monte_carlo", "samples": 30_000}, 500, {}),
        ({"name": "hsg", **PAPER_SIZE}, 10_000, short | {"final_time": 0.1}),
        ({"name": "ipm", **PAPER_SIZE}, 10_000, short),
        (ONE_RUN, 400, RIPPLED),
    ):
        runs = [solver(method, cells, changes, count) for count in (1, 2)]
        results: list[Any] = []
        keeping = [lambda run=run, kept=results: kept.append(run().drop_attrs()) for run in runs]
        one, two = in_turns(*(timed(run, time.perf_counter) for run in keeping), rounds=3)
        assert all(result.identical(results[0]) for result in results)
        detail = f"{two:.3g} s against {one:.3g} s, identical numbers"
        name = "a run in two dimensions" if method is ONE_RUN else method["name"]
        report(
            f"{name} on two threads, times one",
            one / two,
            ">= 1.85" if method is ONE_RUN else ">= 1.8",
            detail,
        )
