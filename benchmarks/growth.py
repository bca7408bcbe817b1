"""Time and memory at ten times the size, over the work that it takes."""

import tracemalloc
from typing import Any

from cases import NOWHERE_CONSTANT, ONE_RUN, RIPPLED, solver
from timing import in_turns, report, timed

SHORT = {"final_time": 0.05}


def sampled(count: int, cells: int = 500, changes: Any = None) -> Any:
    return solver({"name": "monte_carlo", "samples": count}, cells, changes)


def galerkin(cells: int, **options: int) -> Any:
    return solver(options, cells, NOWHERE_CONSTANT | {"final_time": 0.1})


def with_inputs(count: int, changes: dict[str, Any]) -> dict[str, Any]:
    """The density gets a factor that all of the inputs change."""
    inputs = {f"a{i}": {"distribution": "uniform", "low": -1, "high": 1} for i in range(count)}
    density = f"(1 + ({' + '.join(inputs)})/{10 * count}) * {changes['initial']['density']}"
    return changes | {"uncertain": inputs, "initial": changes["initial"] | {"density": density}}


def megabytes(run: Any) -> float:
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return peak


def scaling() -> None:
    line = {"initial": {"density": 1, "velocity": "sin(2*pi*x)", "pressure": 1}}
    lines, planes = ([with_inputs(n, one) for n in (4, 40)] for one in (line, RIPPLED | SHORT))
    for name, small, large, work, room in (
        ("samples", sampled(2000), sampled(20_000), 10, 1.1),
        ("cells of Monte Carlo", sampled(100), sampled(100, 5000), 100, 10),
        ("cells of hSG", galerkin(500, order=4), galerkin(5000, order=4), 100, 10),
        ("modes", galerkin(500, order=3, nodes=80), galerkin(500, order=39, nodes=80), 10, 10),
        ("elements", galerkin(500, elements=4), galerkin(500, elements=40), 10, 10),
        ("inputs", *(sampled(500, 500, one) for one in lines), 10, 10),
        ("samples in 2-D", *(sampled(n, 64, planes[0]) for n in (100, 1000)), 10, 10),
        ("cells in 2-D", *(solver(ONE_RUN, n, RIPPLED | SHORT) for n in (200, 632)), 31.6, 10),
        (
            "cells of hSG in 2-D",
            *(solver("hsg", n, with_inputs(1, RIPPLED | SHORT)) for n in (64, 202)),
            31.6,
            10,
        ),
        ("inputs in 2-D", *(sampled(50, 64, one) for one in planes), 10, 10),
    ):
        few, many = in_turns(timed(small), timed(large), rounds=3)
        report(f"time at ten times the {name}", many / few, f"<= {work}", f"{many:.3g} s")
        few, many = megabytes(small), megabytes(large)
        report("its memory", many / few, f"<= {room}", f"{many:.3g} MB")
