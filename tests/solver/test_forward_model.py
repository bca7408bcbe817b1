"""Runs at given inputs, against collocation and against exact solutions."""

import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas
import pytest
import xarray
from commands import hyperuq_command
from problems import ROOT, constant, riemann, smooth, solve
from scipy import stats

import hyperuq

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TUBE = riemann("euler", (1, 0, "p"), ("rho", 0, 0.1), 0.2) | {
    "uncertain": {
        "p": {"distribution": "uniform", "low": 0.8, "high": 1.2},
        "rho": {"distribution": "uniform", "low": 0.1, "high": 0.15},
    },
    "scheme": {"name": "muscl", "cells": 100},
}
POINTS = {"p": [0.9, 1.1, 2.0], "rho": [0.11, 0.14, 0.3]}


@pytest.fixture(scope="module")
def model():
    return hyperuq.forward_model(TUBE)


def gauss_mean(problem, low, high):
    nodes, weights = np.polynomial.legendre.leggauss(3)
    model = hyperuq.forward_model(problem)
    runs = model(low + (high - low) * (nodes + 1) / 2)
    assert (runs.status == "ok").all()
    return runs, runs[[*model.outputs]].weighted(xarray.DataArray(weights, dims="sample")).mean(
        "sample"
    )


@pytest.mark.parametrize(
    ("problem", "low", "high"),
    [
        (smooth("m1") | {"scheme": {"name": "lax_friedrichs", "cells": 30}}, -1, 1),
        (smooth("euler") | {"scheme": {"name": "weno", "cells": 30}}, -1, 1),
        (("sill.yaml", {"scheme.cells": 76, "final_time": 8, "peaks": ["depth"]}), 0.007, 0.018),
        (
            (
                "levee.yaml",
                {
                    "scheme.cells": [16, 8],
                    "uncertain.peak": 400,
                    "walls": "y > 350",
                    "units": "metres",
                },
            ),
            0.025,
            0.04,
        ),
    ],
)
def test_runs_at_gauss_nodes_give_collocations_means_with_their_dimensions(problem, low, high):
    if isinstance(problem, tuple):
        changes = {"accuracy": None, "scheme.name": "muscl"} | problem[1]
        problem = hyperuq.load_problem(ROOT / "examples" / problem[0], changes)
    rule = {"name": "collocation", "nodes": 3, "elements": 1}
    expected = solve(hyperuq.load_problem(problem, {"estimate_error": False}), rule)
    runs, means = gauss_mean(problem, low, high)
    names = {name.removesuffix("_mean") for name in expected if name.endswith("_mean")}
    assert {*means} == names - {"bed"}  # which is data, and no output
    for name, mean in means.items():
        xarray.testing.assert_allclose(mean, expected[f"{name}_mean"], rtol=1e-9, atol=1e-12)
        assert runs[name].attrs.get("units") == expected[f"{name}_mean"].attrs.get("units")


def test_every_form_of_points_gives_the_same_runs(model):
    expected, frame = model(POINTS), pandas.DataFrame(POINTS)
    assert model.inputs == ("p", "rho")
    for points in (frame[["rho", "p"]], frame.to_numpy(), frame.rename(columns=str.upper)):
        xarray.testing.assert_identical(model(points), expected)
    for point in ([1.1, 0.14], {"p": 1.1, "rho": 0.14}, frame.iloc[1]):
        xarray.testing.assert_identical(model(point), expected.isel(sample=[1]))
    assert list(model(POINTS, variables="pressure")) == ["p", "rho", "status", "pressure"]
    assert model({"p": [], "rho": []}).sizes["sample"] == 0


def test_changing_a_result_leaves_the_next_alone(model):
    expected, changed = model(POINTS).copy(deep=True), model(POINTS)
    changed.attrs["title"] = changed.x.attrs["long_name"] = changed.density.attrs["units"] = "mine"
    changed.density[:] = 0
    xarray.testing.assert_identical(model(POINTS), expected)


@pytest.mark.parametrize(
    ("points", "more", "message"),
    [
        ({"p": [1]}, {}, "needs values for rho"),
        (POINTS | {"q": 1}, {}, "input 'q'"),
        ({"p": [1, 1], "rho": [1, 1, 1]}, {}, "as many as the others"),
        (np.ones((2, 3)), {}, r"\[sample, input\] for the inputs p, rho"),
        ({"p": "high", "rho": 1}, {}, "p: expected numbers"),
        (POINTS, {"variables": ["density_mean"]}, "output 'density_mean'"),
    ],
)
def test_bad_points_are_refused_by_name(model, points, more, message):
    with pytest.raises(hyperuq.InputError, match=message):
        model(points, **more)


