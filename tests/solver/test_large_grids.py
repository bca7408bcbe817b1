"""Quantiles where there are too many values for full histograms, or for one batch."""

import numpy as np
import pytest
from problems import XI, constant, solve

import hyperuq
from hyperuq.uq.streaming import Histograms

LEVELS = np.array([0.05, 0.5, 0.95])


def lean_quantiles(samples, batch):
    histograms = Histograms(samples.shape[1], LEVELS, lean=True)
    for start in range(0, len(samples), batch):
        histograms.add(samples[None, start : start + batch])
    return histograms.quantiles()


@pytest.mark.parametrize("shape", ["skewed", "front", "dry"])
def test_lean_histograms_stay_inside_the_sampling_error(shape):
    random, count = np.random.default_rng(0), 3000
    z, place = random.normal(size=(count, 200)), random.normal(size=200)
    samples = {
        "skewed": np.exp(2 * z),
        "front": np.tanh(30 * (z - place)) + 0.01 * z,
        "dry": np.maximum(z - place, 0),
    }[shape]
    found, wanted = lean_quantiles(samples, count), count * LEVELS[:, None]
    below, up_to = (samples < found[:, None]).sum(axis=1), (samples <= found[:, None]).sum(axis=1)
    missed = np.maximum(0, np.maximum(below - wanted, wanted - up_to))
    assert np.mean(missed**2 / (wanted * (1 - LEVELS[:, None]))) ** 0.5 < 0.4  # adds 8 % to it
    np.testing.assert_array_equal(lean_quantiles(samples, 7), found)


def test_quantiles_of_a_million_values_fit_in_memory():
    problem = constant(XI, "xi", quantiles=list(LEVELS)) | {"final_time": 1e-6}
    problem |= {"method": "monte_carlo", "scheme": {"cells": 6 * 512**2}}
    loaded = hyperuq.load_problem(problem)
    assert 0.9e9 < 8 * loaded.method.stored_values(loaded.task()) < 1.5e9


def test_each_of_many_values_gets_its_own_quantiles():
    problem = constant(XI, "where(x < 0.5, x*xi^2, exp(3*xi)*x)", quantiles=list(LEVELS))
    problem |= {"domain": [0, 1], "final_time": 1e-12, "exceedance": {"u": [0.1]}}
    result = solve(problem, "collocation", scheme="rusanov", cells=4500)
    x, p = result.x.values, LEVELS[:, None]
    exact = x * np.where(x < 0.5, p**2, np.exp(6 * p - 3))
    np.testing.assert_allclose(result.u_quantile[:, -1], exact, atol=2e-3, rtol=1e-3)
    above = np.where(x < 0.5, 1 - np.sqrt(0.1 / x), 0.5 - np.log(0.1 / x) / 6).clip(0, 1)
    np.testing.assert_allclose(result.u_exceedance[0, -1], above, atol=3e-3)
