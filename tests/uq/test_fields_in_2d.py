import numpy as np
import pytest

from hyperuq.errors import InputError
from hyperuq.flows.data.draws import Draw
from hyperuq.uq.inputs.joint import Joint, RandomField
from hyperuq.uq.inputs.karhunen_loeve import on_line, on_rectangle

KERNELS = {"gaussian": lambda r: np.exp(-0.5 * r**2), "exponential": lambda r: np.exp(-r)}


def joint(covariance, length, terms, *extents, **more):
    given = {"covariance": covariance, "length": length, "terms": terms, "std": 1} | more
    return Joint({"f": RandomField(distribution="random_field", **given)}, [], *extents)


def modes(field, x, y, *cells):
    terms = len(field.variables)
    return Draw(field, np.eye(terms), *cells).at(np.arange(terms), x, y)["f"]


def centres(extents, *cells):
    axes = [
        a + (b - a) * (np.arange(n) + 0.5) / n for (a, b), n in zip(extents, cells, strict=True)
    ]
    return [one.ravel() for one in np.meshgrid(*axes)]


def distances(x, y):
    return np.hypot(x[:, None] - x, y[:, None] - y)


def test_enough_terms_give_the_covariance():
    field = joint("gaussian", 60, 120, (5e5, 5e5 + 300), (6e6, 6e6 + 100), std=2)
    shares = np.hstack([np.random.default_rng(0).random((2, 50)), [[0, 1, 1], [0, 0, 1]]])
    x, y = 5e5 + 300 * shares[0], 6e6 + 100 * shares[1]
    found = modes(field, x, y)
    expected = 4 * KERNELS["gaussian"](distances(x, y) / 60)
    np.testing.assert_allclose(found.T @ found, expected, atol=1e-4)
    assert field.variance_kept()["f"] == pytest.approx(1)


@pytest.mark.parametrize("covariance", KERNELS)
@pytest.mark.parametrize(("width", "cells"), [(1, (32, 32)), (10, (100, 10)), (0.25, (16, 64))])
def test_the_terms_are_the_leading_ones_of_the_covariance_matrix(covariance, width, cells):
    extents, length = ((0, width), (0, 1)), 0.5 * width**0.5
    field, (x, y) = joint(covariance, length, 8, *extents), centres(extents, *cells)
    matrix = KERNELS[covariance](distances(x, y) / length) / len(x)
    values, found = np.linalg.eigvalsh(matrix)[::-1][:8], modes(field, x, y)
    np.testing.assert_allclose((found**2).mean(axis=1), values, rtol=0.01)
    np.testing.assert_allclose(found @ matrix, values[:, None] * found, atol=1e-3 * values[0])
    assert field.variance_kept()["f"] == pytest.approx(values.sum(), rel=3e-3)


@pytest.mark.parametrize("covariance", KERNELS)
def test_a_short_length_keeps_the_share_of_white_noise_in_the_longest_waves(covariance):
    field = joint(covariance, 1e-4, 30, (0, 2), (0, 1))
    assert field.variance_kept()["f"] == pytest.approx(30 * 2 * np.pi * 1e-8 / 2, rel=1e-3)
    x, y = centres(field.extents, 9, 7)
    second = np.sqrt(np.pi) * 2e-4 * np.sin(np.pi * x) * np.sin(np.pi * y)
    np.testing.assert_allclose(modes(field, x, y)[1], second, atol=5e-6)


@pytest.mark.parametrize("covariance", KERNELS)
def test_a_thin_strip_is_1d(covariance):
    line = on_line(covariance, 0.02, 60)
    for field, turn in [
        (joint(covariance, 100, 60, (0, 5000), (0, 0.1)), 1),
        (joint(covariance, 100, 60, (0, 0.1), (0, 5000)), -1),
    ]:
        x = np.linspace(0, 5000, line.terms.shape[1])
        found = modes(field, *(x, 0 * x)[::turn])
        np.testing.assert_allclose(found.T @ found, line.terms.T @ line.terms, atol=5e-3)
    with pytest.raises(InputError, match=r"uncertain\.f: 1500 terms .* limit"):
        joint(covariance, 100, 1500, (0, 5000), (0, 0.1)).variance_kept()


@pytest.mark.parametrize("covariance", KERNELS)
def test_rounding_turns_no_mode_of_a_square(covariance):
    def table(length):
        terms, _, (x, y) = on_rectangle(covariance, length, 20, 1, 1)
        return y[:, ::20].T @ terms @ x[:, ::20]

    np.testing.assert_allclose(table(0.3), table(0.3 + 1e-13), atol=1e-6)


def test_averages_grids_and_single_places_are_of_one_field():
    field = joint("exponential", 0.4, 12, (1, 3), (-1, 0), mean=5)
    fine = modes(field, *centres(field.extents, 200, 120))
    averages = modes(field, *centres(field.extents, 5, 3), 5, 3).reshape(12, 3, 5)
    np.testing.assert_allclose(averages, fine.reshape(12, 3, 40, 5, 40).mean((2, 4)), atol=2e-4)
    x, y = centres(field.extents, 200, 120)
    samples, picks = np.array([3, 0, 3]), np.random.default_rng(0).integers(len(x), size=(3, 40))
    own = Draw(field, np.eye(12)).at(samples, x[picks], y[picks])["f"]
    np.testing.assert_allclose(own, fine[samples[:, None], picks])
