"""Sweeps in 2-D, against exact solutions and against runs in 1-D."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import XI, hard_problems, solve
from scipy.integrate import solve_ivp

from hyperuq.core.m1 import eddington_factor

HSG = {"name": "hsg", "order": 3, "nodes": 4}
NODES = {"name": "collocation", "nodes": 4}
EITHER = pytest.mark.parametrize("method", [NODES, HSG], ids=["samples", "hsg"])
GAS = ("density", "velocity_x", "velocity_y", "pressure")
SOD = hard_problems(0.05)["sod"]


def planar(model, x, y, final_time, initial, **keys):
    problem = {"model": model, "domain": {"x": x, "y": y}, "final_time": final_time}
    return problem | {"initial": initial, "scheme": "muscl", "method": NODES, **keys}


def gas(x, y, final_time, *initial, **keys):
    return planar("euler", x, y, final_time, dict(zip(GAS, initial, strict=True)), **keys)


def water(surface, bed):
    initial = {"surface": surface, "velocity_x": 0, "velocity_y": 0}
    model = {"name": "shallow_water", "bed": bed}
    return planar(model, [0, 4], [0, 4], 1, initial, boundary="reflecting")


def centres(result):
    return np.meshgrid(result.x, result.y)


def last(result, name):
    return result[name].values[-1]


@EITHER
@pytest.mark.parametrize("limiter", ["auto", "mc"])
def test_the_vortex_converges_at_second_order_on_oblong_cells(method, limiter):
    swirl = "(4 + xi) / (2*pi) * exp((1 - x^2 - y^2) / 2)"
    heat = f"(1 - ({swirl})^2 / 7)"
    state = (f"{heat}^2.5", f"1 - y*{swirl}", f"-0.5 + x*{swirl}", f"{heat}^3.5")
    problem = gas([-6, 6], [-6, 6], 1, *state, uncertain=XI, boundary="periodic")
    xi, weights = np.polynomial.legendre.leggauss(8)
    errors = []
    for cells in ([48, 36], [96, 72]):
        result = solve(problem, method, cells=cells, initial_data="points", limiter=limiter)
        x, y = centres(result)
        d = (4 + xi) / (2 * np.pi) * np.exp((1 - (x - 1) ** 2 - (y + 0.5) ** 2) / 2)[..., None]
        density = (1 - d**2 / 7) ** 2.5
        mean = density @ weights / 2
        std = np.sqrt((density - mean[..., None]) ** 2 @ weights / 2)
        found = last(result, "density_mean"), last(result, "density_std")
        errors.append(np.abs(np.subtract(found, (mean, std))).mean(axis=(1, 2)))
    assert (np.log2(errors[0] / errors[1]) > 1.9).all(), errors


@EITHER
@pytest.mark.parametrize("along", "xy")
def test_a_problem_along_one_axis_gives_the_result_of_one_dimension(method, along):
    walls = {"boundary": "reflecting", "final_time": 0.4}
    line = solve(SOD | walls, method, scheme="muscl", cells=40)
    density, _, pressure = (re.sub(r"\bx\b", along, text) for text in SOD["initial"].values())
    extents, cells = ([0, 1], [0, 3]), [40, 3]
    order = slice(None, None, 1 if along == "x" else -1)
    problem = gas(*extents[order], 1, density, 0, 0, pressure, uncertain=XI) | walls
    result = solve(problem, method, cells=cells[order]).transpose(..., along)
    for one, two in (("density", "density"), ("momentum", f"momentum_{along}")):
        for statistic in ("mean", "std"):
            difference = last(result, f"{two}_{statistic}") - last(line, f"{one}_{statistic}")
            assert abs(difference).max() < 1e-11


@pytest.mark.parametrize(
    ("method", "allowed"),
    [
        ({"name": "sg", "order": 2, "elements": 2}, 0.003),
        (HSG | {"filter": "lasso"}, 0.003),
        ({"name": "ipm", "order": 2}, 0.003),
        ({"name": "quasi_monte_carlo", "samples": 64, "replicates": 2}, 0.003),
        ({"name": "monte_carlo", "samples": 256}, 0.02),
        ({"name": "multilevel_monte_carlo", "tolerance": 0.005, "levels": 2}, 0.01),
    ],
    ids=lambda value: value["name"] if isinstance(value, dict) else "",
)
def test_every_kind_of_method_carries_an_oblique_wave(method, allowed):
    density = "2 + 0.2 * (1 + xi) * sin(pi*x + 2*pi*y)"
    problem = gas([0, 2], [0, 1], 0.2, density, 2, -0.5, 1, uncertain=XI, boundary="periodic")
    result = solve(problem, method, cells=[40, 32])
    x, y = centres(result)
    wave = 0.2 * np.sin(np.pi * (x - 0.4) + 2 * np.pi * (y + 0.1))
    assert abs(last(result, "density_mean") - 2 - wave).mean() < allowed
    assert abs(last(result, "density_std") - abs(wave) / 3**0.5).mean() < allowed


def test_sod_at_an_angle_converges_to_the_exact_solution():
    behind = "0.8*x + 0.6*y < 0"
    state = (f"where({behind}, 1, 0.125)", 0, 0, f"where({behind}, 1, 0.1)")
    exact = solve(hard_problems(0)["sod"], "exact", cells=4000)
    errors = []
    for cells in (60, 120):
        result = solve(gas([-1, 1], [-1, 1], 0.2, *state), cells=cells)
        result = result.sel(x=slice(-0.5, 0.5), y=slice(-0.5, 0.5))  # away from the boundaries
        x, y = centres(result)
        density, speed = (
            np.interp(0.5 + 0.8 * x + 0.6 * y, exact.x, last(exact, f"{name}_mean"))
            for name in ("density", "velocity")
        )
        found = [last(result, f"{name}_mean") for name in GAS[:3]]
        errors.append(np.abs(np.subtract(found, [density, 0.8 * speed, 0.6 * speed])).mean((1, 2)))
    assert (errors[1] < 0.01).all() and (errors[1] < 0.65 * errors[0]).all(), errors


def test_sedovs_blast_has_its_radius_in_every_direction():
    pressure = "where(x < 0.03 and y < 0.03, 0.4 / 0.06^2, 1e-8)"  # a quarter of the energy 1
    problem = gas([0, 1], [0, 1], 0.64, 1, 0, 0, pressure, boundary="reflecting")
    result = solve(problem, cells=100)
    x, y = centres(result)
    sectors = (np.arctan2(y, x) * 10 / np.pi).astype(int)
    shocked = (last(result, "density_mean") > 3.5) | (np.hypot(x, y) < 0.78)  # half way up to 6
    radii = np.sqrt(np.bincount(sectors[shocked]) * 0.01**2 * 20 / np.pi)  # from the areas
    assert radii == pytest.approx(1.004022 * 0.8, abs=0.01)


def test_thackers_paraboloid_with_its_moving_shore():
    a, frequency, square = 0.219512, (0.8 * 9.81) ** 0.5, "((x - 2)^2 + (y - 2)^2)"

    def level(d):
        return f"0.1 * ({(1 - a**2) ** 0.5 / d - 1} - {square} * {(1 - a**2) / d**2 - 1})"

    problem = water(level(1 - a), f"0.1 * ({square} - 1)")
    errors = []
    for cells in (50, 100):
        result = solve(problem | {"final_time": 3 * np.pi / frequency}, cells=cells)
        x, y = centres(result)
        r2, d = (x - 2) ** 2 + (y - 2) ** 2, 1 + a
        depth = np.maximum(0.1 * (1 - a**2) ** 0.5 / d - 0.1 * r2 * (1 - a**2) / d**2, 0)
        assert last(result, "depth_mean").min() >= 0
        errors.append(abs(last(result, "depth_mean") - depth).sum() / depth.sum())
    assert errors[1] < 0.015 and np.log2(errors[0] / errors[1]) > 1.4, errors


@pytest.mark.parametrize(("method", "height"), [(NODES, 1.5), (HSG, 0.5)], ids=["island", "hsg"])
def test_a_lake_stays_at_rest_over_an_uncertain_bed(method, height):
    hill = f"{height} * exp(0.2*xi - (x - 2)^2 - 2*(y - 1.5)^2) + where(x + y > 6, 0.3, 0)"
    result = solve(water(1, hill) | {"uncertain": XI}, method, cells=[20, 14])
    assert result.steps > 10 and (result.depth_mean.min() == 0) == (height > 1)
    for name in ("discharge_x_mean", "discharge_y_mean", "discharge_x_std", "discharge_y_std"):
        assert abs(result[name]).max() < 1e-13


def test_friction_is_of_second_order_in_a_flow_that_turns():
    """Far from the boundaries, a thin film that is thrown across a slope stays uniform."""
    problem = water(0, 0) | {
        "model": {"name": "shallow_water", "bed": "-0.2*y", "manning": 0.1},
        "domain": {"x": [-4, 4], "y": [-4, 4]},
        "boundary": {"left": {"discharge_x": 0.1}},
        "initial": {"depth": 0.1, "velocity_x": 1, "velocity_y": 0},
    }

    def acceleration(_, v):
        return 9.81 * ([0, 0.2] - 0.1**2 * np.hypot(*v) * v / 0.1 ** (4 / 3))

    exact = solve_ivp(acceleration, (0, 1), [1, 0], rtol=1e-10, atol=1e-12).y[:, -1]
    errors = []
    for cells in (60, 120):
        middle = solve(problem, cells=cells).sel(x=1, y=1, method="nearest")
        errors.append(np.hypot(*[last(middle, f"velocity_{a}_mean") for a in "xy"] - exact))
    assert np.log2(errors[0] / errors[1]) > 1.8, errors


def test_inlets_of_any_width_fill_a_dry_basin_from_a_raster(tmp_path):
    header = "ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 2\n"
    (tmp_path / "bed.asc").write_text(header + "0.3 0.2\n0.1 0\n")
    problem = water(-1, 0) | {
        "model": {"name": "shallow_water", "bed": "survey(x, y)", "manning": 0.03},
        "data": {"survey": str(tmp_path / "bed.asc")},
        "uncertain": XI,
        "boundary": {
            "left": {"discharge_x": "where(1.03 < y < 1.5 + 0.2*xi, 0.2*t, 0)", "velocity_y": 0},
            "top": {"discharge_y": "where(3.01 < x < 3.04 and 0.3 < t < 0.4, -1, 0)"},
            "right": "reflecting",
            "bottom": "reflecting",
        },
    }
    result = solve(problem, cells=[13, 11])
    depth = last(result, "depth_mean")
    assert 16 * depth.mean() == pytest.approx(0.47 * 0.1 + 0.03 * 0.1, rel=1e-6)
    corners = (last(result, "surface_mean") - depth)[::10, ::12]
    assert corners == pytest.approx(np.array([[0.1, 0], [0.3, 0.2]])) and depth.min() == 0


def radial_line_source(cells=1500):
    """M1 in the radius, by the first-order upwind scheme. Returns radii and densities."""
    faces = np.linspace(0, 0.75, cells + 1)
    r, dr, steps = (faces[1:] + faces[:-1]) / 2, faces[1], 2 * cells
    u = np.stack([np.maximum(1e-4, np.exp(-(r**2) / 1.28e-3) / (1.28e-3 * np.pi)), 0 * r])
    ratios = np.linspace(0, 1, 1001)
    table = [eddington_factor(ratio) for ratio in ratios]
    for _ in range(steps):
        chi = np.interp(abs(u[1] / u[0]), ratios, table)
        flux, state = (np.pad(v, ((0, 0), (1, 1)), "edge") for v in ([u[1], chi * u[0]], u))
        through = faces * (flux[:, 1:] + flux[:, :-1] - np.diff(state)) / 2
        change = -np.diff(through) / (r * dr)
        change[1] += (1 - chi) / 2 * u[0] / r - u[1]
        u = u + 0.5 / steps * change
    return r, u[0]


def test_the_line_source_stays_round_and_realizable():
    pulse = "maximum(1e-4, exp(-(x^2 + y^2) / 1.28e-3) / (1.28e-3 * pi))"
    initial = {"density": pulse, "flux_x": 0, "flux_y": 0}
    model, side = {"name": "m1", "scattering": 1}, [0, 0.6]
    result = solve(planar(model, side, side, 0.5, initial, boundary="reflecting"), cells=120)
    density, *flux = (last(result, f"{name}_mean") for name in initial)
    assert (np.hypot(*flux) <= density * (1 + 1e-12)).all()
    expected = np.interp(np.hypot(*centres(result)), *radial_line_source())
    assert abs(density - expected).sum() < 0.05 * expected.sum()
    diagonal = np.interp(result.x, result.x * 2**0.5, density.diagonal())
    assert abs(diagonal - density[0]).sum() < 0.05 * density[0].sum()


def in_quadrants(values):
    upper, lower = (f"where(x < 0.5 + 0.1*xi, {a}, {b})" for a, b in (values[:2], values[2:]))
    return f"where(y > 0.45 + 0.2*(x - 0.5), {upper}, {lower})"


def four(values):
    return st.tuples(*[values] * 4).map(in_quadrants)


SIZES, SPEEDS = four(st.integers(-6, 3).map(lambda n: 10.0**n)), four(st.integers(-20, 20))


def assert_conserved(result, names):
    for name in names:
        values = result[f"{name}_mean"].values
        totals, size = values.sum(axis=(1, 2)), abs(values).sum()
        assert totals[-1] == pytest.approx(totals[0], abs=1e-11 * size)


@EITHER
@settings(max_examples=25)
@given(state=st.tuples(SIZES, SPEEDS, SPEEDS, SIZES), periodic=st.booleans())
def test_a_gas_stays_admissible_and_is_conserved(method, state, periodic):
    keys = {"boundary": "periodic" if periodic else "reflecting", "output_times": 0}
    problem = gas([0, 1], [0, 1], 1, *state, uncertain=XI, **keys)
    start = solve(problem | {"final_time": 1e-12}, cells=[12, 9]).isel(time=0)
    speed = 30 + float(np.sqrt(start.pressure_mean / start.density_mean).max())
    result = solve(problem | {"final_time": 1 / speed}, method, cells=[12, 9])
    kinetic = (result.momentum_x_mean**2 + result.momentum_y_mean**2) / (2 * result.density_mean)
    assert (result.density_mean > 0).all() and (result.energy_mean > kinetic).all()
    assert_conserved(result, ["density", "energy", *["momentum_x", "momentum_y"] * periodic])


@EITHER
@settings(max_examples=15)
@given(level=four(st.sampled_from([0, 1e-6, 0.01, 1, 5])), u=SPEEDS, v=SPEEDS, step=st.booleans())
def test_water_keeps_a_depth_and_is_conserved(method, level, u, v, step):
    problem = water(0, "where(x + y > 1.2, 2, 0)" if step else "x*y") | {
        "domain": {"x": [0, 1], "y": [0, 1]},
        "initial": {"depth": level, "velocity_x": u, "velocity_y": v},
    }
    keys = {"uncertain": XI, "final_time": 0.1, "output_times": 0}
    result = solve(problem | keys, method, cells=[12, 9])
    assert (result.depth_mean >= 0).all()
    assert_conserved(result, ["depth"])


@settings(max_examples=15)
@given(density=SIZES, ratio=four(st.sampled_from([0, 0.9, 1])), angle=SPEEDS)
def test_crossing_beams_stay_realizable_and_are_conserved(density, ratio, angle):
    initial = {"density": density} | {
        f"flux_{axis}": f"{density} * {ratio} * {part}({angle})"
        for axis, part in (("x", "cos"), ("y", "sin"))
    }
    keys = {"uncertain": XI, "boundary": "periodic", "output_times": 0}
    result = solve(planar("m1", [0, 1], [0, 1], 0.5, initial, **keys), cells=[12, 9])
    flux = np.hypot(result.flux_x_mean, result.flux_y_mean)
    assert (flux <= result.density_mean * (1 + 1e-11)).all()
    assert_conserved(result, initial)


@pytest.mark.parametrize("method", [NODES | {"nodes": 2}, NODES | {"nodes": 12}, HSG])
def test_threads_change_no_digit(method):
    state = [in_quadrants(v) for v in ((0.5, 1.5, 0.1, 0.5), (1, 0, 1, 0), (0, 0, 1, 1))]
    problem = gas([0, 1], [0, 1], 0.02, *state, in_quadrants((0.3, 1.5, 0.03, 0.3)), uncertain=XI)
    one, *more = (solve(problem, method, threads, cells=[101, 83]) for threads in (1, 2, 3))
    assert all(one.equals(other) for other in more)


def channel(initial, final_time):
    domain, ends = {"x": [0, 200], "y": [0, 10]}, {"bottom": "reflecting", "top": "reflecting"}
    problem = {"model": "euler", "domain": domain, "boundary": ends | {"left": "fixed"}}
    return problem | {"final_time": final_time, "uncertain": XI, "initial": initial}


@pytest.mark.parametrize("method", ["collocation", "hsg"])
def test_a_plane_shock_stays_plane(method):
    initial = {
        "density": "where(x < 5, 7.3756, 1.4 * (1 + 0.001*sin(12.9898*x + 78.233*y*y)))",
        "velocity_x": "where(x < 5, 4.8611, 0)",
        "velocity_y": 0,
        "pressure": "where(x < 5, 41.8333, 1)",
    }
    options = {"name": method, "nodes": 1} | ({"order": 0} if method == "hsg" else {})
    result = solve(channel(initial, 30), options, scheme="muscl", cells=[200, 10])
    assert np.ptp(result.density_mean.values[0], axis=0).max() < 0.002


def test_a_shear_layer_along_the_grid_stays_one_face_wide():
    initial = {
        "density": "1 + 9*(y < 5)",
        "velocity_x": "3*(y < 5)",
        "velocity_y": 0,
        "pressure": 1,
    }
    result = solve(channel(initial, 10), {"name": "collocation", "nodes": 1}, scheme="muscl")
    np.testing.assert_allclose(result.density_mean[0, :, 100], [10] * 5 + [1] * 5, rtol=1e-12)
