import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import hard_problems, solve

from hyperuq.core.m1 import eddington_factor
from hyperuq.core.model import Model
from hyperuq.core.pointwise import pointwise
from hyperuq.registry import MODELS

STATES = {
    "euler": (0.7, -0.4, 2.1),
    "m1": (1.3, 0.8),
    "burgers": (0.6,),
    "shallow_water": (0.4, 0.3),
}


def derivative(function, u):
    steps = 1e-6 * np.eye(len(u))
    return np.array(
        [np.subtract(function(tuple(u + h)), function(tuple(u - h))) / 2e-6 for h in steps]
    ).T


def test_eddington_factor_is_that_of_the_minimum_entropy_closure():
    with mpmath.workdps(40):
        for multiplier in map(mpmath.mpf, np.geomspace(1e-4, 1e6, 400)):
            ratio = mpmath.coth(multiplier) - 1 / multiplier
            assert abs(eddington_factor(float(ratio)) - (1 - 2 * ratio / multiplier)) < 1e-8


@pytest.mark.parametrize(("ratio", "factor"), [(0, 1 / 3), (1e-300, 1 / 3), (1, 1), (-1, 1)])
def test_eddington_factor_at_its_limits(ratio, factor):
    flux = pointwise(MODELS["m1"](), "flux", np.array([[1.0], [ratio]]))
    assert flux[1, 0] == pytest.approx(factor, abs=1e-15)


@pytest.mark.parametrize("name", STATES)
def test_jacobian_is_the_derivative_of_the_flux_and_bounded_by_the_wave_speed(name):
    model, u = MODELS[name](), STATES[name]
    jacobian = np.reshape(model.jacobian(u), (len(u), -1))
    np.testing.assert_allclose(jacobian, derivative(model.flux, u), atol=1e-7)
    assert abs(np.linalg.eigvals(jacobian)).max() <= model.wave_speed(u) + 1e-12


@pytest.mark.parametrize("name", STATES)
def test_entropy_hessian_symmetrises_the_system(name):
    model, u = MODELS[name](), STATES[name]

    def variables(state):
        return pointwise(model, "entropy_variables", np.array(state)[:, None])[:, 0]

    hessian = np.reshape(model.entropy_hessian(u), (len(u), -1))
    np.testing.assert_allclose(derivative(variables, u) @ hessian, np.eye(len(u)), atol=1e-5)
    product = np.reshape(model.jacobian(u), hessian.shape) @ hessian
    np.testing.assert_allclose(product, product.T, atol=1e-6)


@given(st.floats(0.01, 10), st.floats(-10, 10), st.floats(0.01, 10))
def test_b_is_the_largest_factor_that_keeps_euler_admissible(density, velocity, pressure):
    model = MODELS["euler"]()
    u = np.array(model.to_conserved((density, velocity, pressure)))
    step = np.array(model.flux(u)) / model.inverse_b(u)
    assert model.admissible(u + 0.999 * step) and model.admissible(u - 0.999 * step)
    assert not (model.admissible(u + 1.001 * step) and model.admissible(u - 1.001 * step))


@pytest.mark.parametrize("name", ["euler", "m1", "shallow_water"])
def test_closed_form_limiter_agrees_with_bisection(name):
    from numba import njit

    from hyperuq.jit.inlining import inline

    model, mean, bisect = MODELS[name](), STATES[name], inline(Model.limit)
    both = njit(lambda model, mean, u: (model.limit(mean, u), bisect(model, mean, u)))
    states = map(tuple, np.random.default_rng(1).normal(0, 3, (300, len(mean))))
    thetas = np.array([both(model, mean, u) for u in states if not model.admissible(u)])
    assert len(thetas) > 100
    np.testing.assert_allclose(*thetas.T, atol=1e-10)


# Star states from Toro's Table 4.3 and the tests of ExactPack and ryujin.
@pytest.mark.parametrize(
    ("left", "right", "gamma", "star"),
    [
        (
            (1, 0, 1),
            (0.125, 0, 0.1),
            1.4,
            (0.30313017805, 0.92745262005, 0.42631942818, 0.26557371171),
        ),
        ((1, -2, 0.4), (1, 2, 0.4), 1.4, (0.00189387342, 0, 0.0218521182, 0.0218521182)),
        ((1, 0, 1000), (1, 0, 0.01), 1.4, (460.894, 19.5975, 0.57506, 5.99924)),
        (
            (1, 0, 1 / 15),
            (1e-3, 0, 2e-10 / 3),
            5 / 3,
            (5.1557792765e-4, 0.62183867139, 0.05407933535, 0.00399999806),
        ),
        ((1, 0, 0.1), (0.125, 0, 1), 1.4, (0.74892953, -0.67702862, 3.40535000, 0.10167753)),
    ],
)
def test_exact_euler_solution(left, right, gamma, star):
    pressure, velocity, *densities = star
    sides = (np.array(side, float)[:, None] for side in (left, right))
    with np.errstate(all="ignore"):
        found = MODELS["euler"](gamma).exact_riemann(*sides, velocity + np.array([-1e-3, 1e-3]))
    expected = [densities, [velocity] * 2, [pressure] * 2]
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-12)


# From SWASHES.
@pytest.mark.parametrize(
    ("right", "x", "expected"),
    [
        (0.001, 4.5, (0.003137032, 0.09209268)),
        (0.001, 5.5, (0.002539365, 0.1272793)),
        (0, 5.5, (0.001464722, 0.2032038)),
    ],
)
def test_exact_dam_break(right, x, expected):
    sides = np.array([[0.005], [0]]), np.array([[right], [0.0]])
    with np.errstate(all="ignore"):
        found = MODELS["shallow_water"]().exact_riemann(*sides, np.array([(x - 5) / 6]))
    np.testing.assert_allclose(found[:, 0], expected, rtol=1e-5)


def test_exact_vacuum_is_empty_and_has_lost_the_mass_that_flowed_out():
    density = solve(hard_problems(0)["vacuum"], "exact", cells=1000).density_mean[-1]
    assert density.min() == 0 == density.sel(x=0.5, method="nearest")
    assert density.mean() == pytest.approx(1 - 2 * 4 * 0.08, abs=1e-12)


def test_the_inverse_cube_root():
    from numba import njit

    from hyperuq.jit.arithmetic import inverse_cube_root

    root = njit(lambda x: inverse_cube_root(x))
    for x in np.geomspace(1e-30, 1e30, 301):
        assert root(x) == pytest.approx(x ** (-1 / 3), rel=1e-14, abs=0)
