"""The time to a given error. Each code takes its quickest grid, rule and scheme that reach it."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np
import peer
from cases import MUSCL, ONE_RUN, certain, density_of, l1_error, solver, start_of
from timing import Candidate, quickest, race

from hyperuq.flows.data.averaging import transferred
from hyperuq.uq.extrapolation import regular_ratio
from hyperuq.uq.nested import Nested

LIMITERS, STARTS = ("superbee", "MC", "WENO"), ("points", "averages")
OURS = list(product(("muscl", "weno"), STARTS))
SWIRL = "(5/(2*pi) * exp((1 - (14*x - {0})^2 - (14*y - {0})^2) / 2))"


def ladder(first: int) -> Iterator[int]:
    """Of grids, each a tenth finer."""
    return (2 * round(first * 1.1**k / 2) for k in range(60))


def scheme_of(choice: tuple[str, str]) -> dict[str, Any]:
    return MUSCL | {"scheme.name": choice[0], "scheme.initial_data": choice[1]}


def relative(true: np.ndarray, level: float, found: np.ndarray) -> float:
    return abs(found - true).sum() / abs(true - level).sum()


@cache
def exact(cells: int) -> np.ndarray:
    return density_of(solver("exact", cells))


def extrapolated(on_grid: Callable[[int], np.ndarray], cells: int) -> np.ndarray:
    """A mean density from three grids, by hyperuq's formula but without its bounds."""

    def moved(values: np.ndarray, count: int) -> np.ndarray:
        return transferred(values, values.shape, (count,), count > len(values), at_points=False)

    fine, half, quarter = (on_grid(cells // divisor) for divisor in (1, 2, 4))
    d_0, d_1 = moved(fine, len(half)) - half, moved(half, len(quarter)) - quarter
    ratio = regular_ratio(d_0, moved(d_1, len(half)))
    return fine + ratio / (1 - ratio) * moved(d_0, cells)


def equal_error() -> None:
    """In the mean density of uncertain Sod, by composite Gauss rules."""

    def theirs(cells: int, nodes: int, elements: int, limiter: str, extrapolate: bool) -> Any:
        places, weights = np.polynomial.legendre.leggauss(nodes)
        xi = (2 * np.arange(elements)[:, None] + 1 + places).ravel() / elements - 1
        weights = np.tile(weights, elements) / (2 * elements)

        def mean(cells: int) -> np.ndarray:
            return weights @ [peer.sod(cells, "Roe", limiter, 0.5 + 0.05 * one) for one in xi]

        return partial(extrapolated, mean, cells) if extrapolate else partial(mean, cells)

    def ours(cells: int, nodes: int, elements: int, scheme: Any, extrapolate: bool) -> Any:
        method = {"name": "collocation", "nodes": nodes, "elements": elements}
        changes = scheme_of(scheme) | {"extrapolate": extrapolate}
        return partial(density_of, solver(method, cells, changes))

    def family(side: Any, scheme: Any, extrapolate: bool) -> Iterator[Candidate]:
        grids = range(200, 520, 40) if extrapolate else range(600, 1500, 100)
        counts = (12, 16, 20, 24, 28, 32, 40, 48)
        sizes = sorted(product(grids, counts), key=lambda size: size[0] ** 2 * size[1])
        for (cells, count), nodes in product(sizes, (1, 2)):
            choice = cells, nodes, count // nodes, scheme, extrapolate
            yield choice, side(*choice), partial(l1_error, finer=exact(cells))

    own, other = (
        {on: quickest((family(side, name, on) for name in names), 2e-4) for on in (False, True)}
        for side, names in ((ours, OURS), (theirs, LIMITERS))
    )
    race("time to an error of 2e-4, times PyClaw", own[True], other[False], ">= 100")
    race("the same, with extrapolation on neither side", own[False], other[False], ">= 40")
    race("the same, with extrapolation on both sides", own[True], other[True], ">= 1")


def lognormal() -> None:
    """In the density's standard deviation, where Sod's left pressure is lognormal; nested rules."""
    changes = MUSCL | {"uncertain": {"xi": {"distribution": "lognormal", "sigma": 0.2}}}
    changes |= {"initial.density": "where(x < 0.5, 1, 0.125)", "final_time": 0.18}
    changes |= {"initial.pressure": "where(x < 0.5, xi, 0.1)"}

    @cache
    def truth(cells: int) -> np.ndarray:
        method = {"name": "exact", "nodes": 2, "elements": 1000}
        return solver(method, cells, changes)().density_std.values[-1]

    def theirs(cells: int, nodes: int, limiter: str) -> Any:
        task = solver(ONE_RUN, cells, changes).args[0].task()
        basis, left = Nested(task, nodes).basis, np.arange(cells) < cells / 2

        def run() -> np.ndarray:
            starts = (
                np.where(left, [[1], [0], [p / 0.4]], [[0.125], [0], [0.25]])
                for p in basis.nodes[0]
            )
            found = np.array(
                [peer.density(u, 0.18, "Roe", limiter, first_step=0.3) for u in starts]
            )
            return np.sqrt(basis.weights[0] @ (found - basis.weights[0] @ found) ** 2)

        return run

    def ours(cells: int, nodes: int, scheme: tuple[str, str]) -> Any:
        method = {"name": "collocation", "rule": "nested", "nodes": nodes}
        run = solver(method, cells, changes | scheme_of(scheme))
        return lambda: run().density_std.values[-1]

    def family(side: Any, scheme: Any) -> Iterator[Candidate]:
        sizes = product((1600, 2000, 2400, 2800, 3200), (33, 49, 65, 97))
        for size in sorted(sizes, key=lambda size: size[0] ** 2 * size[1]):
            yield (*size, scheme), side(*size, scheme), partial(relative, truth(size[0]), 0)

    own = quickest((family(ours, name) for name in OURS), 0.01)
    other = quickest((family(theirs, name) for name in LIMITERS), 0.01)
    race("time to 1 % in a deviation, lognormal input, times PyClaw", own, other, ">= 30", 3)


def smooth_flow() -> None:
    """A wave of uncertain height and speed, carried once round; its mean, against its height."""
    changes = {"boundary": "periodic", "final_time": 1, "scheme.cfl": 0.95}
    density = "1 + 0.2*exp(-8*sin(pi*(x - {}))^2)"

    def carried(shift: str) -> dict[str, Any]:
        return {
            "initial": {"density": density.format(shift), "velocity": "1 + 0.1*xi", "pressure": 1}
        }

    def family(scheme: str) -> Iterator[Candidate]:
        own, method = changes | {"scheme.name": scheme}, {"name": "collocation", "nodes": 32}
        for cells in ladder(16):
            run = solver(method, cells, own | carried("0"))
            true = density_of(
                solver(method, cells, own | carried("0.1*xi") | {"final_time": 1e-12})
            )
            yield (
                (cells, scheme),
                partial(density_of, run),
                partial(relative, true, np.median(true)),
            )

    for error in (1e-3, 1e-4, 1e-5):
        pair = (quickest([family(name)], error) for name in ("weno", "muscl"))
        race(f"time to {100 * error:g} % on smooth flow, weno times muscl", *pair, ">= 8")


def vortex_at(time: float) -> dict[str, Any]:
    """On the unit square, which is 14 radii wide."""
    centre = 6.3 + 14 * time
    swirl = SWIRL.format(centre)
    return certain(
        0.1,
        "periodic",
        density=f"(1 - {swirl}^2/7)^2.5",
        velocity_x=f"1 - {swirl}*(14*y - {centre})",
        velocity_y=f"1 + {swirl}*(14*x - {centre})",
        pressure=f"(1 - {swirl}^2/7)^3.5",
    )


def vortex() -> None:
    """At two errors, as the ratio depends on it. Each code may start from averages or points."""

    def distance(kind: str, found: np.ndarray) -> float:
        true = start_of(vortex_at(0.1) | {"scheme.initial_data": kind}, len(found))[0]
        return abs(found - true).mean()

    starts = [
        (vortex_at(0) | {"scheme.initial_data": kind}, partial(distance, kind)) for kind in STARTS
    ]
    for error in (1e-4, 1e-5):
        in_plane("the vortex", starts, [*ladder(32)], error, [("MC", False), ("WENO", False)], 15)


def blast() -> None:
    inside = "where((x - 0.5)^2 + (y - 0.5)^2 < 0.04, 1, {})"
    changes = certain(
        0.125, density=inside.format(0.125), velocity_x=0, velocity_y=0, pressure=inside.format(0.1)
    )
    changes["scheme.initial_data"] = "averages"
    fine = density_of(solver(ONE_RUN, 1440, changes | {"scheme.limiter": "mc"}, threads=2))

    def distance(found: np.ndarray) -> float:
        true = transferred(fine.ravel(), fine.shape, found.shape, finer=False, at_points=False)
        return abs(found.ravel() - true).mean()

    settings = [*product(("superbee", "MC"), (True, False)), ("WENO", False)]
    in_plane("a circular blast", [(changes, distance)], [*ladder(100)], 1e-3, settings, 13)


def in_plane(
    name: str, starts: list[Any], grids: list[int], error: float, settings: Any, target: float
) -> None:
    """`settings` are PyClaw's: a limiter, and whether it sweeps."""

    def ours(scheme: str, changes: dict[str, Any], distance: Any) -> Iterator[Candidate]:
        for cells in grids:
            run = solver(ONE_RUN, cells, changes | {"scheme.name": scheme})
            yield (cells, scheme), partial(density_of, run), distance

    def theirs(setting: Any, changes: dict[str, Any], distance: Any) -> Iterator[Candidate]:
        for cells in grids:
            start = start_of(changes, cells), changes["final_time"], "Roe", setting[0]
            run = partial(peer.density, *start, changes["boundary"], 0.2, setting[1])
            yield (cells, setting[0], "split" if setting[1] else "unsplit"), run, distance

    own = quickest((ours(one, *start) for one in ("muscl", "weno") for start in starts), error)
    other = quickest((theirs(one, *start) for one in settings for start in starts), error)
    race(f"time to an error of {error:g} on {name}, times PyClaw", own, other, f">= {target}", 5)
