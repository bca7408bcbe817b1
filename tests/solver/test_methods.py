import tracemalloc

import numpy as np
import pytest
from problems import FIELDS, PAPER, errors, hard_problems, riemann, smooth, solve

import hyperuq
from hyperuq.core.galerkin.jacobian import galerkin_jacobians, largest_radius
from hyperuq.core.grid import GHOSTS
from hyperuq.core.pointwise import wave_speeds
from hyperuq.registry import METHODS

HARD = hard_problems(0.05)
BUILT_IN = [name for name in METHODS.built_in if name not in ("exact", "formula")]


IPM_BREAKS_DOWN = [("dry_dam", "lax_friedrichs"), ("dry_dam", "rusanov"), ("dry_dam", "muscl")]


def numbers(result):
    return result.drop_attrs()


@pytest.mark.parametrize("model", FIELDS)
@pytest.mark.parametrize("method", BUILT_IN)
def test_every_method_conserves_on_every_model_or_is_refused(method, model):
    problem = smooth(model) | {"model": model, "output_times": 0}
    lacking = {
        ("splitting", "burgers"): "split_flux",
        ("splitting", "shallow_water"): "split_flux",
        ("positive", "burgers"): "project",
    }
    if hook := lacking.get((method, model)):
        with pytest.raises(hyperuq.InputError, match=rf"does not apply .* {hook}"):
            solve(problem, method)
        return
    # Conservation must not depend on how well Newton's method has converged.
    options = {
        "ipm": {"tolerance": 1e-3},
        "multilevel_monte_carlo": {"levels": 1, "tolerance": 0.01},
    }
    result = solve(problem, {"name": method, **options.get(method, {})}, cells=40)
    for field in hyperuq.load_problem(problem).task().model.conserved:
        assert np.ptp(result[f"{field}_mean"].mean("x").values) < 1e-14


@pytest.mark.parametrize("method", BUILT_IN)
def test_threads_do_not_change_the_numbers(method):
    problem = PAPER["plane_source"] | {"final_time": 0.01, "scheme": {"cells": 1500}}
    options = {
        "hsg": {"order": 2},
        "ipm": {"order": 2},
        "multilevel_monte_carlo": {"tolerance": 0.5},
    }
    method = {
        "name": method,
        **options.get(method, {"order": 4, "nodes": 5} if method == "sg" else {}),
    }
    assert numbers(solve(problem, method, 1)).identical(numbers(solve(problem, method, 3)))


@pytest.mark.parametrize("method", ["hsg", "ipm", "collocation"])
def test_a_symmetric_problem_stays_symmetric(method):
    result = solve(PAPER["plane_source"], method, cells=100)
    np.testing.assert_allclose(result.density_std, result.density_std[:, ::-1], atol=1e-6)
    np.testing.assert_allclose(result.flux_mean, -result.flux_mean[:, ::-1], atol=1e-6)


@pytest.mark.parametrize("model", ["euler", "m1", "shallow_water"])
@pytest.mark.parametrize("seed", range(4))
def test_the_limiter_makes_any_polynomial_admissible_and_keeps_its_mean(model, seed):
    method = {"order": 2 + 2 * seed, "bound_speed": False}
    problem = hyperuq.load_problem(smooth(model), {"method": method})
    expansion, closure = next(problem.method.states(problem.task()))
    moments, random = expansion.moments[:, :, GHOSTS:-GHOSTS], np.random.default_rng(seed)
    moments[..., 1:] = (
        random.normal(size=moments[..., 1:].shape) * np.geomspace(1e-3, 1e3, 200)[:, None]
    )
    before = moments.copy()
    closure.close()
    states = expansion.states[:, :, GHOSTS:-GHOSTS]
    assert np.isfinite(wave_speeds(expansion.setup.model, states[0])).all()
    np.testing.assert_array_equal(moments[..., 0], before[..., 0])
    np.testing.assert_allclose(states, expansion.basis.evaluate(moments), atol=1e-9)
    theta = closure.theta[0, GHOSTS:-GHOSTS]
    assert theta[0] == 0 < theta[-1]
    before[..., 1:] *= 1 - np.maximum(theta - 1e-8, 0)[:, None]  # a little less is too little
    speeds = wave_speeds(expansion.setup.model, expansion.basis.evaluate(before)[0])
    assert not np.isfinite(speeds[theta > 0]).all(axis=1).any()


def check_admissible_throughout(problem):
    for expansion, _ in problem.method.states(problem.task()):
        assert np.isfinite(expansion.node_speeds()).all()
    assert expansion.time == problem.final_time


@pytest.mark.parametrize("scheme", ["lax_friedrichs", "rusanov", "muscl"])
@pytest.mark.parametrize("name", [*HARD, "plane_source"])
@pytest.mark.parametrize("method", ["hsg", "ipm"])
def test_hard_problems_with_an_uncertain_interface(method, name, scheme):
    changes = {"scheme": {"name": scheme, "cells": 100}, "method": {"name": method, "nodes": 20}}
    problem = hyperuq.load_problem((PAPER | HARD)[name], changes)
    if method == "ipm" and (name, scheme) in IPM_BREAKS_DOWN:
        with pytest.raises(hyperuq.BreakdownError, match=r"cell \d+.* use hsg"):
            check_admissible_throughout(problem)
    else:
        check_admissible_throughout(problem)


