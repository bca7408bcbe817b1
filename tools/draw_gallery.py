"""Redraw the pictures of docs/gallery.md: all, or those of the examples that are named.

A site's data are not part of the project, so its picture is drawn from a dataset: `merewether.nc`.
"""

import os
import sys
from pathlib import Path

import hyperuq
from hyperuq.flood.terrain import without_dry_land
from hyperuq.io.plotting.annotations import mark_gauges
from hyperuq.io.plotting.maps import colours, draw_map
from hyperuq.io.plotting.style import ShownFigure, styled
from hyperuq.io.results.storage import read

ROOT = Path(__file__).parents[1]
# For each example: the field, the statistics besides mean and deviation, and the time.
PICTURES = {
    "quadrants": ("density", [], None),
    "lattice": ("density", [], None),
    "blast": ("pressure", ["exceedance", "peak_exceedance"], None),
    "building": ("depth", [], 8),
    "isothermal_plane": ("density", [], None),
    "forward_step": ("density", [], None),
    "sod": ("density", [], None),
    "dam_break": ("depth", ["sobol_first", "sobol_total"], None),
    "river": ("depth", ["gauge_mean", "gauge_std", "peak_exceedance"], None),
    "absorber": ("density", [], None),
}


def draw(name: str) -> None:
    field, more, time = PICTURES[name]
    problem = hyperuq.load_problem(ROOT / f"examples/{name}.yaml")
    result = hyperuq.solve(problem, threads=os.cpu_count())
    names = [f"{field}_{statistic}" for statistic in ("mean", "std", *more)]
    shown = result[names + ["solid"] * ("solid" in result)]
    figure = hyperuq.plot(shown, field=field, time=time)
    figure.savefig(ROOT / f"docs/gallery/{name}.png", dpi=100, bbox_inches="tight")


def draw_run_up() -> None:
    result = hyperuq.solve(hyperuq.load_problem(ROOT / "examples/beach.yaml"))
    figure = hyperuq.plot(result, field="run_up")
    figure.savefig(ROOT / "docs/gallery/beach.png", dpi=100, bbox_inches="tight")


@styled
def draw_flood(dataset: Path) -> None:
    result = without_dry_land(read(dataset), in_maps=True)
    figure = ShownFigure((9, 3.5), layout="constrained")
    maps = {
        "mean of the peak depth (m)": ("depth_peak_mean", "depth"),
        "its standard deviation (m)": ("depth_peak_std", "std"),
        "numerical error of the mean (m)": ("depth_peak_mean_error", "std"),
    }
    for axes, (title, (name, kind)) in zip(figure.subplots(1, 3), maps.items(), strict=True):
        draw_map(axes, result, result.values(name), kind, colours(kind, [result.values(name)]))
        mark_gauges(axes, result, named=kind == "depth")
        axes.set_title(title)
    figure.savefig(ROOT / f"docs/gallery/{dataset.stem}.png", dpi=130, bbox_inches="tight")


if __name__ == "__main__":
    for name in sys.argv[1:] or [*PICTURES, "beach"]:
        if name.endswith(".nc"):
            draw_flood(Path(name))
        else:
            draw_run_up() if name == "beach" else draw(name)
