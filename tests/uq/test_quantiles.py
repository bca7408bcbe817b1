import numpy as np
import pytest
from problems import XI, constant, hard_problems, solve, warnings_of
from scipy import stats

NORMAL = {"xi": "normal"}
WITH_NODES = ["hsg", "ipm", "collocation"]


def quantiles(uncertain, formula, levels, method):
    result = solve(constant(uncertain, formula, quantiles=list(levels)), method)
    return result.u_quantile[:, 0, 0].values, warnings_of(result)


@pytest.mark.parametrize("method", [*WITH_NODES, "quasi_monte_carlo"])
def test_a_function_that_is_not_monotone(method):
    levels = np.array([0.05, 0.5, 0.95])
    found, warnings = quantiles(XI, "xi^2", levels, method)
    np.testing.assert_allclose(found, levels**2, atol=3e-3)
    assert not warnings


@pytest.mark.parametrize("method", WITH_NODES)
@pytest.mark.parametrize(("inputs", "tolerance"), [(1, 1e-4), (2, 3e-3), (3, 1e-2)])
def test_far_into_a_tail(method, inputs, tolerance):
    levels, names = [1e-9, 0.9999, 0.999999], "abc"[:inputs]
    found, warnings = quantiles(dict.fromkeys(names, "normal"), "+".join(names), levels, method)
    np.testing.assert_allclose(found, inputs**0.5 * stats.norm.ppf(levels), rtol=tolerance)
    assert not warnings


@pytest.mark.parametrize("method", [*WITH_NODES, {"name": "quasi_monte_carlo", "samples": 2**14}])
def test_a_field_that_spans_six_decades(method):
    levels = np.array([0.01, 0.1, 0.5, 0.99])
    found, _ = quantiles(XI, "10^(3*xi)", levels, method)
    np.testing.assert_allclose(found, 10 ** (6 * levels - 3), rtol=5e-3)


@pytest.mark.parametrize("method", ["hsg", "collocation", "monte_carlo"])
def test_they_stay_within_the_range_of_the_solutions(method):
    problem = hard_problems(0.05)["blast"] | {"quantiles": [0.001, 0.05, 0.95, 0.999]}
    found = solve(problem, method, scheme="muscl", cells=100).pressure_quantile
    assert found.min() == pytest.approx(0.01, rel=1e-3) and found.max() <= 1000 * (1 + 1e-6)


@pytest.mark.parametrize("method", ["hsg", "monte_carlo"])
def test_a_probability_that_is_not_resolved_gets_a_warning(method):
    _, warnings = quantiles(NORMAL, "abs(xi - 3)^1.5 + sin(xi)", [0.5, 1 - 1e-9], method)
    assert "quantile 0.999999999 " in warnings and "0.5" not in warnings


def test_monte_carlo_keeps_the_ranks_of_its_samples():
    levels, count = np.array([2e-4, 0.01, 0.3, 0.6, 0.999]), 100_000
    method = {"name": "monte_carlo", "samples": count, "seed": 3}
    found, _ = quantiles(NORMAL, "where(abs(xi - 0.3) < 0.2, exp(0.9), exp(3*xi))", levels, method)
    xi = stats.norm.ppf(np.random.default_rng(3).random(count))
    samples = np.where(abs(xi - 0.3) < 0.2, np.exp(0.9), np.exp(3 * xi))
    ranks, noise = np.searchsorted(np.sort(samples), found), np.sqrt(count * levels * (1 - levels))
    assert (abs(ranks - count * levels) < 0.6 * noise)[[0, 1, 2, 4]].all()
    assert found[3] == pytest.approx(np.exp(0.9), rel=1e-12)
