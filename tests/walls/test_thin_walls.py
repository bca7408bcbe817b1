"""An unbroken wall holds, however thin it is. The truth is the side on which a point lies."""

import json

import numpy as np
import pytest
import shapely
from problems import solve, warnings_of
from sites import EAST, NORTH, raster

import hyperuq
from hyperuq.flows.data.bounds import Bounds, bounds
from hyperuq.flows.data.features import unresolved
from hyperuq.io.problem.formulas import Formula
from hyperuq.solver.simulator import flow_of

STILL = {"velocity_x": 0, "velocity_y": 0}
BASIN = {"model": {"name": "shallow_water", "manning": 0.02}, "boundary": "reflecting"}
BASIN |= {"domain": {"x": [0, 4000], "y": [0, 3000]}, "initial": {"depth": 1, **STILL}}
BASIN |= {"final_time": 900, "scheme": {"name": "muscl", "cells": 40}, "method": "collocation"}
LINE = BASIN | {"domain": [0, 4000], "initial": {"depth": 1, "velocity": 0}}
SITE = BASIN | {"domain": {"x": [EAST, EAST + 4000], "y": [NORTH, NORTH + 3000]}}
RADIUS, ANGLE = "sqrt((x - 2010)^2 + (y - 1490)^2)", "arctan2(y - 1490, x - 2010)"
SIDES = [  # each is 0 on a curve that cuts the domain in two
    "x - 2037",
    "x - 2000",  # on faces
    "y - 1450",  # on centres
    "x - y - 500",  # through centres and corners
    "x - 1234.5 - 0.37*y",
    "y - 1500 - 700*sin(x/300)",
    f"{RADIUS} - 777",
    f"{RADIUS} - 900 - 200*sin(5*{ANGLE})",
    "(x*x - 4000*x + y*y - 3000*y + 5.5e6)/1000",
    "maximum(abs(x - 2000), abs(y - 1500)) - 612",
]


def flow_in(problem, **changes):
    return flow_of(hyperuq.load_problem(problem | changes).task())


def assert_parts(flow, side):
    """Exactly the faces between centres on opposite sides are closed, and nothing is reported."""
    solids = flow.solids
    side, solid = (one.reshape(-1, flow.grid.axes[0].cells) for one in (side, solids.mask))
    assert len(np.unique(side[~solid])) == 2
    for i, closed in enumerate(solids.closed[:, 1]):
        sides, is_open, closed = (one.swapaxes(-1, -1 - i) for one in (side, ~solid, closed))
        between = (sides[:, 1:] != sides[:, :-1]) & is_open[:, 1:] & is_open[:, :-1]
        assert closed[:, :-1][between].all()
        assert closed.sum() <= between.sum() + 2  # a curve may cross one segment twice
    assert not unresolved(flow)


def outline(path, shape):
    path.write_text(json.dumps(shapely.geometry.mapping(shape)))
    return {"pile": {"file": str(path)}}


@pytest.mark.parametrize("wall", ["abs({}) < 1e-8", "{} == 0"])
@pytest.mark.parametrize("side", SIDES)
def test_a_formula_holds(side, wall):
    flow = flow_in(BASIN, walls=wall.format(side))
    x, y = flow.grid.places
    assert_parts(flow, Formula(side, "xy")({"x": x, "y": y}) > 0)


@pytest.mark.parametrize(
    "wall", ["2037 < x < 2037.000001", "exp(-((x - 2037)/1e-4)^2) > 0.5", "x % 2037 > 2036.999"]
)
def test_it_holds_in_one_dimension(wall):
    flow = flow_in(LINE, walls=wall)
    assert_parts(flow, flow.grid.centres > 2037)


@pytest.mark.parametrize("form", ["formula", "polygon", "slit"])
def test_two_millimetres_hold_at_the_coordinates_of_a_survey(tmp_path, form):
    disc = shapely.Point(EAST + 2010, NORTH + 1490).buffer(777, 64)
    ring = disc.exterior.buffer(0.001)
    changes = {"walls": f"abs(sqrt((x - {EAST + 2010})^2 + (y - {NORTH + 1490})^2) - 777) < 0.001"}
    if form == "polygon":
        changes = {"walls": "pile(x, y)", "data": outline(tmp_path / "a.geojson", ring)}
    if form == "slit":
        ground = disc.buffer(5000) - ring
        changes = {"walls": "not pile(x, y)", "data": outline(tmp_path / "a.geojson", ground)}
    flow = flow_in(SITE, **changes)
    assert_parts(flow, shapely.contains_xy(disc, *flow.grid.places))


@pytest.mark.parametrize(("top", "walls"), [(5, "dem(x, y) > 4.999"), (np.nan, "dem(x, y) > 9")])
def test_one_column_of_a_raster_holds(tmp_path, top, walls):
    z = np.zeros((60, 800))
    z[:, 403] = top
    file = raster(tmp_path / "a.tif", z, corner=(EAST, NORTH + 300, 5, 5))
    site = SITE | {"domain": "dem", "data": {"dem": {"file": str(file)}}, "walls": walls}
    flow = flow_in(site, scheme={"name": "muscl", "cells": [10, 4]})
    assert_parts(flow, flow.grid.places[0] > EAST + 2017)


