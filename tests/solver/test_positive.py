"""The positive closure, against a general optimiser and the properties that define it."""

from typing import NamedTuple

import numpy as np
import pytest
from problems import PAPER, XI, hard_problems, riemann, smooth
from scipy.optimize import minimize

import hyperuq
from hyperuq.core.euler import Euler
from hyperuq.core.grid import GHOSTS
from hyperuq.core.pointwise import pointwise, wave_speeds

HARD = hard_problems(0.05)
POSITIVE = {"name": "positive", "order": 3, "nodes": 12}


def solve(problem, method=POSITIVE, **scheme):
    return hyperuq.solve(problem | {"method": method, "scheme": {"cells": 60} | scheme})


def closures_of(problem, scheme="rusanov", method=POSITIVE):
    problem = hyperuq.load_problem(
        problem | {"method": method, "scheme": {"name": scheme, "cells": 40}}
    )
    return problem.method.states(problem.task())


def test_eulers_projection_is_the_nearest_admissible_state():
    z = np.random.default_rng(0).normal(size=(3, 2000))
    v = pointwise(Euler(), "project", z)
    assert (v[0] >= -1e-15).all() and (2 * v[0] * v[2] - v[1] ** 2 >= -1e-14).all()
    assert ((z - v).T @ v <= 1e-13).all()  # no admissible state lies beyond any of them


def test_the_states_are_those_that_a_general_optimiser_finds():
    e, closure = next(closures_of(HARD["shock"], method=POSITIVE | {"order": 1, "margin": 1e-9}))
    cell = np.flatnonzero(closure.is_projected[0])[0]
    scales, weights, basis = closure.scales[:, None], e.basis.weights[0], e.basis.values[0]
    moments, bound = e.moments[0, :, cell] / scales, e.reachable_speed * scales[0] / scales[1]

    def margins(flat):
        density, momentum, energy = flat.reshape(3, -1)
        return np.r_[density, 2 * density * energy - momentum**2, bound**2 * density - 2 * energy]

    def misses(flat):
        return ((flat.reshape(3, -1) * weights) @ basis.T - moments).ravel()

    best = minimize(
        lambda flat: ((flat.reshape(3, -1) - moments @ basis) ** 2 @ weights).sum(),
        np.repeat(moments[:, 0], len(weights)),
        constraints=[{"type": "ineq", "fun": margins}, {"type": "eq", "fun": misses}],
        tol=1e-15,
    )
    assert np.abs(best.x.reshape(3, -1) - moments @ basis).max() > 0.01
    np.testing.assert_allclose(e.states[0, :, cell] / scales, best.x.reshape(3, -1), atol=1e-5)


@pytest.mark.parametrize("scheme", ["rusanov", "muscl"])
@pytest.mark.parametrize("name", ["123", "leblanc", "vacuum", "blast", "dry_dam"])
def test_every_node_is_admissible_and_has_the_moments_and_mass_is_kept(name, scheme):
    masses = []
    for e, closure in closures_of(HARD[name] | {"boundary": "reflecting"}, scheme):
        states, moments = e.states[:, :, GHOSTS:-GHOSTS], e.moments[:, :, GHOSTS:-GHOSTS]
        assert np.isfinite(wave_speeds(e.setup.model, states[0])).all()
        missed = (e.basis.project(states) - moments) / closure.scales[:, None, None]
        assert np.abs(missed).max() < 1e-9
        masses.append(moments[0, 0, :, 0].sum())
    assert closure.projected >= 5 * closure.limited and e.time == e.setup.times[-1]
    np.testing.assert_allclose(masses, masses[0], rtol=1e-13)


def test_it_is_plain_galerkin_where_the_polynomials_are_admissible():
    result, plain = (solve(smooth("euler"), POSITIVE | {"name": one}) for one in ("positive", "sg"))
    np.testing.assert_allclose(result.density_coefficients, plain.density_coefficients, atol=1e-14)
    assert result.projected_percent == 0


@pytest.mark.parametrize(("mass", "speed"), [(1e-6, 1e3), (1e5, 1e-4)])
def test_the_units_do_not_matter(mass, speed):
    pressure = mass * speed**2
    other = riemann(
        "euler", (mass, 0, 0.1 * pressure), (0.125 * mass, 0, pressure), 0.2 / speed, 0.05
    )
    result, scaled = solve(HARD["shock"]), solve(other)
    assert result.projected_percent > 0.1
    np.testing.assert_allclose(scaled.density_std / mass, result.density_std, atol=1e-8)


