"""Every speed target, as a ratio within one run. Name some of BENCHMARKS to run only those."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from timing import in_turns, report, timed

import hyperuq
from hyperuq.methods.intrusive.hsg.galerkin_jacobian import galerkin_jacobians
from hyperuq.problem.reading import read_yaml

warnings.simplefilter("ignore", UserWarning)  # single runs stand in for uncertain ones
ROOT = Path(__file__).parents[1]
SOD = read_yaml(ROOT / "config.yaml")["cases"]["sod"]
CERTAIN_SOD = {"uncertain.xi": {"distribution": "uniform", "low": -1e-9, "high": 1e-9}}
WAVE = "(1 + 0.3*xi) * sin(2*pi*x)"
NOWHERE_CONSTANT = {
    "boundary": "periodic",
    "initial": {"density": f"1 + 0.2*{WAVE}", "velocity": 0.5, "pressure": f"1 + 0.1*{WAVE}"},
}
PAPER_SIZE = {"order": 9, "nodes": 100}


def solver(method: Any, cells: int = 500, changes: Any = None, threads: int = 1) -> Any:
    """A function that solves Sod's problem with these changes, already compiled."""
    problem = hyperuq.load_problem(
        SOD, {"method": method, "scheme.cells": cells, **(changes or {})}
    )
    hyperuq.solve(hyperuq.load_problem(problem, {"final_time": 1e-9}))
    return partial(hyperuq.solve, problem, threads=threads)


def samples() -> None:
    import peer

    for cells, count, target in ((500, 1000, ">= 100"), (10_000, 10, ">= 40")):
        ours = timed(solver({"name": "monte_carlo", "samples": count}, cells))
        theirs = [timed(partial(peer.sod, cells, name)) for name in peer.SOLVERS]
        own, *others = in_turns(ours, *theirs, rounds=9 if cells == 500 else 3)
        detail = f"{1e3 * own / count:.3g} ms against {1e3 * min(others):.3g} ms"
        report(f"sample on {cells} cells, times PyClaw", min(others) * count / own, target, detail)


def second_order() -> None:
    import peer

    exact = solver("exact", changes=CERTAIN_SOD)().density_mean.values[-1]
    changes = CERTAIN_SOD | {"scheme.name": "muscl"}
    single = solver({"name": "collocation", "nodes": 1}, changes=changes)
    peers = [
        partial(peer.sod, 500, *choice)
        for choice in (("Roe", "superbee"), ("Roe", "MC"), ("HLLE", "MC"))
    ]
    many = solver({"name": "monte_carlo", "samples": 100}, changes=changes)
    ours = (lambda: timed(many)() / 100, lambda: single().solve_seconds)
    *own, theirs = in_turns(*ours, lambda: min(timed(run)() for run in peers), rounds=15)
    for name, seconds in zip(("as one of 100", "alone"), own, strict=True):
        detail = f"{1e3 * seconds:.3g} ms against {1e3 * theirs:.3g} ms"
        report(f"MUSCL run {name}, times second-order PyClaw", theirs / seconds, ">= 10", detail)
    error = abs(single().density_mean.values[-1] - exact).mean()
    best = min(abs(run() - exact).mean() for run in peers)
    report(
        "its L1 error, over PyClaw's best", error / best, "<= 1", f"{error:.2e} against {best:.2e}"
    )
    paper = solver({**SOD["method"], "order": 9, "record_theta": False})
    coarse = solver({"order": 4, "nodes": 10}, 100, {"scheme.name": "muscl"})
    slow, fast = in_turns(lambda: paper().solve_seconds, lambda: coarse().solve_seconds, rounds=3)
    detail = f"{slow:.3g} s against {fast:.3g} s"
    report("paper's hSG, over MUSCL with K = 4 on 100 cells", slow / fast, ">= 20", detail)