def test_the_common_edge_of_two_rooms_is_no_wall():
    solids = flow_in(BASIN, walls="not (0 < x < 2000 or 2000 < x < 4000 and y < 1000)").solids
    assert solids.rooms.max() == 1 and not solids.closed.any()


@pytest.mark.parametrize("method", ["collocation", {"name": "hsg", "order": 1}])
def test_no_water_gets_behind_a_sheet_pile(method):
    problem = BASIN | {"domain": {"x": [0, 4000], "y": [0, 500]}, "walls": "abs(x - 2037) < 0.1"}
    problem |= {"uncertain": {"a": "uniform"}, "estimate_error": method == "collocation"}
    problem["initial"] = {"depth": "where(x < 2037, 1 + 0.1*a, 0)", **STILL}
    result = solve(problem, method)
    depth = result.depth_mean[-1]
    assert float(depth[:, 20:].max()) == 0
    np.testing.assert_allclose(depth[:, :20], 1)
    assert "wall" not in warnings_of(result)


@pytest.mark.parametrize("seam", ["abs(x) < 0.001", "x > 3999.999", "abs(x - 3980) < 0.001"])
def test_a_wall_at_the_periodic_boundary_reflects(seam):
    problem = LINE | {"initial": {"depth": "1 + (x < 1000)", "velocity": 0}}
    found = solve(problem | {"boundary": "periodic", "walls": seam})
    np.testing.assert_allclose(found.depth_mean, solve(problem | {"walls": 0}).depth_mean)


@pytest.mark.parametrize("walls", ["abs(x - 30) < 0.001", "x < 0.5"])
@pytest.mark.parametrize("left", ["outflow", "fixed", {"surface": 3}])
def test_a_wall_before_the_first_centre_closes_the_boundary(left, walls):
    problem = LINE | {"initial": {"depth": "1 + (x > 1000)", "velocity": 0}}
    found = solve(problem | {"boundary": {"left": left, "right": "reflecting"}, "walls": walls})
    np.testing.assert_allclose(found.depth_mean, solve(problem | {"walls": 0}).depth_mean)


def test_an_outline_that_ends_just_short_of_a_boundary_leaves_it_open(tmp_path):
    ground = shapely.Polygon([(0, 0), (4000, 0), (3999, 3000), (0, 3000)])
    data = outline(tmp_path / "a.geojson", ground)
    solids = flow_in(BASIN, walls="not pile(x, y)", data=data, boundary="outflow").solids
    assert not solids.closed.any()


def test_gauges_averages_and_inflows_keep_to_their_side():
    side = "(x - 1234.5 - 0.37*y)"
    problem = BASIN | {"walls": f"abs{side} < 1e-4", "final_time": 10}
    problem["initial"] = {"depth": f"where({side} < 0, 1, 2)", **STILL}
    places = [
        [1234.5 + 0.37 * y + step, y] for y in np.linspace(150, 2850, 13) for step in (-1e-3, 1e-3)
    ]
    result = solve(problem | {"gauges": {f"g{i}": at for i, at in enumerate(places)}})
    np.testing.assert_allclose(result.surface_gauge_peak_mean, [1, 2] * 13)
    x, y = np.meshgrid(result.x, result.y)
    behind = x - 1234.5 - 0.37 * y > 0
    np.testing.assert_allclose(result.depth_mean[-1], 1 + behind)
    flow = flow_in(problem, inflows={"pipe": {"flow": 1, "where": f"-20 < {side} < 0"}})
    density = flow.data.density("pipe", flow.grid)
    assert not density[behind.ravel()].any()
    assert density.sum() * 100**2 == pytest.approx(1)


@pytest.mark.parametrize(("half", "gap"), [(30, 1), (0.001, 40), (0.001, 1)])
@pytest.mark.parametrize("side", [SIDES[0], SIDES[4], SIDES[6]])
def test_a_gap_that_the_grid_closes_is_reported(side, half, gap):
    flow = flow_in(BASIN, walls=f"abs({side}) < {half} and abs(y - 1500) > {gap / 2}")
    assert "close a gap" in unresolved(flow, thorough=True)


def test_a_thin_wall_that_blocks_no_face_is_reported():
    flow = flow_in(BASIN, walls="abs(x - 2037) < 0.001 and 1460 < y < 1540")
    assert "lose a wall near x = 203" in unresolved(flow, thorough=True)


def test_the_bounds_of_an_angle_enclose_it():
    random = np.random.default_rng(0)
    low, width = random.integers(-3, 3, (2, 500)) / 2, random.integers(0, 3, (2, 500)) / 2
    box = dict(zip("xy", map(Bounds, low, low + width), strict=True))
    found = bounds(Formula("arctan2(y, x)", "xy"), box)
    x, y = low[:, None] + width[:, None] * random.integers(0, 9, (2, 200, 500)) / 8
    angles = np.arctan2(y, x)
    assert (found.low <= angles).all() and (angles <= found.high).all()
    assert np.median(found.high - found.low) < 1
