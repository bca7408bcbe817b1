"""Fluxes that vary in space and time, and manufactured solutions, against closed forms."""

from typing import NamedTuple

import numpy as np
import pytest
from problems import ROOT, XI

import hyperuq

EXAMPLES = ROOT / "examples"
PLUGIN = {"plugins": str(EXAMPLES / "media.py")}
ONE_RUN = {"name": "collocation", "nodes": 2}
HSG = {"name": "hsg", "order": 1, "nodes": 2}


def advected(speed, initial, time=0.5, method=ONE_RUN, boundary="periodic", more=None, **scheme):
    problem = PLUGIN | {"model": {"name": "advection", "speed": speed}, "domain": [0, 1]}
    problem |= {"boundary": boundary, "initial": {"u": initial}, "final_time": time}
    problem |= {"uncertain": XI, "method": method, "scheme": scheme, "output_times": [0]}
    return hyperuq.solve(problem | (more or {}))


def example(name, **changes):
    changes = {key.replace("__", "."): value for key, value in changes.items()}
    fixed = {"accuracy": None} | ({} if name == "manufactured" else {"method": "collocation"})
    fixed |= {"scheme.cells": 200} if name == "bottleneck" else {}
    return hyperuq.solve(hyperuq.load_problem(EXAMPLES / f"{name}.yaml", fixed | changes))


def orders(errors):
    return np.log2(np.divide(errors[:-1], errors[1:]))


@pytest.mark.parametrize("scheme", ["rusanov", "muscl"])
@pytest.mark.parametrize("method", [ONE_RUN, HSG], ids=["collocation", "hsg"])
@pytest.mark.parametrize(
    "speed", ["2 + sin(2*pi*x)", "where(0.3 < x < 0.613 + 0.1*xi, 0.1, 3)", "-1 - (x > 0.5)"]
)
def test_a_constant_flux_is_steady(speed, method, scheme):
    result = advected(speed, f"1/({speed})", method=method, name=scheme, cells=50)
    np.testing.assert_allclose(result.u_mean[1], result.u_mean[0], rtol=1e-12)


def test_the_flux_is_carried_across_a_jump_and_the_mass_is_kept():
    result = advected(
        "where(x < 0.5, 1, 0.25)", "exp(-(20*(x - 0.25))^2)", cells=1600, limiter="mc"
    )
    x, (start, end) = result.x.values, result.u_mean.values
    exact = np.where(x > 0.5, 4 * np.exp(-((20 * (4 * (x - 0.5) - 0.25)) ** 2)), 0)
    assert np.abs(end - exact).sum() < 0.01 * exact.sum()
    assert end.sum() == pytest.approx(start.sum(), rel=1e-13)


@pytest.mark.parametrize("boundary", ["periodic", {"left": {"u": "1 + 0.5*sin(-5*t)"}}])
def test_muscl_is_of_second_order_in_a_smooth_medium(boundary):
    """The flux a u is a function of the travel time, which is the integral of 1/a, less t."""
    if boundary == "periodic":
        speed, travel, rate = "1/(1 + 0.5*cos(2*pi*x))", "x + sin(2*pi*x)/(4*pi)", 2 * np.pi
    else:
        speed, travel, rate = "1 + x", "log(1 + x)", 5

    def flux_at(time):
        return f"(1 + 0.5*sin({rate}*({travel} - {time}))) / ({speed})"

    errors = []
    for cells in (50, 100, 200):
        result = advected(speed, flux_at(0), boundary=boundary, cells=cells, limiter="mc")
        exact = advected(speed, flux_at(0.5), 1e-9, boundary=boundary, cells=cells).u_mean[0]
        errors.append(float(abs(result.u_mean[1] - exact).mean()))
    assert orders(errors).min() > 1.85


