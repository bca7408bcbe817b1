"""A problem with walls, and its mirror image or periodic shift, have the same answer."""

import numpy as np
import pytest
from mazes import BOUNDARIES, asymmetry
from problems import solve

from hyperuq.solver import simulator

PLAIN = ("reflecting", "fixed", "periodic")


@pytest.mark.parametrize(
    ("model", "kinds", "seeds"),
    [
        ("euler", PLAIN, range(2)),
        ("euler", ("prescribed", "outflow"), range(1)),
        ("shallow_water", PLAIN, range(1)),
        ("shallow_water", BOUNDARIES, range(2)),
        ("shallow_water", ("reflecting", "rain"), range(2)),
    ],
)
def test_random_walls_give_the_same_answer_in_every_image(monkeypatch, model, kinds, seeds):
    monkeypatch.setattr(simulator, "unresolved", lambda *_: "")  # it takes longer than these runs
    for seed in seeds:
        cells = np.random.default_rng([seed, 1]).integers(4, 14, 2).tolist()
        for image, difference in asymmetry(solve, seed, model, cells, kinds=kinds).items():
            assert difference < 1e-11, (seed, image)


def test_a_closed_room_does_not_feel_the_periodic_boundary_within_it():
    def density(shift):
        x = f"(x + {shift}) % 1"
        blast = f"where(({x} - 0.45)^2 + (y - 0.4)^2 < 0.01, 10, 0.1)"
        problem = {"model": "euler", "domain": {"x": [0, 1], "y": [0, 1]}, "final_time": 0.25}
        problem["walls"] = f"{x} < 0.05 or {x} > 0.95"
        problem["boundary"] = dict.fromkeys(("left", "right"), "periodic")
        problem["boundary"] |= dict.fromkeys(("bottom", "top"), "reflecting")
        problem["initial"] = {"density": 1, "velocity_x": 0, "velocity_y": 0, "pressure": blast}
        keys = {"scheme": "muscl", "cells": 40, "initial_data": "points"}
        return solve(problem, "collocation", **keys).density_mean.values[-1]

    np.testing.assert_allclose(np.roll(density(0.5), 20, -1), density(0), atol=1e-11)


@pytest.mark.parametrize(("model", "axis", "phase"), [("euler", 1, 4), ("shallow_water", 0, 6)])
def test_single_cells_and_solid_ones_at_a_boundary_favour_no_direction(model, axis, phase):
    cells = [17, 4] if model == "euler" else [9, 17]

    def first_field(mirrored):
        x, y = (
            f"floor({n} - {name})" if mirrored and i == axis else f"floor({name})"
            for i, (name, n) in enumerate(zip("xy", cells, strict=True))
        )
        pattern = f"(1 + 0.1*a)*(1 + 0.5*sin(1.3*{x} + 0.7*{y}))"
        problem = {"model": model, "boundary": "reflecting", "uncertain": {"a": "uniform"}}
        problem |= {"domain": {"x": [0, cells[0]], "y": [0, cells[1]]}, "final_time": 2}
        problem["walls"] = f"sin(12.9*{x} + 78.2*{y}^2 + {phase}) > 0.4"
        fields = {"density": pattern, "pressure": pattern}
        if model != "euler":
            problem["model"] = {"name": model, "bed": f"0.2*cos(0.9*{x} + 2*{y})", "manning": 0.03}
            problem["boundary"] = {"left": "reflecting", "right": "reflecting", "bottom": "fixed"}
            fields = {"depth": pattern}
        problem["initial"] = fields | {"velocity_x": 0, "velocity_y": 2 - 4 * (mirrored and axis)}
        result = solve(problem, {"name": "collocation", "nodes": 2}, scheme="muscl", cells=cells)
        return result[f"{next(iter(fields))}_mean"].values[-1]

    np.testing.assert_allclose(np.flip(first_field(True), 1 - axis), first_field(False), atol=1e-11)
