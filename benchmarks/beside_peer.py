"""Time and error beside PyClaw. It gets the best of its settings for each of the two."""

from functools import partial
from typing import Any

import numpy as np
import peer
from cases import (
    MUSCL,
    ONE_RUN,
    RIPPLED,
    SOD,
    TUBES,
    density_of,
    l1_error,
    quadrants,
    solver,
    start_of,
)
from timing import in_turns, report, timed

SETTINGS = (("Roe", "superbee"), ("Roe", "MC"), ("HLLE", "MC"))


def peer_runs(changes: dict[str, Any], cells: int, **options: Any) -> list[Any]:
    start = (start_of(changes, cells), changes["final_time"])
    return [partial(peer.density, *start, *one, changes["boundary"], **options) for one in SETTINGS]


def samples() -> None:
    for cells, count, target in ((500, 1000, ">= 100"), (10_000, 10, ">= 40")):
        ours = timed(solver({"name": "monte_carlo", "samples": count}, cells))
        theirs = [timed(partial(peer.sod, cells, name)) for name in peer.SOLVERS]
        own, *others = in_turns(ours, *theirs, rounds=9 if cells == 500 else 3)
        detail = f"{1e3 * own / count:.3g} ms against {1e3 * min(others):.3g} ms"
        report(f"sample on {cells} cells, times PyClaw", min(others) * count / own, target, detail)


def single_run() -> None:
    single, peers = solver(ONE_RUN, 500, TUBES["Sod"]), peer_runs(TUBES["Sod"], 500)
    many = solver({"name": "monte_carlo", "samples": 100}, changes=MUSCL)
    ours = (lambda: timed(many)() / 100, lambda: single().solve_seconds, timed(single))
    sample, alone, whole, *others = 1e3 * in_turns(*ours, *map(timed, peers), rounds=25)
    theirs = min(others)
    detail = f"{sample:.3g} ms against {theirs:.3g} ms"
    report("MUSCL run as one of 100, times second-order PyClaw", theirs / sample, ">= 10", detail)
    detail = f"{alone:.3g} ms; {whole:.3g} ms with checks and the dataset"
    report("MUSCL run alone, times second-order PyClaw", theirs / alone, ">= 15", detail)


def errors() -> None:
    """Against the exact solution, or PyClaw's on 16 times the cells."""
    for name, changes in TUBES.items():
        if name == "Sod":
            truth = density_of(solver("exact", 8000, changes))
        else:
            truth = peer_runs(changes, 8000)[0]()
        runs = [run for first in (0.4, 1e-3) for run in peer_runs(changes, 500, first_step=first)]
        best = np.nanmin([l1_error(run(), truth) for run in runs])
        error = l1_error(density_of(solver(ONE_RUN, 500, changes)), truth)
        detail = f"{error:.2e} against {best:.2e}"
        report(f"L1 error on {name}, over PyClaw's best", error / best, "<= 1", detail)


def plane() -> None:
    """The fine grid takes the MC limiter, so that it does not share the habits of the default."""
    for name, changes, target in (("quadrants", quadrants(), 10), ("rippled", RIPPLED, 6.5)):
        fine = density_of(solver(ONE_RUN, 1200, changes | {"scheme.limiter": "mc"}, threads=2))
        own, seconds, found = partial(density_of, solver(ONE_RUN, 400, changes)), [], []
        for run in (one for other in peer_runs(changes, 400) for one in (own, other)):
            seconds.append(timed(lambda: found.append(l1_error(run(), fine)))())  # noqa: B023
        fast, slow, best = np.median(seconds[::2]), min(seconds[1::2]), np.nanmin(found[1::2])
        detail = f"{fast:.3g} s against {slow:.3g} s"
        report(f"{name} on 400 x 400, times PyClaw", slow / fast, f">= {target}", detail)
        detail = f"{found[0]:.2e} against {best:.2e}"
        report("its L1 error, over PyClaw's best", found[0] / best, "<= 1", detail)


def equal_time() -> None:
    paper = solver({**SOD["method"], "order": 9, "record_theta": False})
    method = {"name": "collocation", "nodes": 1, "elements": 160}
    sharp = solver(method, 1600, MUSCL | {"extrapolate": True})
    coarse = solver({"order": 4, "nodes": 10}, 100, MUSCL)
    slow, fast, fastest = in_turns(*map(timed, (paper, sharp, coarse)), rounds=3)
    error = l1_error(density_of(sharp), density_of(solver("exact", 1600)))
    report(
        "error of 160 MUSCL runs on 1600 cells, extrapolated",
        error,
        "<= 2e-5",
        "in the mean density",
    )
    detail = f"{fast:.3g} s against {slow:.3g} s"
    report("their time, over that of the paper's hSG", fast / slow, "<= 1", detail)
    detail = f"{slow:.3g} s against {fastest:.3g} s"
    report("paper's hSG, over MUSCL with K = 4 on 100 cells", slow / fastest, ">= 20", detail)
