import numpy as np
import pytest
from commands import hyperuq_command
from problems import ROOT, XI, constant, errors, riemann, smooth, solve

import hyperuq

PLUGINS = {"plugins": [str(ROOT / "tests/support/user_models.py")]}
FIELD = {"distribution": "random_field", "covariance": "exponential", "length": 0.5, "std": 2}


@pytest.mark.parametrize("method", ["hsg", "ipm", "collocation", "exact"])
def test_an_uncertain_gamma_is_the_average_of_certain_ones(method):
    def sod(gamma):
        return riemann("euler", (1, 0, 1), (0.25, 0, 0.3), 0.2, gamma=gamma) | {"uncertain": XI}

    one = {"name": "exact" if method == "exact" else "collocation", "nodes": 1, "elements": 1}
    xi, weights = np.polynomial.legendre.leggauss(6)
    runs = np.array([solve(sod(1.4 + 0.2 * x), one, cells=80).pressure_mean[0] for x in xi])
    result = solve(sod("1.4 + 0.2*xi"), {"name": method, "nodes": 6, "elements": 1}, cells=80)
    mean = weights @ runs / 2
    std = np.sqrt(weights @ (runs - mean) ** 2 / 2)
    tolerance = 1e-12 if method in ("collocation", "exact") else 3e-3  # they share their steps
    assert abs(result.pressure_mean[0] - mean).mean() < tolerance
    assert abs(result.pressure_std[0] - std).mean() < tolerance < std.mean()


@pytest.mark.parametrize("method", ["hsg", "ipm", "collocation"])
def test_uncertain_absorption_and_emission(method):
    model = {"name": "m1", "absorption": "2 + xi", "emission": 3}
    problem = smooth("m1") | {"model": model, "final_time": 1, "initial": {"density": 1, "flux": 0}}
    result = solve(problem, method, scheme="muscl", cells=8)
    rate = 1 + (np.arange(4000) + 0.5) / 2000
    exact = np.exp(-rate) + 3 / rate * (1 - np.exp(-rate))
    np.testing.assert_allclose(result.density_mean, exact.mean(), rtol=1e-5)
    np.testing.assert_allclose(result.density_std, exact.std(), rtol=1e-4)


def test_a_beam_from_a_boundary_obeys_beers_law():
    model = {"name": "m1", "absorption": "(0.4 < x < 0.6) * (5 + 2*xi)"}
    ends = {"left": {"density": 1, "flux": 1}}
    problem = smooth("m1") | {"model": model, "final_time": 1.5, "boundary": ends}
    result = solve(problem | {"initial": {"density": 1e-9, "flux": 0}}, "collocation")
    assert result.density_mean[0, -20] == pytest.approx(np.exp(-1) * np.sinh(0.4) / 0.4, rel=2e-3)


@pytest.mark.parametrize("method", ["hsg", "collocation"])
def test_a_users_parameter_varies_in_space(method):
    model = {"name": "forced", "rate": 1e4, "target": "1 + x + 0.1*xi"}
    problem = smooth("burgers") | PLUGINS | {"model": model, "boundary": "outflow"}
    result = solve(problem, method, scheme="rusanov", cells=20)
    np.testing.assert_allclose(result.u_mean[0], 1 + result.x, rtol=1e-3)
    np.testing.assert_allclose(result.u_std, 0.1 / 3**0.5, rtol=1e-3)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"model.gamma": "1.4 + 0.1*x"}, "model.gamma: cannot vary in x"),
        ({"model.gamma": "1.2 + 0.4*xi"}, "model.gamma: .*greater than 1"),
        ({"model.gamma": "1.4 + 0.1*zeta"}, "unknown name 'zeta'"),
        ({"model.gamma": "1.4 + 0.1*xi", "method": "splitting"}, "splitting takes no formulas"),
        ({"boundary": {"left": {"presure": 1}}}, "did you mean 'pressure'"),
        ({"boundary": {"left": {"pressure": "sqrt(0.05 - t)"}}}, "not finite at t = 0.05"),
        ({"boundary": {"left": {"pressure": "1 - 20*t"}}}, "boundary: .*not admissible"),
        ({"gauges": {"a": 2}}, "outside the domain"),
        ({"peaks": "depth"}, "peaks: unknown field"),
        ({"exceedance": {"density": 1}, "method": "multilevel_monte_carlo"}, "cannot give"),
        (
            {"uncertain.b": "normal", "correlation": [["xi", "b", 0.5]], "sobol": True},
            "independent",
        ),
        ({"correlation": [["xi", "c", 0.5]]}, "unknown input 'c'"),
    ],
)
def test_what_cannot_work_is_refused(changes, reason):
    with pytest.raises(hyperuq.InputError, match=reason):
        solve(hyperuq.load_problem(smooth("euler"), {"method": "collocation"} | changes))


