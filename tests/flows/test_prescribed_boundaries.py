"""The flux through a prescribed boundary is the prescribed one."""

from typing import NamedTuple

import numpy as np
import pytest
from problems import ROOT, XI, solve

import hyperuq

TWO = {"name": "collocation", "nodes": 2}
HSG = {"name": "hsg", "order": 1, "nodes": 2}
DAYS = 864000


def basin(discharge, **keys):
    return {
        "model": "shallow_water",
        "domain": [0, 1e4],
        "final_time": DAYS,
        "uncertain": XI,
        "boundary": {"left": {"discharge": discharge}, "right": "reflecting"},
        "initial": {"depth": 1, "velocity": 0},
        **keys,
    }


@pytest.mark.parametrize(
    ("formula", "integral"),
    [
        ("where(40000 < t < 40000.001, 5, 0)", 0.005),
        ("where(xi > 0.9, exp(-((t - 4e4)/3)^2), 0) + (xi < 0.9)*(5 < t < 6)*3*sqrt(pi)", 5.31736),
        ("exp(-((t - 4e4*(2 + xi))/0.01)^2)", 0.01 * np.pi**0.5),
        ("1/(1 + ((t - 4e4)/0.1)^2)", 0.1 * np.pi),
        ("spike(t/3600)", 25.2),
        ("spike((t % 86400)/3600)", 252),
        ("t % 36000 < 2", 48),
        ("floor(t/10) == 4000", 10),
        ("maximum(0, t - 1e3) - 2*maximum(0, t - 1001) + maximum(0, t - 1002)", 1),
        ("sin(pi*t/864000)^1e9", DAYS * (2e-9 / np.pi) ** 0.5),
        ("where(t > 3e5, (t - 3e5)*exp(3e5 - t), 0)", 1),
    ],
)
def test_no_event_is_too_short_to_be_found(tmp_path, formula, integral):
    (tmp_path / "spike.csv").write_text("hours,flow\n0,0\n11,0\n11.001,7\n11.002,0\n300,0\n")
    problem = basin(formula, data={"spike": str(tmp_path / "spike.csv")})
    boundary, points = hyperuq.load_problem(problem).task().boundary, np.array([[-0.3, 0.95]])
    knots = boundary.timing.knots(points)
    found = np.trapezoid(boundary.at(points, knots)[0, 1], knots.clip(0, DAYS))
    np.testing.assert_allclose(found, integral, rtol=2e-4)


@pytest.mark.parametrize("method", [TWO, HSG], ids=str)
def test_a_short_inflow_enters_whole(method):
    result = solve(basin("where(0 < t - 1e4*(4 + xi) < 300, 5, 0)"), method, cells=20)
    assert float(result.depth_mean.mean()) == pytest.approx(1.15, rel=1e-9)


@pytest.mark.parametrize("width", [1e-8, 1e-3])
@pytest.mark.parametrize(
    ("model", "initial", "given", "scheme"),
    [
        ("burgers", {"u": 0}, {"u": "sqrt(2*PULSE)"}, "lax_friedrichs"),
        ("euler", {"density": 1, "velocity": 0, "pressure": 1}, {"momentum": "PULSE"}, "muscl"),
        ("m1", {"density": 1e-15, "flux": 0}, {"density": "PULSE", "flux": "PULSE"}, "muscl"),
        (
            "shallow_water",
            {"depth": 0, "velocity": 0},
            {"depth": "PULSE/4", "velocity": 4},
            "muscl",
        ),
    ],
)
def test_a_pulse_far_shorter_than_a_step_enters_whole(model, initial, given, scheme, width):
    pulse = f"0.3*exp(-pi*((t - 0.1 - 0.02*xi)/{width})^2)"
    left = {field: str(formula).replace("PULSE", pulse) for field, formula in given.items()}
    problem = {"model": model, "domain": [0, 1], "final_time": 0.2, "output_times": 0}
    problem |= {"uncertain": XI, "initial": initial, "boundary": {"left": left}}
    result = solve(problem, TWO, scheme=scheme, cells=40)
    entered = np.diff(result[f"{next(iter(initial))}_mean"].mean("x")).item()
    assert entered == pytest.approx(0.3 * width, rel=1e-3)


def test_a_boundary_state_without_a_speed_of_its_own_enters():
    problem = {
        "plugins": [str(ROOT / "tests/support/user_models.py")],
        "model": "flooding",
        "domain": [0, 1],
        "final_time": 0.4,
        "boundary": {"left": {"u": 1}},
        "initial": {"u": 0},
    }
    assert float(solve(problem, TWO).u_mean.mean()) == pytest.approx(0.4, rel=1e-9)


def test_a_beam_fades_as_it_goes():
    pulse = "1e-6 + (0.8 + 0.4*xi) * exp(-((t - 0.25)/0.07)^2)"
    problem = {"model": {"name": "m1", "absorption": 2}, "domain": [0, 1], "final_time": 1}
    problem |= {"uncertain": XI, "initial": {"density": 1e-6, "flux": 1e-6}}
    result = solve(
        problem | {"boundary": {"left": {"density": pulse, "flux": pulse}}}, TWO, cells=800
    )
    exact = 0.8 * np.exp(-(((0.75 - result.x) / 0.07) ** 2) - 2 * result.x)
    assert abs(result.density_mean - exact).max() < 1e-3


@pytest.mark.parametrize("absorption", [0, 2])
def test_a_narrow_beam_enters_a_vacuum(absorption):
    pulse = "0.8 * exp(-((t - 0.25)/0.07)^2) * (abs(y - 0.4) < 0.15)"
    problem = {
        "model": {"name": "m1", "absorption": absorption},
        "domain": {"x": [0, 1], "y": [0, 1]},
        "final_time": 0.9,
        "boundary": {"left": {"density": pulse, "flux_x": pulse, "flux_y": 0}},
        "initial": {"density": 0, "flux_x": 0, "flux_y": 0},
    }
    left = 0.8 * 0.3 * 0.07 * np.pi**0.5 * np.exp(-0.65 * absorption)
    assert float(solve(problem, TWO, cells=40).density_mean.mean()) == pytest.approx(left, rel=0.01)


def test_a_smaller_cfl_is_advised_only_where_it_helps():
    @hyperuq.register_model("understated", conserved=["u"])
    class Understated(NamedTuple):
        claimed: float = 1.0

        def flux(self, u):
            return (u[0],)

        def wave_speed(self, u):
            return self.claimed

        def admissible(self, u):
            return u[0] >= 0

    problem = {"domain": [0, 1], "final_time": 0.5, "initial": {"u": "x < 0.3"}}
    for claimed, advice in ((0.7, "finishes with --set scheme.cfl=0.475$"), (0.1, "wave_speed")):
        with pytest.raises(hyperuq.BreakdownError, match=advice):
            solve(problem | {"model": {"name": "understated", "claimed": claimed}}, TWO)
