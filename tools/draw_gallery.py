"""Redraw the pictures of docs/gallery.md: all, or those of the examples that are named."""

import os
import sys
from pathlib import Path

import hyperuq

ROOT = Path(__file__).parents[1]
# For each example: the field, the statistics besides mean and deviation, and the time.
PICTURES = {
    "quadrants": ("density", [], None),
    "lattice": ("density", [], None),
    "blast": ("pressure", ["exceedance", "peak_exceedance"], None),
    "building": ("depth", [], 8),
    "isothermal_plane": ("density", [], None),
    "sod": ("density", [], None),
    "dam_break": ("depth", ["sobol_first", "sobol_total"], None),
    "river": ("depth", ["gauge_mean", "gauge_std", "peak_exceedance"], None),
    "absorber": ("density", [], None),
}


def draw(name: str) -> None:
    field, more, time = PICTURES[name]
    problem = hyperuq.load_problem(ROOT / f"examples/{name}.yaml")
    result = hyperuq.solve(problem, threads=os.cpu_count())
    shown = result[[f"{field}_{statistic}" for statistic in ("mean", "std", *more)]]
    figure = hyperuq.plot(shown, field=field, time=time)
    figure.savefig(ROOT / f"docs/gallery/{name}.png", dpi=100, bbox_inches="tight")


def draw_run_up() -> None:
    result = hyperuq.solve(hyperuq.load_problem(ROOT / "examples/beach.yaml"))
    figure = hyperuq.plot(result, field="run_up")
    figure.savefig(ROOT / "docs/gallery/beach.png", dpi=100, bbox_inches="tight")


if __name__ == "__main__":
    for name in sys.argv[1:] or [*PICTURES, "beach"]:
        draw_run_up() if name == "beach" else draw(name)
