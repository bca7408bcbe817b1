import numpy as np
import plain_numpy as plain
import pytest
from problems import XI, solve

CELLS, ORDER, NODES, TIME = 24, 3, 8, 0.12
X = (np.arange(CELLS)[:, None] + 0.5) / CELLS
BASIS = plain.Basis(ORDER, NODES)
STATES = {  # name: the plain model, its fields, the left state, and a mild and a harsh right one
    "euler": (plain.Euler, "density momentum energy", (1, 0.2, 2.5), (0.8, 0, 2), (0.1, 0, 0.2)),
    "m1": (plain.M1, "density flux", (1, 0.2), (0.7, -0.1), (0.01, 0)),
}
each_model = pytest.mark.parametrize("name", STATES)


def setting(name, harsh):
    model, fields, left, *rights = STATES[name]
    pairs = dict(zip(fields.split(), zip(left, rights[harsh], strict=True), strict=True))
    problem = {
        "model": {"name": name, **({"scattering": 1} if name == "m1" else {})},
        "domain": [0, 1],
        "final_time": TIME,
        "uncertain": XI,
        "initial": {key: f"where(x < 0.5 + 0.2*xi, {a}, {b})" for key, (a, b) in pairs.items()},
        "scheme": {"cells": CELLS},
    }
    return (
        model,
        problem,
        lambda xi: np.array([np.where(0.5 + 0.2 * xi > X, *p) for p in pairs.values()]),
    )


def stacked(result, problem, statistic):
    return np.array(
        [result[f"{field}_{statistic}"].isel(time=-1).T for field in problem["initial"]]
    )


@each_model
@pytest.mark.parametrize(
    ("method", "closure", "harsh"),
    [
        ("sg", plain.galerkin, False),
        ("hsg", plain.limited, True),
        ("ipm", plain.minimum_entropy, False),
    ],
)
def test_closures(name, method, closure, harsh):
    model, problem, initial = setting(name, harsh)
    # A resolution keeps limited nodes from the boundary, where the plain M1 closure cannot go.
    options = {"limiter_resolution": plain.RESOLUTION} if method == "hsg" else {}
    result = solve(problem, {"name": method, "order": ORDER, "nodes": NODES, **options})
    expected = plain.intrusive(model, BASIS, initial(BASIS.xi), TIME, closure)
    np.testing.assert_allclose(stacked(result, problem, "coefficients"), expected, atol=2e-8)
    assert method != "hsg" or result.limited_percent > 0


@each_model
def test_splitting(name):
    model, problem, initial = setting(name, harsh=False)
    result = solve(problem, {"name": "splitting", "order": ORDER, "nodes": NODES})
    expected = plain.splitting(model, BASIS, initial(BASIS.xi), TIME)
    np.testing.assert_allclose(stacked(result, problem, "coefficients"), expected, atol=2e-8)


@each_model
@pytest.mark.parametrize("method", ["collocation", "monte_carlo"])
def test_sampling(name, method):
    model, problem, initial = setting(name, harsh=name == "euler")
    if method == "collocation":
        result = solve(problem, {"name": method, "nodes": NODES})
        xi, weights, bessel = BASIS.xi, BASIS.projection[:, 0], 1
    else:
        result = solve(problem, {"name": method, "samples": 12, "seed": 7})
        xi, weights, bessel = (
            np.random.default_rng(7).uniform(-1, 1, 12),
            np.full(12, 1 / 12),
            12 / 11,
        )
    runs = np.stack([plain.sample(model, initial(one)[..., 0], TIME) for one in xi], axis=-1)
    mean = runs @ weights
    std = np.sqrt(bessel * (runs - mean[..., None]) ** 2 @ weights)
    np.testing.assert_allclose(stacked(result, problem, "mean"), mean, atol=2e-8)
    np.testing.assert_allclose(stacked(result, problem, "std"), std, atol=2e-8)
    if method == "monte_carlo":
        np.testing.assert_allclose(stacked(result, problem, "stderr"), std / 12**0.5, atol=2e-8)
