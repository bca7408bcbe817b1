"""Averages skip the cells in which the data are provably constant, and so change no number."""

import numpy as np
import pytest
from problems import XI

import hyperuq
from hyperuq.flows.data import states


@pytest.mark.parametrize(
    "density",
    [
        "where((x - 0.5)^2 + (y - 0.4)^2 < 0.04 + 0.03*xi, 2 + xi, 1)",
        "1 + maximum(0, 0.2 - abs(x - 0.3 - 0.2*xi) - abs(y - 0.5))",
        "1 + (abs(x + y - 1.13) < 0.01) + (x > 0.97)*y",
    ],
)
def test_skipping_constant_cells_changes_nothing(density, monkeypatch):
    problem = {
        "model": "euler",
        "domain": {"x": [0, 1], "y": [0, 0.8]},
        "final_time": 1,
        "uncertain": XI,
        "scheme": {"name": "muscl", "cells": [37, 30]},
        "initial": {"density": density, "velocity_x": 0, "velocity_y": 0, "pressure": 1},
    }
    flow, points = hyperuq.load_problem(problem).task().simulator.flow, np.array([[-1, 0.2, 1]])
    masks, constant_cells = [], states.constant_cells
    monkeypatch.setattr(
        states, "constant_cells", lambda *given: masks.append(constant_cells(*given)) or masks[0]
    )
    skipping = flow.initial_states(points)
    assert masks[0].mean() > 0.3
    masks[0][:] = False
    assert np.array_equal(skipping, flow.initial_states(points))
