import numpy as np
import pytest
from problems import constant, solve, warnings_of
from scipy import stats
from scipy.stats._distr_params import distcont

import hyperuq

# SciPy takes 5 to 40 seconds for these.
SLOW = ("studentized_range", "levy_stable", "ksone", "kstwo")
NO_VARIANCE = (
    "alpha cauchy crystalball dpareto_lognorm foldcauchy halfcauchy kappa3 landau levy levy_l "
    "lomax skewcauchy"
)


def statistics(distribution, formula="xi", **method):
    result = solve(constant({"xi": distribution}, formula), {"name": "collocation", **method})
    return result.u_mean.item(0), result.u_std.item(0)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("name", "shapes"), [case for case in distcont if case[0] not in SLOW])
def test_every_continuous_distribution(name, shapes):
    truth = getattr(stats, name)(*shapes)
    if name in NO_VARIANCE.split():
        with pytest.raises(hyperuq.InputError, match="variance is infinite"):
            statistics(truth)
        return
    mean, std = truth.mean(), truth.std()
    if np.isnan(std):  # SciPy has no formula for some kappa4
        mean = truth.expect()
        std = truth.expect(lambda x: (x - mean) ** 2) ** 0.5
    np.testing.assert_allclose(statistics(truth), [mean, std], atol=1e-4 * std)
    low, high = truth.ppf([0.25, 0.75])
    places, weights = np.polynomial.legendre.leggauss(60)
    expected = weights @ np.arctan(truth.ppf((places + 1) / 2) / (4 * (high - low))) / 2
    found, _ = statistics(truth, f"arctan(xi / {4 * (high - low)})", nodes=60)
    assert found == pytest.approx(expected, abs=5e-4)


@pytest.mark.parametrize(
    ("distribution", "inverse_mean"),
    [
        (stats.invgauss(0.05), 21),
        (stats.invgamma(4.5, scale=1e-6), 4.5e6),
        (stats.fisk(5), np.pi / 5 / np.sin(np.pi / 5)),
        (stats.pareto(3), 0.75),
        (stats.pearson3(1, loc=2), 2 / 3),
        (stats.Normal(mu=1e4, sigma=1), 1e-4),
        (stats.beta(3, 0.1), 2.1 / 2),
    ],
)
def test_the_mean_of_the_inverse(distribution, inverse_mean):
    assert statistics(distribution, "1/xi", nodes=100)[0] == pytest.approx(inverse_mean, rel=1e-3)


@pytest.mark.parametrize("method", [{"nodes": 10}, {"name": "hsg", "elements": 3}])
def test_lognorm_is_lognormal(method):
    own = {"distribution": "lognormal", "mu": np.log(2), "sigma": 1}
    found = statistics(stats.lognorm(1, scale=2), "1/xi", **method)
    np.testing.assert_allclose(found, statistics(own, "1/xi", **method), rtol=1e-12)
    np.testing.assert_allclose(found, [np.exp(0.5) / 2, 2.1612 / 2], rtol=1e-3)


@pytest.mark.parametrize(
    "given",
    [stats.poisson(3), {"distribution": "scipy", "name": "poisson", "parameters": {"mu": 3}}],
)
def test_a_discrete_distribution_is_refused_by_name(given):
    with pytest.raises(hyperuq.InputError, match="poisson is discrete"):
        statistics(given)


def test_sampling_says_that_an_input_has_no_variance():
    result = solve(constant({"xi": stats.cauchy()}, "arctan(xi)"), "quasi_monte_carlo")
    assert result.u_std.item(0) == pytest.approx(np.pi / 12**0.5, rel=1e-3)
    assert "xi has no finite variance" in warnings_of(result)


@pytest.mark.parametrize("method", ["sg", "hsg"])
@pytest.mark.parametrize("order", [30, 60, 100])
@pytest.mark.parametrize(
    ("distribution", "std"),
    [
        ({"distribution": "gamma", "shape": 2}, 2**0.5),
        ("normal", 1),
        ({"distribution": "lognormal", "sigma": 0.5}, 0.60390053),
        ({"distribution": "beta", "alpha": 20, "beta": 60}, (1200 / 6400 / 81) ** 0.5),
    ],
)
def test_every_order_up_to_the_limit(method, order, distribution, std):
    _, found = statistics(distribution, name=method, order=order)
    assert found == pytest.approx(std, rel=1e-6)


def test_ipm_says_up_to_which_order_it_works():
    gamma = {"distribution": "gamma", "shape": 2}
    with pytest.raises(hyperuq.InputError, match="ipm works up to order 7"):
        statistics(gamma, name="ipm", order=60)
    assert statistics(gamma, name="ipm", order=7, nodes=122)[1] == pytest.approx(2**0.5, rel=1e-6)
