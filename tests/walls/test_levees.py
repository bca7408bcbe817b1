"""A levee that the cells lower is named, and ordinary beds are not."""

import re

import numpy as np
import pytest
from problems import solve, warnings_of
from scipy import ndimage
from sites import EAST, NORTH, raster

import hyperuq
from hyperuq.flows.data.features import unresolved
from hyperuq.solver.simulator import flow_of

SHAPES = {  # 2 m high, at a distance s from the crest
    "triangle": "2 * maximum(0, 1 - abs(s) / 20)",
    "trapezoid": "minimum(2, maximum(0, 2.5 - abs(s) / 6))",
    "bell": "2 * exp(-(s / 14)^2)",
    "parabola": "2 * maximum(0, 1 - (s / 14)^2)",
    "steep on one side": "2 * maximum(0, 1 - maximum(s / 8, -s / 60))",
    "above a river": "2 * maximum(0, 1 - abs(s) / 20) - minimum(maximum(-s - 20, 0), 8)",
}
TIDE = {"surface": "level * minimum(0.1 + t / 1000, 1)"}
LEVEL = {"level": {"distribution": "uniform", "low": 1.75, "high": 1.85}}


def site(bed, left=TIDE, plane=False, surface=-99, **keys):
    velocity = {"velocity_x": 0, "velocity_y": 0} if plane else {"velocity": 0}
    sides = dict.fromkeys(("right", "bottom", "top")[: 1 + 2 * plane], "reflecting")
    return {
        "model": {"name": "shallow_water", "bed": bed, "manning": 0.03},
        "domain": {"x": [0, 200], "y": [0, 200]} if plane else [0, 200],
        "boundary": {"left": left, **sides},
        "final_time": 3000,
        "uncertain": LEVEL,
        "initial": {"surface": surface, **velocity},
    } | keys


def warning(problem, cells, thorough=True):
    task = hyperuq.load_problem(problem, {"scheme.cells": cells}).task()
    return unresolved(flow_of(task), thorough)


def levee(shape, distance):
    return re.sub(r"\bs\b", f"({distance})", SHAPES[shape])


def test_a_town_that_the_grid_floods_gets_a_warning():
    problem = site(levee("triangle", "x - 100"), surface="where(x < 100, 0.1 * level, 0)")
    problem |= {"gauges": {"town": 160}, "method": {"name": "collocation", "nodes": 3}}
    coarse, fine = solve(problem, cells=20), solve(problem, cells=80)
    assert float(coarse.depth_mean[-1, -1]) > 0.1 and float(fine.depth_mean[-1, -1]) == 0
    words = r"20 cells do not hold model.bed near x = (100|99.9)\S*: it reaches 2, "
    words += "but the cells only 1.5; that takes 80 cells"
    assert re.search(words, warnings_of(coarse))
    assert "hold" not in warnings_of(fine)


@pytest.mark.parametrize("shape", SHAPES)
def test_there_is_a_warning_whenever_the_water_passes_the_cells_alone(shape):
    random, leaks = np.random.default_rng(1), 0
    for cells in (12, 17, 20, 26, 33, 40, 200):
        problem = site(levee(shape, f"x - {random.uniform(80, 120)}"))
        flow = flow_of(hyperuq.load_problem(problem, {"scheme.cells": cells}).task())
        crest = flow.initial_states(flow.data.joint.at_quantiles(0.5))[2].max()
        leaks += crest < 1.84
        assert bool(unresolved(flow)) == (crest < 1.84) or 1.84 <= crest < 1.87, (cells, crest)
    assert 0 < leaks < 7


@pytest.mark.parametrize("left", [TIDE, {"discharge_x": 0.1}])
@pytest.mark.parametrize(
    "distance",
    [
        "x - 100",
        "0.8*x - 0.6*y - 30",
        "(x - y) / sqrt(2) - 3",
        "x - 100 - 20*sin(y/40)",
        "60 - sqrt((x - 110)^2 + (y - 95)^2)",
    ],
)
def test_a_levee_in_two_dimensions_is_named_with_its_place(distance, left):
    problem = site(levee("triangle", distance), left, plane=True)
    x, y = map(float, re.search(r"bed near x = (\S+), y = (\S+):", warning(problem, 20)).groups())
    assert abs(eval(distance.replace("^", "**"), {"x": x, "y": y, **vars(np)})) < 2
    assert warning(problem, 20, thorough=False)
    assert not warning(problem, 100, thorough=False)


def test_a_levee_between_walls_is_named():
    bed = f"({levee('triangle', 'x - 100')}) * (y < 130)"
    assert not warning(site(bed, plane=True), 20)  # the water goes round it
    assert "model.bed" in warning(site(bed, plane=True, walls="abs(y - 103) < 0.01"), 20)


def on_raster(tmp_path, z, **keys):
    file = raster(tmp_path / "a.tif", z, corner=(EAST, NORTH + 200, 1, 1))
    return site("dem(x, y)", plane=True, domain="dem", data={"dem": {"file": str(file)}}, **keys)


def noise(length, seed=0):
    values = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(200, 200)), length)
    return values / values.std()


def test_a_slanted_levee_in_a_rough_raster_is_named(tmp_path):
    y, x = np.indices((200, 200)) + 0.5
    z = 2 * np.maximum(0, 1 - abs(0.8 * x - 0.6 * y - 30) / 20) + 0.02 * noise(1)
    assert "model.bed" in warning(on_raster(tmp_path, z), 20)
    assert not warning(on_raster(tmp_path, z), 200)


@pytest.mark.parametrize("left", [TIDE, {"discharge_x": 0.1}])
def test_rough_ground_is_no_levee(tmp_path, left):
    z = 1.5 + sum(0.03 * length * noise(length, length) for length in (1, 3, 9, 27))
    assert not warning(on_raster(tmp_path, z, left=left), 40)


@pytest.mark.parametrize(
    ("bed", "keys"),
    [
        ("2*cos(pi*x/40)", {"left": {"discharge": 1}}),
        ("3*exp(-((x - 100)/30)^2)", {}),
        ("-0.01*x + 0.2*sin(x/3)", {"left": {"discharge": 1}}),
        ("where(abs(x - 101) < 12, 2, 0)", {}),
        (levee("triangle", "x - 100") + " - 3", {"surface": 1}),  # under water
        (f"10 * {levee('triangle', 'x - 100')} + 0*x", {"left": {"surface": 1}}),  # far above it
        ("2 * maximum(0, 1 - sqrt((x - 100)^2 + (y - 100)^2) / 30)", {"plane": True}),
    ],
)
def test_these_beds_are_resolved(bed, keys):
    assert not warning(site(bed, **keys), 30)
