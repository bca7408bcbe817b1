import numpy as np
import pytest
from problems import constant, solve
from scipy import stats

import hyperuq
from hyperuq.uq.inputs.joint import Joint, read_distribution

INPUTS = {
    "uniform": ({"low": 2, "high": 5}, stats.uniform(2, 3)),
    "normal": ({"mean": 10, "std": 0.1}, stats.norm(10, 0.1)),
    "beta": ({"alpha": 0.5, "beta": 3, "low": 1, "high": 3}, stats.beta(0.5, 3, 1, 2)),
    "gamma": ({"shape": 2.5, "scale": 2}, stats.gamma(2.5, scale=2)),
    "lognormal": ({"mu": 0.2, "sigma": 0.5}, stats.lognorm(0.5, scale=np.exp(0.2))),
    "truncated_normal": (
        {"mean": 1, "std": 2, "low": 0, "high": 4},
        stats.truncnorm(-0.5, 1.5, 1, 2),
    ),
    "scipy": ({"name": "weibull_min", "parameters": {"c": 2}}, stats.weibull_min(2)),
}


def described(name):
    return {"distribution": name, **INPUTS[name][0]}


@pytest.mark.parametrize("name", INPUTS)
@pytest.mark.parametrize(
    ("order", "nodes", "elements"), [(20, 40, 1), (40, 129, 1), (40, 512, 1), (3, 6, 4)]
)
def test_basis_is_orthonormal_and_has_the_moments_of_the_distribution(name, order, nodes, elements):
    basis = Joint({"a": read_distribution(described(name))}).basis(order, nodes, elements)
    assert abs(basis.values @ basis.projection - np.eye(order + 1)).max() < 1e-12
    points, weights, truth = basis.points.ravel(), basis.weights.ravel() / elements, INPUTS[name][1]
    assert weights.sum() == pytest.approx(1, abs=1e-14)
    assert truth.support()[0] <= points.min() and points.max() <= truth.support()[1]
    moments = [weights @ points, weights @ points**2]
    np.testing.assert_allclose(moments, [truth.mean(), truth.moment(2)], rtol=1e-7)


@pytest.mark.parametrize("name", INPUTS)
def test_samples_follow_the_distribution(name):
    levels = np.array([1e-6, 0.2, 0.5, 0.99])
    found = read_distribution(described(name)).quantile(levels)
    np.testing.assert_allclose(found, INPUTS[name][1].ppf(levels), rtol=1e-9)


def test_a_distribution_without_moments_is_refused_for_quadrature():
    with pytest.raises(hyperuq.InputError, match=r"uncertain\.a: the tails are too heavy"):
        solve(constant({"a": stats.t(2)}, "a"), "collocation")


@pytest.mark.parametrize("method", ["sg", "hsg", "ipm"])
def test_constant_density_with_a_normal_input(method):
    initial = {"density": "a", "velocity": 0, "pressure": 1}
    problem = constant({"a": described("normal")}, 0, model="euler", initial=initial)
    result = solve(problem, {"name": method, "order": 6})
    np.testing.assert_allclose(result.density_mean, 10, rtol=1e-10)
    np.testing.assert_allclose(result.density_std, 0.1, rtol=1e-8)


@pytest.mark.parametrize("method", ["sg", "hsg", "ipm", "collocation", "monte_carlo"])
def test_four_inputs(method):
    names = dict(zip("abcd", ["uniform", "normal", "beta", "gamma"], strict=True))
    problem = constant({key: described(name) for key, name in names.items()}, "a*b + c + d")
    a, b, c, d = (INPUTS[name][1] for name in names.values())
    variance = a.moment(2) * b.moment(2) - (a.mean() * b.mean()) ** 2 + c.var() + d.var()
    options = {"collocation": {"nodes": 3}, "monte_carlo": {"samples": 20000}}
    result = solve(problem, {"name": method, **options.get(method, {"order": 2})})
    tolerance = 0.02 if method == "monte_carlo" else 1e-9
    np.testing.assert_allclose(result.u_mean, a.mean() * b.mean() + c.mean() + d.mean(), tolerance)
    np.testing.assert_allclose(result.u_std, np.sqrt(variance), tolerance)


@pytest.mark.parametrize(
    "method", [{"name": "hsg", "order": 12}, {"name": "collocation", "nodes": 6, "elements": 3}]
)
def test_sobol_indices_of_the_ishigami_function(method):
    angle = {"distribution": "uniform", "low": -np.pi, "high": np.pi}
    formula = "sin(a) + 7*sin(b)^2 + 0.1*c^4*sin(a)"
    result = solve(constant(dict.fromkeys("abc", angle), formula, sobol=True), method)
    parts = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225])
    first, second, joint = parts / parts.sum()
    np.testing.assert_allclose(result.u_sobol_first[:, 0, 0], [first, second, 0], atol=1e-4)
    np.testing.assert_allclose(
        result.u_sobol_total[:, 0, 0], [first + joint, second, joint], atol=1e-4
    )