def test_hsg_refuses_an_admissible_set_that_differs_between_nodes():
    problem = smooth("burgers") | PLUGINS | {"model": {"name": "traffic", "jam": "2 + 0.3*xi"}}
    with pytest.raises(hyperuq.InputError, match="same admissible set"):
        hyperuq.load_problem(problem)
    assert hyperuq.load_problem(problem, {"model": {"name": "traffic", "speed": "2 + xi"}})


def wave_from_the_left(**keys):
    inflow = {"density": "2 + (1 + 0.5*xi) * sin(pi*t)^4", "velocity": 2, "pressure": 1}
    ends = {"left": inflow, "right": {"pressure": 1.5}}  # which no supersonic outflow heeds
    initial = {"density": 2, "velocity": 2, "pressure": 1}
    return smooth("euler") | {"boundary": ends, "initial": initial, "final_time": 0.9, **keys}


@pytest.mark.parametrize("method", ["hsg", "collocation"])
def test_a_wave_enters_at_second_order(method):
    runs = [solve(wave_from_the_left(), method, cells=cells) for cells in (50, 200)]
    coarse, fine = (
        abs(r.density_mean - 2 - np.sin(np.pi * (0.9 - r.x / 2)) ** 4).mean() for r in runs
    )
    assert fine < coarse / 4**1.8


@pytest.mark.parametrize("method", ["hsg", "collocation", "quasi_monte_carlo"])
def test_gauges_peaks_and_exceedance(method):
    keys = {
        "gauges": {"b": 0.503, "a": 0.1},
        "gauge_interval": 0.04,
        "peaks": ["density", "pressure"],
    }
    keys |= {"exceedance": {"density": [2.75, 3.25]}, "quantiles": 0.75, "output_times": 0.5}
    result = solve(wave_from_the_left(**keys, sobol=True), method, cells=100)
    assert result.gauge_time[-2:].values.tolist() == [0.88, 0.9]
    shape = np.sin(np.pi * (result.gauge_time - 0.503 / 2).clip(0)) ** 4
    at_gauge = result.sel(gauge="b")
    np.testing.assert_allclose(at_gauge.density_gauge_mean, 2 + shape, atol=2e-3)
    np.testing.assert_allclose(at_gauge.density_gauge_std, shape / 12**0.5, atol=2e-3)
    np.testing.assert_allclose(at_gauge.density_gauge_quantile[0], 2 + 1.25 * shape, atol=5e-3)
    passed = result.sel(x=slice(0.1, 0.7))
    np.testing.assert_allclose(passed.density_peak_mean, 3, atol=2e-3)
    np.testing.assert_allclose(passed.pressure_peak_mean, 1, atol=1e-9)
    np.testing.assert_allclose(passed.density_peak_exceedance.T - [0.75, 0.25], 0, atol=5e-3)
    expected = np.clip(1.5 - 0.75 / np.sin(np.pi * (0.9 - result.x / 2)) ** 4, 0, 1)
    np.testing.assert_allclose(result.density_exceedance[0, -1], expected, atol=0.01)
    plain = solve(wave_from_the_left(), method, cells=100)
    assert errors(result, plain).max() < 1e-13 and "velocity_peak_mean" not in result


