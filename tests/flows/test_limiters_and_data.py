import numpy as np
import pytest
from problems import ROOT, XI, errors, hard_problems, riemann, smooth, solve, warnings_of

import hyperuq

ONE_RUN = {"name": "collocation", "nodes": 1}
FLUXES = {
    "buckley": lambda u: u**2 / (u**2 + 0.5 * (1 - u) ** 2),
    "quartic": lambda u: (u**2 - 1) * (u**2 - 4) / 4,
}


def entropy_error(model, left, right, time, **scheme):
    """Against Osher's formula for the solution of a scalar Riemann problem."""
    problem = riemann("burgers", [left], [right], time, domain=(-1, 1))
    problem |= {"model": model, "plugins": [str(ROOT / "tests/support/user_models.py")]}
    result = solve(problem, ONE_RUN, **{"scheme": "muscl", **scheme})
    u = np.linspace(left, right, 4001)
    objective = np.sign(right - left) * (FLUXES[model](u) - result.x.values[:, None] / time * u)
    return float(abs(result.u_mean[0] - u[objective.argmin(axis=1)]).mean() / abs(right - left))


@pytest.mark.parametrize(
    "case",
    [
        ("buckley", 1, 0, 0.5),
        ("buckley", 0, 1, 0.5),
        ("quartic", 2, -2, 0.25),
        ("quartic", -2, 2, 0.25),
        ("quartic", 0, 2.5**0.5, 0.5),  # the wave speed of both states is 0
    ],
)
def test_the_default_limiter_reaches_the_entropy_solution(case):
    coarse, fine = (entropy_error(*case, cells=cells) for cells in (200, 1600))
    assert fine < min(coarse / 3, 1.5e-3)


def test_superbee_does_not():
    assert entropy_error("buckley", 1, 0, 0.5, cells=1600, limiter="superbee") > 5e-3


@pytest.mark.parametrize(
    ("limiter", "phi"),
    [
        ("minmod", lambda r: np.clip(r, 0, 1)),
        ("MC", lambda r: np.clip(np.minimum(2 * r, (1 + r) / 2), 0, 2)),
        ("superbee", lambda r: np.maximum(np.clip(2 * r, 0, 1), np.clip(r, 0, 2))),
    ],
)
def test_a_limiter_is_the_published_one(limiter, phi):
    """One step of advection at a Courant number of 0.025, in Sweby's form."""
    initial = {"density": "2 + sin(2*pi*x) + 0.5*sin(14*pi*x)", "velocity": 1, "pressure": 1}
    problem = smooth("euler") | {"initial": initial, "final_time": 0.000625, "output_times": 0}
    u, found = solve(
        problem, ONE_RUN, scheme="muscl", cells=40, limiter=limiter
    ).density_mean.values
    jump = np.roll(u, -1) - u
    face = u + 0.5 * (1 - 0.025) * phi(np.roll(jump, 1) / jump) * jump
    np.testing.assert_allclose(found, u - 0.025 * (face - np.roll(face, 1)), atol=1e-13)


def test_a_dry_front_is_no_faster_than_ritters():
    problem = hard_problems(0)["dry_dam"] | {"output_times": list(np.linspace(1, 6, 30))}
    front = 2 * np.sqrt(9.81 * 0.005)
    assert solve(problem, ONE_RUN, scheme="muscl", cells=3200).velocity_mean.max() < 1.05 * front


def test_cells_start_from_averages_across_a_jump():
    problem = smooth("burgers") | {"uncertain": {}, "output_times": 0}
    problem["initial"] = {"u": "where(x < 0.31234567, 3*x^2, -1)"}
    found = solve(problem, ONE_RUN, scheme="muscl", cells=10).u_mean[0]
    faces = np.linspace(0, 1, 11)
    integral = np.minimum(faces, 0.31234567) ** 3 - np.maximum(faces - 0.31234567, 0)
    np.testing.assert_allclose(found, 10 * np.diff(integral), atol=1e-7)


@pytest.mark.parametrize("method", ["collocation", "hsg", "quasi_monte_carlo"])
@pytest.mark.parametrize("spread", [0.002, 1e-5])
def test_an_interface_that_moves_less_than_a_cell_has_a_standard_deviation(method, spread):
    """Wherever the waves smear it to, its integral is that of the jump's displacement."""
    problem = riemann("burgers", [1], [0.2], 0.3, spread)
    result = solve(problem, method, scheme="muscl")
    assert result.u_std.mean() == pytest.approx(0.8 * spread / 3**0.5, rel=0.05)
    assert not warnings_of(result)


def test_an_input_that_changes_nothing_in_the_discrete_data_gets_a_warning():
    problem = riemann("euler", (1, 0, 1), (0.125, 0, 0.1), 0.01, 0.002)
    with pytest.warns(UserWarning, match="xi changes nothing .*initial_data: averages"):
        hyperuq.solve(problem)
    assert not warnings_of(solve(problem, initial_data="averages"))
    unused = solve(problem | {"uncertain": XI | {"b": "normal"}}, "collocation", scheme="muscl")
    assert "b changes nothing" in warnings_of(unused) and "xi" not in warnings_of(unused)


@pytest.mark.parametrize(
    ("scheme", "method"),
    [
        *((scheme, "collocation") for scheme in ("lax_friedrichs", "rusanov", "muscl")),
        *(("lax_friedrichs", method) for method in ("ipm", "splitting", "monte_carlo")),
        ("muscl", {"name": "hsg", "filter": "exponential", "record_theta": True}),
    ],
)
def test_output_times_change_nothing(scheme, method):
    problem = riemann("euler", (1, 0, 1), (0.3, 0, 0.3), 0.2, 0.05)
    plain, many = (
        solve(problem | {"output_times": times}, method, scheme=scheme, cells=40)
        for times in ([], list(np.linspace(0, 0.2, 60)))
    )
    np.testing.assert_allclose(many.density_std[-1], plain.density_std[-1], atol=1e-14)
    assert many.steps == plain.steps and errors(many, plain).max() < 1e-14
