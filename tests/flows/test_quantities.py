"""Quantities against closed forms. Burgers' u = a x / (1 + a t) leaves at both boundaries."""

import numpy as np
import pytest
from problems import solve

import hyperuq
from hyperuq.io.problem.formulas import Formula
from hyperuq.io.tables.table import Table

FAN = {
    "model": "burgers",
    "domain": [-1, 1],
    "final_time": 1,
    "scheme": {"name": "muscl", "cells": 300},
    "method": {"name": "collocation", "nodes": 5},
    "uncertain": {"a": {"distribution": "uniform", "low": 1, "high": 2}},
    "initial": {"u": "a*x"},
    "gauges": {"Mid": 0.5},
}
A = 1 + (np.arange(2000) + 0.5) / 2000
LEFT_OUT = {"of": "u", "where": "x > 2", "otherwise": -7}
NUMBERS = {
    "top": ({"of": "u", "at": "mid", "over_time": "max"}, A / 2),
    "low": ({"of": "u + t", "at": 0.25, "over_time": "min"}, A / 4),
    "end": ({"of": "u", "at": 0.5, "over_time": "last"}, A / 2 / (1 + A)),
    "sum": ({"of": "u", "at": 0.5, "over_time": "integral"}, np.log(1 + A) / 2),
    "when": ({"of": "u < 0.4", "at": 0.5, "over_time": "first"}, 1.25 - 1 / A),
    "never": ({"of": "u < 0", "at": 0.5, "over_time": "first"}, 1 + 0 * A),
    "last_above": ({"of": "t", "where": "u > 0.4", "at": 0.5, "over_time": "last"}, 1.25 - 1 / A),
    "late": ({"of": "u", "where": "t > 0.5", "at": 0.5, "over_time": "max"}, A / (2 + A)),
    "length": ({"of": "u > 0.5", "over_time": "max", "over_space": "integral"}, 1 - 0.5 / A),
    "front": ({"of": "x", "where": "u > 0.5", "over_time": "min", "over_space": "min"}, 0.5 / A),
    "slope": (
        {"of": "u/x/a", "where": "0.2 < x < 0.6", "over_time": "last", "over_space": "mean"},
        1 / (1 + A),
    ),
    "nothing": (LEFT_OUT | {"over_time": "integral", "over_space": "max"}, -7 + 0 * A),
}
OTHERS = {
    "energy": {"of": "u^2", "over_space": "integral"},
    "least": {"of": "u", "where": "x > -0.5", "over_space": "min"},
    "none": LEFT_OUT | {"over_space": "mean"},
    "series": {"of": "u", "at": "Mid"},
    "highest": {"of": "u", "over_time": "max"},
    "steep": {"of": "u/x", "where": "0.1 < abs(x) < 0.8", "otherwise": 9},
}
ALL = FAN | {"quantities": {name: keys for name, (keys, _) in NUMBERS.items()} | OTHERS}


@pytest.fixture(scope="module")
def fan():
    more = {"peaks": "u", "output_times": 0.5, "quantiles": 0.25, "sobol": True}
    return solve(ALL | more | {"exceedance": {"top": 0.9, "highest": 0.6}, "estimate_error": True})


@pytest.mark.parametrize("name", NUMBERS)
def test_a_single_number_is_right_within_its_error(fan, name):
    truth = NUMBERS[name][1]
    for statistic, value in {
        "mean": truth.mean(),
        "std": truth.std(),
        "quantile": np.quantile(truth, 0.25),
    }.items():
        found, error = fan[f"{name}_{statistic}"].item(), fan[f"{name}_{statistic}_error"].item()
        assert found == pytest.approx(value, abs=6e-3) and error < 0.03
        assert abs(found - value) < 2 * error + 2e-4  # the truth's own points