def test_a_random_field_has_its_covariance():
    problem = constant({"g": FIELD | {"terms": 100, "mean": 1}}, "g", domain=[3, 5])
    result = solve(problem, {"name": "quasi_monte_carlo", "samples": 4096}, scheme="muscl", cells=4)
    np.testing.assert_allclose(result.u_mean, 1, atol=0.02)
    # The average over one correlation length has 2/e of the variance.
    np.testing.assert_allclose(result.u_std, 2 * np.sqrt(2 / np.e), rtol=0.02)
    # The largest eigenvalue is 2 c / (w^2 + c^2), with c = 1 / length and w tan(w) = c.
    one = solve(constant({"g": FIELD | {"terms": 1}}, "g", domain=[3, 5]), "hsg", cells=400)
    assert one.variance_kept_g == pytest.approx(2 / (1.076874**2 + 4), rel=1e-4)
    assert (one.u_std**2).mean() == pytest.approx(4 * one.variance_kept_g, rel=1e-4)


@pytest.mark.parametrize("method", ["hsg", "collocation", "quasi_monte_carlo"])
def test_correlated_inputs_keep_their_distributions(method):
    inputs = {"a": "uniform", "b": {"distribution": "normal", "std": 2}}
    result = solve(constant(inputs, "b + 3*a", correlation=[["b", "a", -0.6]]), method)
    covariance = -0.6 * 2 / np.sqrt(np.pi)
    assert result.u_std.item(0) == pytest.approx(np.sqrt(4 + 3 + 6 * covariance), rel=0.01)


def test_a_thousand_inputs_and_sobol_indices_of_a_field_as_one():
    inputs = {"g": FIELD | {"terms": 1000, "std": 1}, "a": "normal", "b": "normal"}
    problem = constant(inputs, "10 + g + a + a*b", sobol=True)
    problem["scheme"] |= {"name": "rusanov"}
    method = {"name": "quasi_monte_carlo", "samples": 4096}
    result = solve(hyperuq.load_problem(problem), method)
    checked = solve(problem | {"sobol": False, "estimate_error": True}, method)
    assert result.input.values.tolist() == ["g", "a", "b"] and checked.error_estimate.max() < 0.3
    np.testing.assert_allclose(3 * result.u_sobol_first[:, 0, 0], [1, 1, 0], atol=0.1)
    np.testing.assert_allclose(3 * result.u_sobol_total[:, 0, 0], [1, 2, 1], atol=0.1)
    few = solve(problem | {"uncertain": inputs | {"g": FIELD | {"terms": 2}}}, {"order": 2})
    variance = few.u_std.item(0) ** 2
    np.testing.assert_allclose(variance * few.u_sobol_total[:, 0, 0], [variance - 2, 2, 1])


def test_the_figure_of_a_river(tmp_path):
    problem = hyperuq.load_problem(
        ROOT / "examples/river.yaml",
        {"accuracy": None, "scheme.cells": 20, "method": {"name": "collocation", "nodes": 3}},
    )
    hyperuq.save_result(result := solve(problem), tmp_path / "a.nc")
    (tmp_path / "m.csv").write_text("t;h\n900;2,5\n300;1,5")
    figure = hyperuq.plot(result, measured={"bridge": tmp_path / "m.csv"})
    labels = " | ".join(axes.get_ylabel() for axes in figure.axes)
    assert all(word in labels for word in ("bed", "peak", "probability", "Sobol"))
    assert figure.axes[-1].lines[-1].get_xydata().tolist() == [[900, 2.5], [300, 1.5]]
    command = ("plot", tmp_path / "a.nc", "-o", tmp_path / "a.png", "--measured")
    assert hyperuq_command(*command, f"bridge={tmp_path / 'm.csv'}") == 0
    assert hyperuq_command(*command, f"pier={tmp_path / 'm.csv'}") == 2
