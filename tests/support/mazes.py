"""Seeded problems with random walls, and their mirror images and periodic shifts.

All data are constant in each cell, so that an image has the same numbers in other cells.
"""

import numpy as np

SIDES = ("left", "right", "bottom", "top")
BOUNDARIES = ("reflecting", "outflow", "fixed", "prescribed", "periodic")


def maze(seed, model, cells, kinds=BOUNDARIES, flip=None, shift=(0, 0), thin=True):
    """Return a problem on cells 1 wide, mirrored along the axis `flip` and then shifted."""
    random, names = np.random.default_rng(seed), "xy"[: len(cells)]
    at = [
        f"(({f'{n} - {name}' if i == flip else name}) + {shift[i]}) % {n}"
        for i, (name, n) in enumerate(zip(names, cells, strict=True))
    ]
    x, y = [*(f"floor({one})" for one in at), "0"][:2]

    def noise(x=x, y=y):
        a, b, c = random.uniform(10, 90, 3)
        return f"sin({a}*{x} + {b}*{y}^2 + {c})"

    def vector(name, *values):
        if len(cells) == 1:
            return {name: f"{-1 if flip == 0 else 1}*({values[0]})"}
        return {f"{name}_{names[i]}": f"{-1 if i == flip else 1}*({values[i]})" for i in range(2)}

    walls = [f"{noise()} > {random.uniform(0.4, 1)}"]
    walls += [f"abs({one} % 1 - 0.75) < 0.001 and {noise()} > 0.9" for one in at if thin]
    initial = vector("velocity", f"2*{noise()}", f"2*{noise()}")
    if model == "euler":
        initial |= {"density": f"1.1 + 0.5*{noise()} + 0.1*a", "pressure": f"exp(2*{noise()})"}
        inflow = {"density": 1, "pressure": 2}
    else:
        initial["depth"] = f"maximum(0, 1 + 0.1*a + {random.choice([0.5, 1.5])}*{noise()})"
        slope = random.choice([0, 0.05])
        bed = f"0.2*{noise()} + {slope}*({x} + {y})"
        model, inflow = {"name": "shallow_water", "bed": bed, "manning": 0.03}, {"depth": 1.5}
        if "rain" in kinds:
            model["rain"] = f"0.05*(1 + {noise()})"
    boundary = {}
    for i in range(len(cells)):
        pair = random.choice([kind for kind in kinds if kind != "rain"], 2).tolist()
        pair = ["periodic"] * 2 if pair[0] == "periodic" else pair
        pair[1] = "outflow" if pair[1] == "periodic" != pair[0] else pair[1]
        speeds = [vector("velocity", *np.eye(2)[i] * inward) for inward in (1, -1)]
        pair = [inflow | v if k == "prescribed" else k for k, v in zip(pair, speeds, strict=True)]
        boundary |= zip(SIDES[2 * i :], pair[:: -1 if i == flip else 1], strict=False)
    domain = {name: [0, n] for name, n in zip(names, cells, strict=True)}
    return {
        "model": model,
        "domain": domain if len(cells) > 1 else domain["x"],
        "walls": " or ".join(walls),
        "boundary": boundary,
        "initial": initial,
        "uncertain": {"a": "uniform"},
        "final_time": 1.5,
        "scheme": {"name": "muscl", "cells": list(cells) if len(cells) > 1 else cells[0]},
        "method": {"name": "collocation", "nodes": 2},
    }


def asymmetry(solve, seed, model, cells, **options):
    """Return how far the first field of any image differs from the problem's, by image."""
    field = "density_mean" if model == "euler" else "depth_mean"
    problem, found = maze(seed, model, cells, **options), {}
    own = solve(problem)[field].values[-1]
    for i, count in enumerate(cells):
        image = solve(maze(seed, model, cells, flip=i, **options))[field].values[-1]
        found[f"mirror {'xy'[i]}"] = np.flip(image, -1 - i)
        if problem["boundary"][SIDES[2 * i]] == "periodic":
            shift = np.eye(2, dtype=int)[i] * (1 + seed % (count - 1))
            image = solve(maze(seed, model, cells, shift=shift, **options))[field].values[-1]
            found[f"shift {'xy'[i]}"] = np.roll(image, shift[i], -1 - i)
    return {
        name: np.abs(np.nan_to_num(image, nan=-1) - np.nan_to_num(own, nan=-1)).max()
        for name, image in found.items()
    }