@pytest.mark.parametrize(
    ("scheme", "order"), [("lax_friedrichs", 0.8), ("muscl", 1.8), ("weno", 2.9)]
)
def test_a_speed_that_varies_in_time_keeps_the_order_of_a_scheme(scheme, order):
    errors, options = [], {"limiter": "mc"} if scheme == "muscl" else {}
    for cells in (160, 320):
        result = advected("1 + sin(3*t)", "sin(2*pi*x)", name=scheme, cells=cells, **options)
        exact = np.sin(2 * np.pi * (result.x - 0.5 - (1 - np.cos(1.5)) / 3))
        errors.append(float(abs(result.u_mean[1] - exact).mean()))
    assert orders(errors)[0] > order


@pytest.mark.parametrize("scheme", ["rusanov", "muscl"])
@pytest.mark.parametrize("k", [0.0, 0.19, 0.75])
def test_a_queue_grows_before_a_bottleneck(k, scheme):
    limit = f"where(x < 0, 1, {k})"
    result = example("bottleneck", model__speed_limit=limit, scheme__name=scheme, method=ONE_RUN)
    x, u, root = result.x.values, result.density_mean.values[-1], np.sqrt(1 - k)
    exact = np.where((x > -root / 2) & (x < 0), (1 + root) / 2, 0.5)
    assert np.abs(u - exact).mean() < 0.004
    np.testing.assert_allclose(u[x > -0.05], exact[x > -0.05], atol=2e-3)
    assert u.mean() == pytest.approx(exact.mean(), abs=2e-3) and u.max() <= exact.max() + 2e-3


def test_a_light_that_turns_red_stops_the_traffic_from_then_on():
    limit = "where(0 < x < 0.05 and t > 0.6, 0, 1)"
    result = example("bottleneck", model__speed_limit=limit, method=ONE_RUN, peaks="density")
    x, u = result.x.values, result.density_mean.values[-1]
    assert 0.01 * (u - 0.5)[x < 0].sum() == pytest.approx(0.25 * 0.4, rel=1e-6)
    assert result.density_peak_mean.max() <= 1 + 1e-12


@pytest.mark.parametrize("method", ["hsg", "positive", "monte_carlo"])
def test_the_methods_agree_on_an_uncertain_bottleneck(method):
    result, reference = example("bottleneck", method=method), example("bottleneck")
    assert abs(result.density_mean - reference.density_mean).mean() < 2e-3
    assert abs(result.density_std - reference.density_std).mean() < 2e-3


def test_an_error_estimate_is_not_lost_beside_a_sonic_point():
    result = example("bottleneck", estimate_error=True)
    root = np.sqrt(1 - np.linspace(0.3, 0.7, 8001))[:, None]
    x = np.linspace(-1, 1, 4001)[:-1] + 0.00025
    exact = np.where((x > -root / 2) & (x < 0), (1 + root) / 2, 0.5).reshape(-1, 200, 20).mean(-1)
    true_error = np.abs(result.density_std[-1] - exact.std(axis=0)).sum() / exact.std(axis=0).sum()
    stated = result.error_estimate.sel(field="density", statistic="std").sum()
    assert true_error / 1.5 < stated < 10 * true_error


@pytest.mark.parametrize(("modulus", "density"), [(4, 4), (0.25, 1), (100, 100), (0.01, 0.04)])
def test_a_pulse_is_transmitted_and_reflected_as_the_impedances_say(modulus, density):
    media = {"modulus": modulus, "density": density}
    changes = {f"model__{key}": f"where(x < 0, 1, {value})" for key, value in media.items()}
    result = example("layers", method=ONE_RUN, scheme__cells=800, **changes)
    x, z, c = result.x.values, np.sqrt(modulus * density), np.sqrt(modulus / density)
    reflected = (z - 1) / (z + 1) * np.exp(-((10 * (x + 0.3)) ** 2))
    exact = np.where(x < 0, reflected, 2 * z / (1 + z) * np.exp(-((10 * (x / c - 0.3)) ** 2)))
    assert np.abs(result.stress_mean[-1] - exact).max() < 0.01 * np.abs(exact).max()