def test_what_the_reductions_leave(fan):
    t, x = fan.gauge_time.values[:, None], fan.x.values
    np.testing.assert_allclose(fan.energy_mean, (2 / 3 * (A / (1 + A * t)) ** 2).mean(1), rtol=2e-3)
    np.testing.assert_allclose(fan.least_mean, (-0.5 * A / (1 + A * t)).mean(1), rtol=1e-2)
    steep = np.where(
        abs(abs(x) - 0.45) < 0.35, [[(A / (1 + A * time)).mean()] for time in (0.5, 1)], 9
    )
    np.testing.assert_allclose(fan.steep_mean, steep, rtol=2e-3)
    assert (fan.none_mean == -7).all() and fan.steep_std.dims == ("time", "x")
    assert fan.top_exceedance.item() == pytest.approx(0.2, abs=2e-3)
    np.testing.assert_allclose(
        fan.highest_exceedance[0, x > 0], (2 - 0.6 / x[x > 0]).clip(0, 1), atol=3e-3
    )
    np.testing.assert_allclose(fan.top_distribution, (1 + fan.probability) / 2, atol=1e-4)
    assert fan.top_sobol_total.item() == pytest.approx(1) and not fan.never_sobol_total.any()


def test_gauges_and_peaks_are_quantities_and_each_statistic_has_its_error(fan):
    for statistic in ("mean", "std", "quantile", "mean_error"):
        for short, long in (("u_gauge", "series"), ("u_peak", "highest"), ("u_gauge_peak", "top")):
            ours, theirs = (fan[f"{name}_{statistic}"].squeeze() for name in (short, long))
            np.testing.assert_allclose(ours, theirs, atol=1e-12)
    for name in {*fan} - {"error_estimate", "gauge_x"}:
        if not name.endswith("_error"):
            assert fan[fan[name].ancillary_variables].dims == fan[name].dims


@pytest.mark.parametrize(
    "method",
    [
        {"name": "hsg", "order": 2},
        {"name": "monte_carlo", "samples": 2000},
        {"name": "quasi_monte_carlo", "samples": 64},
        {"name": "multilevel_monte_carlo", "tolerance": 5e-4},
    ],
    ids=lambda method: method["name"],
)
def test_every_method_gives_them(method):
    result = solve(ALL | {"method": method}, cells=100)
    for name in ("top", "sum", "when", "length"):
        assert result[f"{name}_mean"] == pytest.approx(NUMBERS[name][1].mean(), abs=0.015)
        assert result[f"{name}_std"] == pytest.approx(NUMBERS[name][1].std(), rel=0.12)
    assert result.u_gauge_mean[0, 100] == pytest.approx((A / (2 + A)).mean(), abs=0.01)
    assert result.highest_mean.sel(x=0.51, method="nearest") == pytest.approx(0.765, abs=0.015)


def test_the_kernel_computes_formulas_as_numpy_does(tmp_path):
    (tmp_path / "f.csv").write_text("-3,1\n0,2\n0.5,-1\n3,4\n")
    unary = "abs sign floor exp sin cos tan asin arccos atan sinh cosh tanh f"
    texts = [f"{name}(u/2)" for name in unary.split()]
    texts += [f"{name}(u + 3)" for name in ("sqrt", "log", "log10")]
    texts += [f"{name}(u, x^2)" for name in ("minimum", "maximum", "arctan2")]
    texts += [
        f"floor(2*u) {op} floor(3*x)" for op in ["<", "<=", ">", ">=", "==", "!=", "and", "or"]
    ]
    texts += ["-u + +u*a - u/(x + 2) + 2^u + u^3 + u % 0.3 + (not u > 0)", "pi*a*f(x) + t"]
    texts += ["where(u > 0, log(u), f(x)) + (u < 0 or sqrt(u) > 1) + (u > 0 and sqrt(u) > 1)"]
    quantities = {f"q{i}": {"of": text} for i, text in enumerate(texts)}
    given = {"quantities": quantities, "output_times": 0, "data": {"f": str(tmp_path / "f.csv")}}
    result = solve(FAN | given, {"name": "collocation", "nodes": 1})
    values = {
        "u": result.u_mean.values[0],
        "x": result.x.values,
        "a": np.float64(1.5),
        "t": np.float64(0),
    }
    table = Table(file="f", at=(-3, 0, 0.5, 3), values=(1, 2, -1, 4))
    for name, text in zip(quantities, texts, strict=True):
        expected = Formula(text, values, {"f": table})(values)
        np.testing.assert_allclose(result[f"{name}_mean"][0], expected, atol=1e-13, err_msg=text)