def test_the_units_do_not_matter_on_a_dry_bed():
    in_metres = riemann("shallow_water", (1, 0), (0, 0), 0.05, 0.05)
    in_mm = riemann(
        "shallow_water", (1e3, 0), (0, 0), 0.05, 50, (0, 1e3), gravity=9810, dry_depth=1e-7
    )
    result, scaled = solve(in_metres, name="rusanov"), solve(in_mm, name="rusanov")
    np.testing.assert_allclose(scaled.depth_std.values / 1e3, result.depth_std, atol=1e-5)


@pytest.mark.parametrize(("case", "gain"), [("plane_source", 4), ("shock", 3)])
def test_its_standard_deviation_beats_hsgs(case, gain):
    problem = PAPER[case] | ({"final_time": 0.08} if case == "plane_source" else {})
    nodes, cells = (10, 500) if case == "plane_source" else (40, 200)
    reference = solve(problem, {"name": "collocation", "nodes": 40}, cells=cells).density_std
    hsg, positive = (
        abs(
            solve(problem, {"name": name, "order": 5, "nodes": nodes}, cells=cells).density_std
            - reference
        ).mean()
        for name in ("hsg", "positive")
    )
    assert gain * positive < hsg


def test_moments_that_no_states_have_get_the_limiter():
    steps = closures_of(HARD["sod"])
    e, closure = next(steps)
    e.moments[0, 0, e.first, 1] = 50  # no density >= 0 with a mean of 1 has this moment
    assert closure.close() < np.inf
    assert closure.theta[0, e.first] > 0.9 and np.count_nonzero(closure.theta) == 1
    next(steps)
    assert closure.report()["fallback_cells"] == 1


@pytest.mark.parametrize("scheme", ["rusanov", "weno"])
def test_two_dimensions_with_elements_and_two_inputs_are_symmetric(scheme):
    inputs = XI | {"p": {"distribution": "normal", "mean": 1, "std": 0.05}}
    inside = "x^2 + y^2 < (0.4 + 0.1*xi)^2"
    initial = {
        "density": 1,
        "velocity_x": 0,
        "velocity_y": 0,
        "pressure": f"where({inside}, p, 0.01)",
    }
    problem = {"model": "euler", "domain": {"x": [0, 1], "y": [0, 1]}, "boundary": "reflecting"}
    problem |= {"final_time": 0.05, "uncertain": inputs, "initial": initial}
    result = solve(
        problem, POSITIVE | {"order": 2, "nodes": 4, "elements": 2}, name=scheme, cells=16
    )
    std = result.density_std.values[-1]
    assert result.projected_percent > 1 and result.density_mean.mean() == pytest.approx(
        1, abs=1e-13
    )
    np.testing.assert_allclose(std, std.T, atol=1e-7 if scheme == "weno" else 0.1 * std.max())


def fraction_model(projection):
    @hyperuq.register_model("fraction", conserved=["u"])
    class Fraction(NamedTuple):
        def flux(self, u):
            return u

        def wave_speed(self, u):
            return 1.0

        def admissible(self, u):
            return 0 <= u[0] <= 1000

        def project(self, u):
            return (projection * min(max(u[0], 0.0), 1000.0),)

    initial = {"u": "where(x < 0.3 + 0.1*xi, 990, 10)"}
    return {
        "model": "fraction",
        "domain": [0, 1],
        "final_time": 0.2,
        "uncertain": XI,
        "initial": initial,
    }


def test_a_users_set_that_no_scaling_keeps_is_respected():
    result = solve(fraction_model(1.0), POSITIVE | {"record_nodes": True}, name="muscl")
    assert result.projected_percent > 1 and result.fallback_cells == 0
    assert 0 <= result.u_nodes.min() < 5 and 995 < result.u_nodes.max() <= 1000


def test_a_model_without_a_true_projection_is_refused():
    with pytest.raises(hyperuq.InputError, match="project must return the nearest admissible"):
        solve(fraction_model(0.5))
    with pytest.raises(hyperuq.InputError, match="burgers, which does not define project"):
        solve(smooth("burgers"))