def equal_error() -> None:
    """Each side takes its cheapest grid, rule and limiter that reach the error in the mean."""
    import peer

    def rule(nodes: int, elements: int) -> tuple[np.ndarray, np.ndarray]:
        places, weights = np.polynomial.legendre.leggauss(nodes)
        xi = (2 * np.arange(elements)[:, None] + 1 + places).ravel() / elements - 1
        return 0.5 + 0.05 * xi, np.tile(weights, elements) / (2 * elements)

    def theirs(cells: int, nodes: int, elements: int, limiter: str) -> Any:
        places, weights = rule(nodes, elements)
        return lambda: weights @ [peer.sod(cells, "Roe", limiter, place) for place in places]

    def ours(cells: int, nodes: int, elements: int, limiter: str) -> Any:
        method = {"name": "collocation", "nodes": nodes, "elements": elements}
        run = solver(method, cells, {"scheme.name": "muscl", "scheme.limiter": limiter})
        return lambda: run().density_mean.values[-1]

    def cheapest(side: Any, limiters: tuple[str, ...]) -> tuple[Any, ...]:
        grids, counts = (300, 400, 500, 600, 800, 1000, 1200), (12, 16, 20, 24, 32, 48)
        sizes = sorted(product(grids, counts), key=lambda size: size[0] ** 2 * size[1])
        exact = cache(lambda cells: solver("exact", cells)().density_mean.values[-1])
        for (cells, count), nodes, limiter in product(sizes, (1, 2), limiters):
            choice = (cells, nodes, count // nodes, limiter)
            if abs(side(*choice)() - exact(cells)).mean() <= 2e-4:
                return choice
        raise RuntimeError("no choice reaches the error")

    own, other = cheapest(ours, ("blend", "mc")), cheapest(theirs, ("superbee", "MC"))
    fast, slow = in_turns(timed(ours(*own)), timed(theirs(*other)), rounds=5)
    detail = f"{fast:.3g} s with {own} against {slow:.3g} s with {other}"
    report("time to an error of 2e-4, times PyClaw", slow / fast, ">= 30", detail)


def river() -> None:
    def step_on(**parameters: Any) -> Any:
        wave = {"depth": f"0.2 + 0.02*{WAVE}", "velocity": 0.3}
        changes = {"model": {"name": "shallow_water", **parameters}, "scheme.name": "muscl"}
        changes |= {"boundary": "periodic", "initial": wave, "final_time": 1}
        run = solver("collocation", changes=changes)
        return lambda: (result := run()).solve_seconds / result.steps

    bed = "0.01*sin(2*pi*x)"
    flat, *others = in_turns(step_on(), step_on(bed=bed), step_on(bed=bed, manning=0.02))
    for name, seconds in zip(("a bed", "a bed with friction"), others, strict=True):
        detail = f"{1e5 * seconds:.3g} against {1e5 * flat:.3g} ns a cell"
        report(f"a step over {name}, over a flat one", seconds / flat, "<= 2", detail)


def steps() -> None:
    def step_of(run: Any) -> float:
        result = run()
        return result.solve_seconds / result.steps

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
    report("IPM step, over the hSG step", ipm / hsg, "<= 10", f"{ipm:.3g} us a cell")


def jacobian() -> None:
    def every_cell(model: Any, basis: Any, states: Any, speeds: Any, floor: float) -> float:
        return max(
            floor, abs(np.linalg.eigvals(galerkin_jacobians(model, basis, 0, states[0]))).max()
        )

    run = solver({**SOD["method"], "order": 9})
    pruned = run()
    with (
        patch("hyperuq.methods.intrusive.hsg.method.largest_radius", every_cell),
        patch("hyperuq.methods.intrusive.hsg.method.HSG.skips_constant_ends", False),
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
    ):
        runs = [solver(method, cells, changes, count) for count in (1, 2)]
        results: list[Any] = []
        keeping = [lambda run=run, kept=results: kept.append(run().drop_attrs()) for run in runs]
        one, two = in_turns(*(timed(run, time.perf_counter) for run in keeping), rounds=3)
        assert all(result.identical(results[0]) for result in results)
        detail = f"{two:.3g} s against {one:.3g} s, identical numbers"
        report(f"{method['name']} on two threads, times one", one / two, ">= 1.8", detail)


def scaling() -> None:
    def sampled(count: int, cells: int = 500) -> Any:
        return solver({"name": "monte_carlo", "samples": count}, cells)

    def galerkin(cells: int, **options: int) -> Any:
        return solver(options, cells, NOWHERE_CONSTANT | {"final_time": 0.1})

    for name, small, large, work in (
        ("samples", sampled(1000), sampled(10_000), 10),
        ("cells of Monte Carlo", sampled(100), sampled(100, 5000), 100),
        ("cells of hSG", galerkin(500, order=4), galerkin(5000, order=4), 100),
        ("modes", galerkin(500, order=3, nodes=80), galerkin(500, order=39, nodes=80), 10),
        ("elements", galerkin(500, elements=4), galerkin(500, elements=40), 10),
    ):
        few, many = in_turns(timed(small), timed(large), rounds=3)
        report(f"time at ten times the {name}", many / few, f"<= {work}", "the bound is the work")
    peaks = []
    for run in (sampled(2000), sampled(20_000)):
        tracemalloc.start()
        run()
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    report("memory at ten times the samples", peaks[1] / peaks[0], "<= 1.1", f"{peaks[1]:.1f} MB")


def start_up() -> None:
    with tempfile.TemporaryDirectory() as folder:
        command = ["-m", "hyperuq", "run", ROOT / "examples/sod.yaml", "-q", "-o", f"{folder}/a.nc"]
        command += ["-s", "accuracy=null", "-s", "scheme=muscl", "-s", "estimate_error=false"]
        run = partial(subprocess.run, [sys.executable, *command], check=True)
        (seconds,) = in_turns(timed(run, time.perf_counter), rounds=5)
    report("seconds for a small `hyperuq run` without an estimate", seconds, "<= 2", "warm cache")


BENCHMARKS = (
    samples,
    second_order,
    equal_error,
    river,
    steps,
    jacobian,
    threads,
    scaling,
    start_up,
)

if __name__ == "__main__":
    print("| benchmark | measured | target | | detail |\n|---|---|---|---|---|")
    for benchmark in BENCHMARKS:
        if benchmark.__name__ in (sys.argv[1:] or [benchmark.__name__]):
            benchmark()