def test_in_2d_on_any_number_of_threads():
    problem = {
        "model": {"name": "shallow_water", "bed": "0.1*x", "manning": 0.01},
        "domain": {"x": [0, 2], "y": [0, 1]},
        "boundary": "reflecting",
        "final_time": 0.02,
        "initial": {"depth": "1 + 0.2*y", "velocity_x": -3, "velocity_y": 4},
        "quantities": {
            "volume": {"of": "depth", "over_space": "integral"},
            "area": {"of": "surface - depth > 0.15", "over_time": "max", "over_space": "integral"},
            "pull": {"of": "gravity*bed + manning + speed", "at": [1, 0.5]},
        },
    }
    one, two = (solve(problem, "collocation", threads, cells=80) for threads in (1, 2))
    assert one.equals(two) and one.area_mean == pytest.approx(0.5)
    np.testing.assert_allclose(one.volume_mean, 2.2, rtol=1e-13)
    assert one.pull_mean[0] == pytest.approx(0.981 + 0.01 + 5)
    np.testing.assert_allclose(one.speed_mean, np.hypot(one.velocity_x_mean, one.velocity_y_mean))


def test_a_flow_to_the_left_has_a_peak_speed_and_an_input_may_be_called_speed():
    problem = FAN | {"model": {"name": "shallow_water", "bed": "0*x", "manning": 1e-9}}
    problem |= {"initial": {"depth": 1, "velocity": "-speed"}, "peaks": "Speed", "final_time": 0.01}
    result = solve(problem | {"uncertain": {"speed": FAN["uncertain"]["a"]}})
    np.testing.assert_allclose(result.speed_peak_mean, 1.5)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"quantities.q": {"of": "v"}}, "quantities.q: of: unknown name 'v'"),
        ({"quantities.q": {"of": "u", "where": "speed > 1"}}, "where: unknown name 'speed'"),
        ({"quantities.q": {"of": "u", "at": "mit"}}, "unknown gauge 'mit'; did you mean 'Mid'"),
        ({"quantities.q": {"of": "u", "at": 3}}, "at: 3 is outside the domain"),
        (
            {"quantities.q": {"of": "u", "at": 0, "over_space": "max"}},
            "either `at` or `over_space`",
        ),
        ({"quantities.q": {"of": "u", "over_time": "mean"}}, "over_time: should be 'max'"),
        ({"quantities.U": {"of": "u"}}, "taken by the field u"),
        ({"quantities.u_gauge": {"of": "u"}}, "taken by the field u"),
        ({"quantities": {"a/b": {"of": "u"}}}, "only letters, digits and _"),
        ({"quantities.q": {"of": "u*t"}, "uncertain.t": "uniform"}, "both an input and the time"),
        ({"accuracy": {"crest": 0.1}}, "accuracy: unknown field 'crest'"),
        ({"accuracy": {"u": -1}}, "accuracy.u: should be greater than 0"),
    ],
)
def test_mistakes_are_refused_before_any_step(changes, cause):
    with pytest.raises(hyperuq.InputError, match=cause):
        hyperuq.load_problem(FAN, changes)


@pytest.mark.parametrize("over_time", ["max", "integral", "first", "last", None])
def test_a_formula_that_is_no_number_gives_no_result(over_time):
    for keys in ({"of": "sqrt(u) > 5"}, {"of": "u", "where": "sqrt(u) > 5"}):
        with pytest.raises(hyperuq.InputError, match=r"quantities.q: .* not finite.* with a = 1"):
            solve(FAN | {"quantities": {"q": keys | {"over_time": over_time}}}, cells=20)
