"""The method `formula`, against statistics in closed form."""

import numpy as np
import pytest
from problems import solve

import hyperuq

WAVE = {
    "model": "euler",
    "domain": [0, 1],
    "boundary": "periodic",
    "start_time": 0.1,
    "final_time": 0.4,
    "output_times": 0.2,
    "uncertain": {"v": {"distribution": "normal", "mean": 1, "std": 0.3}},
    "initial": {"density": "2 + sin(2*pi*x)", "velocity": "v", "pressure": 1},
}
FORMULA = {"name": "formula", "fields": {"Density": "2 + sin(2*pi*(x - v*t))", "pressure": 1}}


@pytest.mark.parametrize(("scheme", "averaging"), [("muscl", np.sinc(1 / 20)), ("weno", 1)])
def test_a_wave_of_normal_speed_is_damped_as_a_gaussian(scheme, averaging):
    result = solve(WAVE | {"quantiles": 0.5}, FORMULA, scheme=scheme, cells=20)
    damping = averaging * np.exp(-0.5 * (2 * np.pi * 0.3 * result.time) ** 2)
    truth = 2 + damping * np.sin(2 * np.pi * (result.x - result.time))
    np.testing.assert_allclose(result.density_mean, truth, atol=1e-8)
    assert {name for name in result if name.endswith("_mean")} == {"density_mean", "pressure_mean"}


def test_in_two_dimensions_and_with_an_estimate():
    problem = WAVE | {"model": "shallow_water", "domain": {"x": [0, 1], "y": [0, 2]}}
    problem |= {"initial": {"depth": 1, "velocity_x": 0, "velocity_y": 0}, "estimate_error": True}
    result = solve(problem, {"name": "formula", "fields": {"depth": "9 + v*x*y"}}, cells=4)
    np.testing.assert_allclose(result.depth_std[-1], 0.3 * result.y * result.x, rtol=1e-9)
    assert result.field.values.tolist() == ["depth"] and result.depth_std_error.max() < 1e-2


def test_advice_keeps_the_formulas():
    coarse = FORMULA | {"nodes": 2, "elements": 1}
    result = solve(WAVE | {"final_time": 3, "estimate_error": True}, coarse, cells=20)
    assert result.attrs["warnings"].endswith("--set method.nodes=2 --set method.elements=32")
    assert "method=" not in result.attrs["warnings"]


@pytest.mark.parametrize(
    ("fields", "changes", "cause"),
    [
        ({"densty": 1}, {}, "did you mean 'density'"),
        ({"density": "w"}, {}, "fields.density: unknown name 'w'"),
        ({"density": "log(x - 0.5)"}, {}, "not finite"),
        ({"pressure": 1}, {"accuracy": 0.01}, "is for conserved fields"),
        ({"density": 1}, {"gauges": {"a": 0.5}}, "no gauges"),
        ({"density": 1}, {"exceedance": {"pressure": 1}}, "no field pressure"),
    ],
)
def test_what_it_cannot_give_is_refused(fields, changes, cause):
    with pytest.raises(hyperuq.InputError, match=cause):
        solve(WAVE | changes, {"name": "formula", "fields": fields}, cells=4)