def test_plain_sg_names_the_step_cell_and_node_where_it_fails():
    with pytest.raises(
        hyperuq.BreakdownError, match=r"step 1 .*cell \d+ .*node \d+ \(xi = .*Use hsg"
    ):
        solve(PAPER["sod"], {"name": "sg", "order": 2, "nodes": 100})


def test_a_stalled_time_step_is_a_breakdown():
    with pytest.raises(hyperuq.BreakdownError, match="stalls"):
        solve(PAPER["sod"], {"name": "splitting", "order": 3, "nodes": 100})


@pytest.mark.parametrize("method", ["hsg", "ipm"])
def test_spectral_convergence_in_the_order(method):
    problem = smooth("m1") | {"scheme": {"cells": 40}}  # all runs of M1 take the same steps
    reference = solve(problem, {"name": "collocation", "nodes": 30})
    options = {"tolerance": 1e-13} if method == "ipm" else {}
    runs = [solve(problem, {"name": method, "order": k, **options}) for k in (1, 3, 5, 7)]
    found = [errors(run, reference).max() for run in runs]
    assert found[-1] < 1e-10 and found[0] > 100 * found[1] > 1e4 * found[2]


@pytest.mark.parametrize("method", ["hsg", "ipm", "collocation"])
def test_elements_resolve_a_jump_in_the_input(method):
    problem = riemann("burgers", [1], [0], 0.2, 0.2) | {"scheme": {"name": "muscl", "cells": 200}}
    exact, options = solve(problem, "exact"), {} if method == "collocation" else {"order": 2}
    one, many = (
        solve(problem, {"name": method, "nodes": 4, "elements": n, **options}) for n in (1, 16)
    )
    assert errors(many, exact).mean_l1 < errors(one, exact).mean_l1 / 8


def filtered_start(chosen, final_time=1):
    problem = smooth("burgers") | {"initial": {"u": "exp(xi)"}, "final_time": final_time}
    method = {"name": "sg", "order": 4, "nodes": 20, "filter": chosen}
    return solve(problem | {"output_times": 0}, method, cells=4).u_coefficients[:, :, 0].values.T


def test_the_lasso_filter_shrinks_just_enough_to_zero_the_highest_mode():
    (plain, _), (filtered, _) = filtered_start(None), filtered_start("lasso")
    xi, weights = np.polynomial.legendre.leggauss(20)
    degree = np.arange(5)
    norms = weights / 2 @ abs(np.polynomial.legendre.legvander(xi, 4)) * np.sqrt(2 * degree + 1)
    penalty = degree * (degree + 1) * norms
    np.testing.assert_allclose(filtered, plain - penalty * plain[4] / penalty[4], atol=1e-14)


def test_the_exponential_filter_damps_by_its_strength_over_a_run():
    start, end = filtered_start({"name": "exponential", "strength": 3, "exponent": 2})
    np.testing.assert_allclose(end, start * np.exp(-3 * (np.arange(5) / 4) ** 2), rtol=1e-12)


@pytest.mark.parametrize("case", ["sod", "shock"])
def test_pruning_finds_the_largest_spectral_radius_of_all_cells(case):
    problem = hyperuq.load_problem(PAPER[case], {"scheme.cells": 100, "method.order": 3})
    for e, _ in problem.method.states(problem.task()):
        states, model = e.states[:, :, GHOSTS:-GHOSTS], e.setup.model
        radius = abs(np.linalg.eigvals(galerkin_jacobians(model, e.basis, 0, states[0]))).max()
        found = largest_radius(model, e.basis, states, np.zeros((1, 100)), 0)
        assert found == pytest.approx(radius, rel=1e-12)


@pytest.mark.parametrize(
    "method",
    [
        {"name": "monte_carlo", "samples": 100},
        {"name": "quasi_monte_carlo", "samples": 128},
        {"name": "multilevel_monte_carlo", "tolerance": 2e-3, "levels": 3},
    ],
    ids=lambda method: method["name"],
)
def test_two_standard_errors_cover_the_true_error_about_95_percent_of_the_time(method):
    problem = smooth("burgers") | {"scheme": {"name": "rusanov", "cells": 40}}
    truth = solve(problem, {"name": "collocation", "nodes": 60}).u_mean.values
    runs = [solve(problem, method | {"seed": seed}) for seed in range(200)]
    covered = np.mean([abs(run.u_mean.values - truth) <= 2 * run.u_stderr.values for run in runs])
    assert 0.9 <= covered <= 0.985
    if "tolerance" in method:
        assert all(np.sqrt((run.u_stderr.values**2).mean()) <= method["tolerance"] for run in runs)


def test_monte_carlo_memory_does_not_grow_with_the_samples(monkeypatch):
    # How many batches are alive at once is up to the scheduler; small ones keep that out of it.
    monkeypatch.setattr("hyperuq.solver.simulator._BATCH_CELLS", 2**11)

    def peak(samples):
        tracemalloc.start()
        solve(problem, {"name": "monte_carlo", "samples": samples}, cells=100)
        return (tracemalloc.get_traced_memory()[1], tracemalloc.stop())[0]

    problem = smooth("burgers") | {"quantiles": 0.5}
    peak(10)
    limit = 1.25 * peak(8_000)
    # The whole process is traced. Growth with the samples would show in both runs.
    assert any(peak(80_000) < limit for _ in range(2))