@pytest.mark.parametrize("estimate_error", [False, True])
def test_a_bad_point_says_why_and_spoils_no_other(model, tmp_path, estimate_error):
    points = {"p": [0.9, -1, 1.1, 1, 1e307, 2.0], "rho": [0.11, 1, 0.14, np.nan, 1, 0.3]}
    runs = model(points, estimate_error=estimate_error)
    expected = model(POINTS, estimate_error=estimate_error)
    xarray.testing.assert_equal(runs.isel(sample=[0, 2, 5]), expected)
    assert "not admissible" in runs.status[1].item() and "rho is not" in runs.status[3].item()
    assert runs.status[4] != "ok" and runs.density[[1, 3, 4]].isnull().all()
    hyperuq.save_result(runs, tmp_path / "runs.nc")
    xarray.testing.assert_equal(hyperuq.open_result(tmp_path / "runs.nc"), runs)


def test_threads_and_processes_give_the_same_runs(model):
    expected = model(POINTS)
    xarray.testing.assert_identical(pickle.loads(pickle.dumps(model))(POINTS), expected)
    rows = list(zip(*POINTS.values(), strict=True))
    for pool in (ThreadPoolExecutor(3), ProcessPoolExecutor(1, get_context("spawn"))):
        with pool:
            runs = xarray.concat([*pool.map(model, rows * 10)], "sample")
        xarray.testing.assert_equal(runs, xarray.concat([expected] * 10, "sample"))


def test_each_run_has_its_own_grid_error(model):
    runs = model(POINTS, variables="density", estimate_error=True)
    for sample, (p, rho) in enumerate(zip(*POINTS.values(), strict=True)):
        run = runs.isel(sample=sample)
        certain = TUBE | {"uncertain": {"p": p, "rho": rho}}
        true = abs(run.density - solve(certain, "exact").density_mean)
        assert 0.5 < run.density_error.mean() / true.mean() < 6  # the truth is within twice it
        assert (true <= 2 * run.density_error + 1e-9).mean() > 0.9


def test_an_accuracy_chooses_the_grid_of_a_search_without_extrapolation():
    """Single runs cannot be extrapolated, so the coarser grid of such a search would not do."""
    problem = hyperuq.load_problem(ROOT / "examples/sod.yaml", {"accuracy": 0.1})
    runs = hyperuq.forward_model(problem)([0.0, 3.0])
    declined = hyperuq.solve(hyperuq.load_problem(problem, {"extrapolate": False}))
    xarray.testing.assert_equal(runs.x, declined.x)


def test_points_are_the_inputs_own_values_whatever_their_distribution():
    inputs = {"a": {"distribution": "lognormal", "sigma": 0.5}, "b": stats.gumbel_r(3, 2)}
    model = hyperuq.forward_model(constant(inputs, "a + 10*b", correlation=[["a", "b", 0.8]]))
    assert model([[2, 5], [-1, 1e3]]).u[:, 0, 0].values == pytest.approx([52, 9999])


def test_a_nonconvex_flux_gets_its_speed_bound_outside_the_distribution():
    """The flux is flat at -1.58 and at 1.58, and steep between them."""
    problem = {
        "plugins": str(ROOT / "tests/support/user_models.py"),
        "model": "quartic",
        "domain": [-1, 1],
        "final_time": 0.3,
        "scheme": {"name": "muscl", "cells": 100},
        "uncertain": {"a": {"distribution": "uniform", "low": -1.6, "high": -1.55}},
        "initial": {"u": "where(x < 0, a, -1.58)"},
    }
    runs = hyperuq.forward_model(problem)([-1.57, 1.58, np.nan], estimate_error=True)
    expected = solve(hyperuq.load_problem(problem, {"uncertain.a": 1.58, "estimate_error": True}))
    np.testing.assert_allclose(runs.u[1], expected.u_mean, atol=1e-12)
    assert runs.u_error[1].max() > 0.01 and list(runs.status == "ok") == [True, True, False]


def test_a_random_field_takes_its_coefficients():
    field = {"distribution": "random_field", "covariance": "gaussian", "length": 1, "std": 1}
    problem = constant({"g": field | {"terms": 2, "mean": 3}}, "g", scheme={"cells": 8})
    model = hyperuq.forward_model(problem)
    modes = model(np.eye(2)).u - 3
    assert model.inputs == ("g[1]", "g[2]")
    expected = solve(problem, {"name": "collocation", "nodes": 2}).u_std
    np.testing.assert_allclose(np.sqrt((modes**2).sum("sample")), expected)


def test_a_number_fixes_an_input(model, tmp_path):
    fixed = solve(hyperuq.load_problem(TUBE, {"uncertain.p": 1.1, "uncertain.rho": "0.14"}))
    np.testing.assert_allclose(fixed.density_mean, model(POINTS).density[1], rtol=1e-12)
    assert not fixed.density_std.any()
    hyperuq.save_result(fixed, tmp_path / "fixed.nc")
    xarray.testing.assert_equal(solve(tmp_path / "fixed.nc").density_mean, fixed.density_mean)
    partly = hyperuq.forward_model(hyperuq.load_problem(TUBE, {"uncertain.p": 1.1}))
    assert partly.inputs == ("rho",)
    np.testing.assert_allclose(partly([0.14]).density[0], fixed.density_mean, rtol=1e-12)


