"""Two-dimensional datasets of known functions, made without the solver."""

import json

import numpy as np
import xarray


def plane(cells=(8, 5), x=(-2, 2), y=(-1, 0.5), times=(1.0,), mean=lambda t, y, x: t * (x + 3 * y)):
    """The field u, with the standard deviation t (x + 2) / 10."""
    xs, ys = (
        a + (np.arange(n) + 0.5) * (b - a) / n for n, (a, b) in zip(cells, (x, y), strict=True)
    )
    grid, dimensions = np.meshgrid(times, ys, xs, indexing="ij"), ("time", "y", "x")
    settings = {"domain": {"x": x, "y": y}, "final_time": times[-1], "method": {"name": "hsg"}}
    return xarray.Dataset(
        {"u_mean": (dimensions, mean(*grid)), "u_std": (dimensions, grid[0] * (grid[2] + 2) / 10)},
        {"time": list(times), "y": ys, "x": xs},
        {"settings": json.dumps(settings), "format_version": 2, "solve_seconds": 1.0},
    )
