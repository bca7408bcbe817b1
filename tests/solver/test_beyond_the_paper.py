import numpy as np
import pytest
from hunt import faults
from problems import PAPER, XI, relative_error, riemann, smooth, solve, warnings_of

INPUTS = {
    "uniform": {"distribution": "uniform", "low": 0.8, "high": 1.2},
    "lognormal": {"distribution": "lognormal", "sigma": 0.1},
}


def dam(name, downstream):
    problem = riemann("shallow_water", ("xi", 0), (downstream, 0), 0.5, domain=(0, 10))
    return problem | {"uncertain": {"xi": INPUTS[name]}, "scheme": {"name": "muscl"}}


@pytest.mark.parametrize("seed", range(40))
def test_ordinary_problems(seed):
    assert not list(faults(seed))


@pytest.mark.parametrize("cells", [200, 800, 3200])
@pytest.mark.parametrize(
    ("name", "downstream"), [("lognormal", 0.1), ("uniform", 0.01), ("lognormal", 0)]
)
def test_hsg_has_the_peak_velocity_standard_deviation_of_a_dam_break(name, downstream, cells):
    found, expected = (
        solve(dam(name, downstream), method, cells=cells).velocity_std.max()
        for method in ("hsg", "collocation")
    )
    assert 0.5 < found / expected < 2


def test_hsg_advects_a_wave_with_a_normal_speed():
    initial = {"density": "1 + 0.5*sin(2*pi*x)", "velocity": "1 + 0.1*xi", "pressure": 1}
    problem = smooth("euler") | {"initial": initial, "uncertain": {"xi": "normal"}, "final_time": 2}
    result = solve(problem, "hsg", scheme="muscl", cells=100)
    expected = 1 + 0.5 * np.exp(-0.5 * (0.4 * np.pi) ** 2) * np.sin(2 * np.pi * result.x)
    assert abs(result.density_mean - expected).mean() < 0.015


@pytest.mark.parametrize("scheme", ["lax_friedrichs", "muscl"])
@pytest.mark.parametrize("order", [4, 8])
def test_nodes_of_no_weight_do_not_take_the_variance(order, scheme):
    problem = riemann("euler", (1, 0, "xi"), (0.125, 0, 0.1), 0.2)
    problem["uncertain"] = {"xi": {"distribution": "lognormal", "sigma": 0.3}}
    reference = solve(problem, {"name": "collocation", "nodes": 2, "elements": 40}, scheme=scheme)
    result = solve(problem, {"name": "hsg", "order": order}, scheme=scheme)
    assert relative_error(result, reference, "velocity", "std") < (
        0.15 if scheme == "muscl" else 0.4
    )


def test_the_papers_runs_keep_the_papers_limiter():
    usual, unbounded = (
        solve(PAPER["shock"], {"name": "hsg", "nodes": 20, **options}, cells=100)
        for options in ({}, {"bound_speed": False})
    )
    assert usual.limited_percent > 0 and "speed_capped_from_step" not in usual.attrs
    assert usual.density_coefficients.equals(unbounded.density_coefficients)


@pytest.mark.parametrize("cells", [400, 1600])
def test_exact_has_ritters_velocity_at_a_dry_front(cells):
    result = solve(dam("uniform", 0), "exact", cells=cells)
    celerity = np.sqrt(9.81 * np.linspace(0.8, 1.2, 2001))[:, None]
    speed = (result.x.values - 5) / 0.5
    velocity = np.where(speed < 2 * celerity, np.maximum(2 / 3 * (speed + celerity), 0), 0)
    assert abs(result.velocity_std[0] - velocity.std(axis=0)).mean() < 0.02
    assert result.velocity_std.max() == pytest.approx(velocity.std(axis=0).max(), rel=0.02)


@pytest.mark.parametrize("method", [{"name": "exact", "elements": 2}, "collocation", "hsg"])
def test_round_off_has_no_sobol_indices(method):
    problem = riemann("euler", ("1 + 0.3*a", 0, "1 + 0.1*c"), ("0.5 + 0.1*b", 0, "1 + 0.1*c"), 0.2)
    problem |= {"uncertain": dict.fromkeys("abc", "uniform"), "sobol": True}
    result = solve(problem, method, scheme="muscl", cells=20)
    assert not result.velocity_sobol_total.any() and not result.momentum_sobol_first.any()
    np.testing.assert_allclose(result.pressure_sobol_first.sel(input="c"), 1, atol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_multilevel_monte_carlo_finds_a_rare_event(seed):
    problem = riemann("burgers", ["where(xi > 0.96, 2, 1)"], [0], 0.2) | {"uncertain": XI}
    method = {"name": "multilevel_monte_carlo", "seed": seed, "tolerance": 3e-3}
    result = solve(problem, method, scheme="muscl", cells=100)
    assert result.u_std.item(0) == pytest.approx(np.sqrt(0.02 * 0.98), rel=0.3)
    assert abs(result.u_mean.item(0) - 1.02) < 3 * result.u_stderr.item(0)


def test_the_default_tolerance_is_relative_and_a_given_one_is_not():
    def samples(pressure, **method):
        problem = riemann(
            "euler", (1, 0, pressure), (0.125, 0, pressure / 10), 0.2 / pressure**0.5, 0.05
        )
        method = {"name": "multilevel_monte_carlo", **method}
        return solve(problem, method, scheme="muscl", cells=100).level_samples

    np.testing.assert_allclose(samples(1e5), samples(1), rtol=0.01)
    np.testing.assert_allclose(samples(1e5, tolerance=1e3), samples(1, tolerance=1e-2), rtol=0.01)
    assert samples(1e5)[0] > 2 * samples(1e5, tolerance=1e3)[0]


def test_samples_that_miss_all_variance_get_a_warning():
    problem = riemann("burgers", ["where(xi > 0.99, 2, 1)"], [0], 0.2) | {"uncertain": XI}
    assert "deviation is 0" in warnings_of(solve(problem, {"name": "collocation", "nodes": 4}))