def test_fixing_one_of_two_correlated_inputs_is_refused():
    with pytest.raises(hyperuq.InputError, match="only one of p and rho is fixed"):
        solve(hyperuq.load_problem(TUBE, {"uncertain.p": 1, "correlation": [["p", "rho", 0.5]]}))


@pytest.mark.parametrize(
    "given",
    [
        stats.truncnorm(0, np.inf, 1, 2),
        {"distribution": "truncated_normal", "low": 1, "mean": 1, "std": 2},
    ],
)
def test_a_half_normal_input_has_its_moments_and_runs_again(given, tmp_path):
    result = solve(constant({"a": given}, "a"), {"name": "collocation", "nodes": 5})
    assert result.u_mean[0, 0] == pytest.approx(1 + 2 * np.sqrt(2 / np.pi), rel=1e-7)
    assert result.u_std[0, 0] == pytest.approx(2 * np.sqrt(1 - 2 / np.pi), rel=1e-7)
    hyperuq.save_result(result, tmp_path / "a.nc")
    xarray.testing.assert_equal(solve(tmp_path / "a.nc").u_std, result.u_std)


@pytest.mark.parametrize("given", [object(), np.sin, np.ones(3), [0, 1], True])
def test_what_is_no_distribution_is_refused(given):
    with pytest.raises(hyperuq.InputError, match=r"uncertain\.a"):
        hyperuq.load_problem(constant({"a": given}, "a"))


def test_a_task_still_runs_after_solve(model):
    kept = []

    @hyperuq.register_method("keeps_its_task")
    class KeepsItsTask(hyperuq.Method):
        def solve(self, task):
            kept.append(task)
            return hyperuq.Solution(*np.zeros((2, *task.simulator.shape)))

    solve(TUBE | {"estimate_error": False}, "keeps_its_task")
    values = kept[-1].simulator.run(np.array([[0.9], [0.11]]))[0]
    np.testing.assert_allclose(values[0, 0], model(POINTS).density[0])


@pytest.fixture
def tube(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tube.yaml").write_text(str(TUBE))
    return tmp_path


@pytest.mark.parametrize(
    "text",
    [
        "p,rho\n0.9,0.11\n1.1,0.14\n2,0.3\n",
        "My points\n\nRHO;P\r\n0,11;0,9\r\n;\r\n0,14;1,1\r\n0,3;2\r\n",
        "\ufeff,p,rho\n0,0.9,0.11\n1,1.1,0.14\n2,2,0.3\n",
        "# p rho\n0.9 0.11\n# p is raised\n1.1 0.14\n2 0.3\n",
        "p (Pa)  rho\n0.9  0.11\n1.1  1.4e-1\n2  0.3",
    ],
)
def test_the_command_reads_tables_as_people_save_them(model, tube, text):
    (tube / "points.csv").write_text(text)
    assert not hyperuq_command("evaluate", "tube.yaml", "points.csv")
    xarray.testing.assert_equal(hyperuq.open_result("points.nc"), model(POINTS))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n", "needs a header"),
        ("p,rho\n#DIV/0!,1\n1,1\n", "line 2: p is '#DIV/0!'"),
        ("p,rho,note\n1,1,good\n", "input 'note'"),
        ("p\n1\n", "needs values for rho"),
        ("p,rho\n1,\n", "line 2: rho"),
        ("p,rho\n0,9,0,11\n", "line 2 has 4 cells"),
    ],
)
def test_the_command_names_what_is_wrong_with_a_table(tube, capsys, text, message):
    (tube / "points.csv").write_text(text)
    assert hyperuq_command("evaluate", "tube.yaml", "points.csv")
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    "command",
    [
        ["plot", "runs.nc"],
        ["plot", "runs.nc", "-o", "a.gif"],
        ["compare", "runs.nc", "--reference", "runs.nc"],
    ],
)
def test_commands_for_statistics_refuse_single_runs(model, tube, capsys, command):
    hyperuq.save_result(model(POINTS), "runs.nc")
    assert hyperuq_command(*command)
    assert "holds single runs" in capsys.readouterr().err


def test_runs_are_exported_side_by_side(model, tube):
    hyperuq.save_result(runs := model(POINTS), "runs.nc")
    assert not hyperuq_command("export", "runs.nc", "density", "-o", "a.csv")
    np.testing.assert_allclose(pandas.read_csv("a.csv").to_numpy().T[1:], runs.density[:, 0])