def test_stress_and_velocity_that_are_constant_stay_in_any_rock():
    rock = {"model__modulus": "exp(3*sin(40*x)) * stiffness", "model__density": "1 + 9*(x > 0.21)"}
    result = example("layers", initial={"stress": 2, "velocity": 1}, final_time=0.05, **rock)
    np.testing.assert_allclose(result.stress_mean, 2, rtol=1e-9)
    np.testing.assert_allclose(result.velocity_mean, 1, rtol=1e-9)


def test_a_random_field_can_be_the_speed():
    field = {"distribution": "random_field", "mean": 0, "std": 0.3, "length": 0.3, "terms": 3}
    field |= {"covariance": "gaussian"}
    result = advected("exp(g)", "exp(-g)", more={"uncertain": {"g": field}}, cells=50)
    np.testing.assert_allclose(result.u_std[1], result.u_std[0], rtol=1e-11)
    assert result.u_std.min() > 0.1


def test_a_wind_turns_a_blob_about_the_origin():
    @hyperuq.register_model("tracer", conserved=["c"], spatial=["wind_x", "wind_y"])
    class Tracer(NamedTuple):
        wind_x: float = 0.0
        wind_y: float = 0.0

        def flux(self, u):
            return (self.wind_x * u[0],)

        def wave_speed(self, u):
            return abs(self.wind_x)

        def admissible(self, u):
            return True

        def turn(self, u):
            return u

    # The flow turns by a quarter and spreads, so each wind varies along both axes.
    problem = {"model": {"name": "tracer", "wind_x": "0.2*x - y", "wind_y": "x + 0.2*y"}}
    problem |= {"domain": {"x": [-1.5, 1.5], "y": [-1.5, 1.5]}, "final_time": np.pi / 2}
    problem |= {"initial": {"c": "exp(-30*((x - 0.5)^2 + y^2))"}, "method": ONE_RUN}
    errors, grown = [], np.exp(0.2 * np.pi / 2)
    for cells in (80, 160):
        c = hyperuq.solve(problem | {"scheme": {"cells": cells, "limiter": "mc"}}).c_mean[-1]
        exact = np.exp(-30 * ((c.y / grown - 0.5) ** 2 + (c.x / grown) ** 2)) / grown**2
        errors.append(float(abs(c - exact).sum() / exact.sum()))
    assert errors[1] < 0.02 and orders(errors)[0] > 1.6


@pytest.mark.parametrize("scheme", ["lax_friedrichs", "weno"])
def test_a_scheme_that_cannot_keep_a_steady_state_is_refused(scheme):
    with pytest.raises(
        hyperuq.InputError, match=f"speed makes the flux vary in space, but {scheme}"
    ):
        advected("1 + x", 1, name=scheme)


@pytest.mark.parametrize("method", [ONE_RUN, HSG], ids=["collocation", "hsg"])
@pytest.mark.parametrize("is_separated", [False, True])
def test_weno_is_of_third_order_with_a_source_that_varies_in_time(method, is_separated):
    expanded = "-2*pi*a*(cos(2*pi*x)*cos(4*pi*t) + sin(2*pi*x)*sin(4*pi*t))"
    errors, changes = [], {"model__supply": expanded} if is_separated else {}
    for cells in (160, 320, 640):
        u = example("manufactured", scheme__cells=cells, method=method, **changes).u_mean[-1]
        errors.append(float(abs(u - 2 - 0.75 * np.sin(2 * np.pi * (u.x - 0.8))).mean()))
    assert orders(errors).min() > 2.9


def test_weno_takes_in_all_of_a_short_pulse():
    pulse = "where(0.1003 < t < 0.1012, 1000, 0)"
    result = example("manufactured", model__supply=pulse, initial__u=0)
    np.testing.assert_allclose(result.u_mean, 0.9, rtol=1e-8)
