import numpy as np
import pytest
from commands import hyperuq_command
from problems import ROOT, errors, smooth, solve

import hyperuq
from hyperuq.registry import MODELS

EXAMPLES = ROOT / "examples"
FIXED = {"accuracy": None, "scheme": "rusanov", "method": {"order": 6, "nodes": 20}}
GAS = hyperuq.load_problem(EXAMPLES / "isothermal_gas.yaml", FIXED)


def test_a_model_of_three_methods_runs_under_hsg_collocation_and_monte_carlo():
    result, reference = solve(GAS), solve(GAS, {"name": "collocation", "nodes": 1, "elements": 20})
    assert result.limited_percent > 0 and errors(result, reference).mean_l1 < 5e-3
    assert errors(solve(GAS, "monte_carlo"), reference).mean_l1 < 5e-3
    # Inside the rarefaction, velocity = c + x/t and density = exp(-velocity / c).
    inside = reference.density_mean.sel(x=0.005, method="nearest")
    assert inside == pytest.approx(np.exp(-1) * np.sinh(0.5) / 0.5, rel=0.1)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"method": "ipm"}, "does not define entropy_variables"),
        ({"method": "exact"}, "does not define exact_riemann"),
        ({"method.wave_speed": "jacobian"}, "needs a method `jacobian`"),
        ({"boundary": "reflecting"}, "does not define reflect"),
    ],
)
def test_what_needs_more_of_the_model_is_refused(changes, reason):
    with pytest.raises(hyperuq.InputError, match=reason):
        hyperuq.load_problem(GAS, changes)


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("def flux(self, u):", "def flux(self, u)", "line 12: expected ':'"),
        ("def wave_speed", "def wavespeed", "has no method wave_speed"),
        ("return momentum, momentum**2", "return momentum**2", "flux must return a tuple of 2"),
        ("self.sound_speed**2", "self.soundspeed**2", "did you mean 'sound_speed'"),
        ("abs(momentum /", "abs(momentun /", "line 18: NameError"),
        ("return u[0] > 0", "u[0] > 0", "admissible must return True or False"),
        (
            "abs(momentum / density)",
            "max([abs(momentum / density), 0])",
            "line 18: the model cannot be compiled",
        ),
        ("(NamedTuple)", "", "derived from typing.NamedTuple"),
        ('"isothermal_gas"', '"euler"', "is a built-in model"),
    ],
)
def test_a_mistake_in_a_model_gets_a_message_about_it(tmp_path, capsys, right, wrong, message):
    for name in ("isothermal_gas.py", "isothermal_gas.yaml"):
        text = (
            (EXAMPLES / name)
            .read_text()
            .replace(right, wrong)
            .replace("isothermal_gas,", "broken,")
        )
        (tmp_path / name).write_text(text.replace('"isothermal_gas"', '"broken"'))
    assert hyperuq_command("run", tmp_path / "isothermal_gas.yaml", "-o", tmp_path / "a.nc") == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line and "isothermal_gas.py" in line


def test_a_closure_that_only_evaluates_is_plain_sg():
    hyperuq.register_closure("evaluating")(lambda model, basis, moments: basis.evaluate(moments))
    assert errors(solve(smooth("euler"), "evaluating"), solve(smooth("euler"), "sg")).max() < 1e-14


def test_a_method_of_ones_own():
    @hyperuq.register_method("midpoints")
    class Midpoints(hyperuq.Method):
        count: int = 8

        def solve(self, task):
            points = task.points_at((np.arange(self.count)[None] + 0.5) / self.count)
            values, steps = task.solve_samples(points)
            return hyperuq.Solution(values.mean(axis=1), values.std(axis=1), steps)

    same = solve(smooth("euler"), {"name": "collocation", "nodes": 1, "elements": 5})
    assert errors(solve(smooth("euler"), {"name": "midpoints", "count": 5}), same).max() < 1e-14


def test_a_result_that_is_not_finite_is_a_breakdown():
    @hyperuq.register_method("not_a_number")
    class NotANumber(hyperuq.Method):
        def solve(self, task):
            return hyperuq.Solution(*np.full((2, 1, 1, task.grid.cells), np.nan))

    with pytest.raises(hyperuq.BreakdownError, match="not finite"):
        solve(smooth("burgers"), "not_a_number")


@pytest.mark.parametrize(("base", "rates"), [("burgers", (3.0,)), ("m1", (3.0, 0.0))])
def test_a_subclass_of_a_model_has_its_own_source(base, rates):
    fields = MODELS[base].conserved

    @hyperuq.register_model("fed", conserved=fields)
    class Fed(MODELS[base]):
        def source(self, u):
            return rates

    problem = {"model": "fed", "domain": [0, 1], "final_time": 0.5, "method": "collocation"}
    result = hyperuq.solve(problem | {"initial": dict(zip(fields, (1, 0), strict=False))})
    np.testing.assert_allclose(result[f"{fields[0]}_mean"], 2.5)
