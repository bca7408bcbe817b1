from typing import NamedTuple

import numpy as np
import pytest
from problems import PAPER, XI, riemann, solve

import hyperuq
from hyperuq.flows import samples

NODES = {"name": "collocation", "nodes": 3}
PULSE = {"domain": [-1, 1], "final_time": 0.3, "uncertain": XI}


@hyperuq.register_model("sound_in_wind", conserved=["p", "v"])
class SoundInWind(NamedTuple):
    wind: float = 0.0
    gravity: float = 0.0

    def flux(self, u):
        return self.wind * u[0] + u[1], u[0] + self.wind * u[1]

    def source(self, u):
        return 0.0, self.gravity * u[0]

    def wave_speed(self, u):
        return abs(self.wind) + 1

    def admissible(self, u):
        return True

    def reflect(self, u):
        return u[0], -u[1]


def sound(**parameters):
    initial = {"p": "(2 + xi) * exp(-30*x^2)", "v": 0}
    return PULSE | {"model": {"name": "sound_in_wind", **parameters}, "initial": initial}


def apart(pressure):
    initial = {"density": 1, "velocity": "sign(x)", "pressure": pressure}
    return PULSE | {"model": "euler", "initial": initial}


@pytest.mark.parametrize(
    ("problem", "scheme", "halved"),
    [
        (PAPER["plane_source"], "lax_friedrichs", 3),
        (apart("2 + xi"), "muscl", 3),
        (apart("2 + 1e-9*x*maximum(xi, 0)"), "muscl", 2),
        (apart(2) | {"boundary": {"left": "reflecting"}}, "muscl", 0),
        (riemann("euler", (1, 1, 1), (1, 1, 1), 0.1, 0.1), "muscl", 0),
        (sound(), "lax_friedrichs", 3),
        (sound(wind=0.3), "lax_friedrichs", 0),
        (sound(gravity=1), "lax_friedrichs", 0),
    ],
)
def test_only__symmetric_samples_are_halved_and_they_stay_the_same(
    monkeypatch, problem, scheme, halved
):
    found, check = [], samples._symmetric_samples

    def spy(*arguments):
        found.append(check(*arguments))
        return found[-1]

    monkeypatch.setattr(samples, "_symmetric_samples", spy)
    result = solve(problem, NODES, scheme=scheme, cells=100)
    assert np.concatenate(found).sum() == halved
    monkeypatch.setattr(samples, "_symmetric_samples", lambda *given: check(*given) & False)
    for name, whole in solve(problem, NODES, scheme=scheme, cells=100).items():
        np.testing.assert_allclose(result[name], whole, atol=1e-10, err_msg=name)
