"""What makes IPM's Newton method fast must leave its answers as they are."""

import numpy as np
import pytest
from problems import PAPER, smooth

import hyperuq
from hyperuq.core.galerkin.dual_newton import DIFFERENCES
from hyperuq.core.galerkin.ipm import products_of_modes, step_ratios
from hyperuq.core.grid import GHOSTS

IPM = {"name": "ipm", "order": 7, "nodes": 60}


def run(problem, cells=37):
    problem = hyperuq.load_problem(problem, {"method": IPM, "scheme.cells": cells})
    return problem.method.states(problem.task())


def residual(expansion):
    moments = expansion.moments[:, :, GHOSTS:-GHOSTS]
    return abs(expansion.basis.project(expansion.states[:, :, GHOSTS:-GHOSTS]) - moments).max()


def test_the_guess_is_far_better_than_the_last_step():
    guess = None
    for step, (expansion, closure) in enumerate(run(smooth("euler"), 203)):
        variables = closure.variables[0, :, GHOSTS:-GHOSTS].swapaxes(0, 1).reshape(203, -1).copy()
        if step == 8:
            past, last, differences, useful = guess
            factors = step_ratios(past, expansion.time) * (np.arange(DIFFERENCES) < useful)
            change = np.einsum("ck,cki->ci", factors, differences.reshape(203, DIFFERENCES, -1))
            assert abs(last + change - variables).max() < 1e-3 * abs(last - variables).max()
            return
        history = (
            closure.differences[0, GHOSTS:-GHOSTS].copy(),
            closure.useful[0, GHOSTS:-GHOSTS].copy(),
        )
        guess = (closure.past, variables, *history)
    pytest.fail("too few steps")


@pytest.mark.parametrize("nonsense", [np.nan, 1e3, 0.1])
def test_a_bad_guess_does_no_harm(nonsense):
    for expansion, closure in run(PAPER["sod"]):
        assert residual(expansion) < 1e-8
        closure.differences[:], closure.useful[:] = nonsense, DIFFERENCES


def test_output_times_leave_the_guesses_alone():
    plain, interrupted = (
        [expansion.moments.copy() for expansion, _ in run(PAPER["sod"] | extra)][-1]
        for extra in ({}, {"output_times": [0.03, 0.0301, 0.1]})
    )
    np.testing.assert_array_equal(plain, interrupted)


@pytest.mark.parametrize(
    "xi",
    [
        {"distribution": "uniform", "low": 0, "high": 1},
        {"distribution": "normal", "mean": 0, "std": 1},
    ],
)
def test_few_rows_give_every_product_of_modes_at_every_node(xi):
    task = hyperuq.load_problem(PAPER["sod"] | {"uncertain": {"xi": xi}}).task()
    basis = task.simulator.joint.basis(9, 60, 2)
    rows, mixing = products_of_modes(basis.values, basis.projection.swapaxes(1, 2), 19)
    assert rows.shape == (2, 19, 60)
    exact = np.einsum("ekn,emn,en->ekmn", basis.values, basis.values, basis.weights)
    exact = exact[:, *np.tril_indices(10)]
    assert (abs(mixing @ rows - exact).max(axis=1) <= 1e-11 * abs(exact).max(axis=1)).all()
