"""One run of each surveyed site beside ANUGA, which gets a triangle for each of our cells."""

import contextlib
import io
import time
from typing import Any

import anuga
import numpy as np
from cases import ONE_RUN, ROOT
from scipy.interpolate import RegularGridInterpolator
from scipy.ndimage import distance_transform_edt
from timing import report

import hyperuq
from hyperuq.io.results.norms import extents_of
from hyperuq.io.results.storage import Contents

HOUSE = 3.0  # its height, as ANUGA's own case has it


def sites() -> None:
    for name, prepare in (("merewether", merewether), ("monai", monai)):
        if not (ROOT / "examples" / name).is_dir():
            print(f"| {name} | | | SKIPPED | docs/sites.md says where its data are |")
            continue
        changes = {"method": ONE_RUN, "accuracy": None, "scheme.name": "muscl", "scheme.cfl": 0.95}
        problem = hyperuq.load_problem(ROOT / "examples" / f"{name}.yaml", changes)
        hyperuq.solve(hyperuq.load_problem(problem, {"final_time": 1e-3, "output_times": []}))
        result = hyperuq.solve(problem)
        with contextlib.redirect_stdout(io.StringIO()):
            domain, gauges = domain_like(result, problem)
            prepare(domain, result, problem)
            start, peaks = time.process_time(), -np.inf
            for _ in domain.evolve(problem.final_time / 200, finaltime=problem.final_time):
                peaks = np.maximum(peaks, domain.quantities["stage"].centroid_values[gauges])
        theirs, ours = time.process_time() - start, result.solve_seconds
        own = result.surface_gauge_mean.max("gauge_time").values
        detail = f"{ours:.3g} s against {theirs:.3g} s on {len(domain)} triangles; peaks "
        detail += " against ".join(", ".join(f"{one:.4g}" for one in x) for x in (own, peaks))
        report(f"{name}, times ANUGA", theirs / ours, ">= 10", detail)


def domain_like(result: Any, problem: Any) -> tuple[Any, list[int]]:
    """With its quickest algorithm, and no output. Its coordinates start at 0."""
    corner, far = np.transpose(extents_of(Contents.of(result)))
    domain = anuga.rectangular_cross_domain(result.x.size // 2, result.y.size // 2, *far - corner)
    domain.set_flow_algorithm("DE0")
    domain.set_store(False)
    x, y = (domain.centroid_coordinates + corner).T
    bed = result.bed_mean.to_masked_array()
    bed = bed.filled(np.nan) if not bed.mask.any() else _with_houses(bed)
    grid = result.y.values, result.x.values
    at = RegularGridInterpolator(grid, bed, bounds_error=False, fill_value=None)
    domain.set_quantity("elevation", at((y, x)), location="centroids")
    return domain, [int(np.hypot(x - a, y - b).argmin()) for a, b in problem.gauges.values()]


def _with_houses(bed: np.ma.MaskedArray) -> np.ndarray:
    nearest = distance_transform_edt(bed.mask, return_distances=False, return_indices=True)
    return bed.data[tuple(nearest)] + HOUSE * bed.mask


def merewether(domain: Any, result: Any, problem: Any) -> None:
    corner = np.array(extents_of(Contents.of(result)))[:, 0]
    on_road = problem.data["road"].map(*(domain.centroid_coordinates + corner).T)
    domain.set_quantity("friction", np.where(on_road, 0.02, 0.04), location="centroids")
    domain.set_quantity("stage", expression="elevation")
    wall, outflow = anuga.Reflective_boundary(domain), anuga.Transmissive_boundary(domain)
    domain.set_boundary({"left": wall, "bottom": wall, "right": outflow, "top": outflow})
    inlet = anuga.Region(domain, center=(382265, 6354280) - corner, radius=10)
    anuga.Inlet_operator(domain, inlet, Q=19.7)


def monai(domain: Any, result: Any, problem: Any) -> None:
    wave = np.loadtxt(ROOT / "examples/monai/Benchmark_2_input.txt", skiprows=1).T
    domain.set_quantity("friction", 0.0025)
    domain.set_quantity("stage", 0.0)
    incoming = anuga.Transmissive_n_momentum_zero_t_momentum_set_stage_boundary(
        domain, lambda t: np.interp(t, *wave)
    )
    walls = dict.fromkeys(("right", "bottom", "top"), anuga.Reflective_boundary(domain))
    domain.set_boundary(walls | {"left": incoming})
