"""No kernel writes outside its arrays, on grids of odd shapes."""

import numpy as np
import pytest
from guards import guard_kernels
from problems import XI, solve

from hyperuq.flows import samples
from hyperuq.flows.two_dimensions import state_2d
from hyperuq.jit.kernel import small_kernel
from hyperuq.solver import simulator

NODES, HSG = {"name": "collocation", "nodes": 3}, {"name": "hsg", "order": 2}
PLANES = [(2, 2), (17, 2), (3, 17), (16, 9), (17, 13), (8, 8), (9, 16), (7, 5), (2, 11), (16, 3)]
LINES = [(2,), (3,), (7,), (8,), (9,), (17,)]
WALLS = [  # of the unit square
    None,
    "abs(x - 0.5) < 0.2",  # whole columns
    "y > 0.3",  # whole rows
    "x < 0.55",  # whole bundles of columns
    "x > 0.45",
    "sin(40*x + 90*y^2) > 0.5 or abs(x - 0.1) < 0.001",
]


def problem_for(model, cells, walls, k):
    """Return the k-th variant: boundaries take turns, and so does dry land."""
    plane = len(cells) > 1
    velocity = {"velocity_x": 0.5, "velocity_y": -0.3} if plane else {"velocity": 0.5}
    jump = "(x + y < 0.9)" if plane else "(x < 0.4)"
    problem = {"domain": {"x": [0, 1], "y": [0, 1]} if plane else [0, 1], "uncertain": XI}
    problem |= {"final_time": 0.5 / max(cells), "model": model, "walls": walls}
    if model == "euler":
        problem["boundary"] = ("reflecting", "periodic", "fixed", "outflow")[k % 4]
        state = {"density": "1 + 0.1*xi", "pressure": f"0.1 + 3*{jump}"}
    else:
        problem["model"] = {"name": model, "bed": "0.3*x", "manning": 0.03}
        problem["boundary"] = ("reflecting", "periodic", "fixed")[k % 3]
        problem["gauges"] = {"corner": [0, 0] if plane else 0} if walls != WALLS[3] else {}
        problem["quantities"] = {"volume": {"of": "depth", "over_space": "integral"}}
        problem["peaks"] = ["depth"]
        state = {"depth": f"(1 + 0.1*xi) * {jump} * {k % 5}"}
    return problem | {"initial": state | velocity}


@pytest.mark.parametrize(
    ("model", "scheme", "method", "shapes"),
    [
        ("euler", "muscl", NODES, PLANES + LINES),
        ("euler", "muscl", HSG, PLANES[:4]),
        ("euler", "rusanov", NODES, PLANES),
        ("euler", "weno", NODES, PLANES + LINES),
        ("shallow_water", "muscl", NODES, PLANES[:6]),
        ("shallow_water", "muscl", HSG, PLANES[:4]),
    ],
)
def test_guard_values_stay_intact(monkeypatch, model, scheme, method, shapes):
    teams = guard_kernels(monkeypatch)
    monkeypatch.setattr(simulator, "unresolved", lambda *_: "")  # it takes longer than these runs
    monkeypatch.setattr(samples, "_CELLS_FOR_A_THREAD", 1)
    monkeypatch.setattr(state_2d, "_VALUES_WORTH_THREADS", 1)
    for i, cells in enumerate(shapes):
        for j, walls in enumerate(WALLS if len(cells) > 1 else [None, *WALLS[3:5]]):
            if (i + j) % 2 and (model, scheme, method) != ("euler", "muscl", NODES):
                continue  # the others share its copying of grid lines, so half the cases will do
            threads = 1 + (i + j // 2) % 2
            keys = {"scheme": scheme, "initial_data": "points"}
            keys["cells"] = list(cells) if len(cells) > 1 else cells[0]
            result = solve(
                problem_for(model, cells, walls, i + j // 2 + j), method, threads, **keys
            )
            first = result["density_mean" if model == "euler" else "depth_mean"]
            assert (np.isfinite(first) | result.get("solid", False)).all()  # no guard was read
    assert (2 if method is NODES else 1) in teams


def test_the_guards_see_a_write_beyond_an_array_and_keep_aliases(monkeypatch):
    @small_kernel
    def write(target, alias, index):
        target[index] = 1.0
        return alias[0]

    guard_kernels(monkeypatch)
    values = np.zeros(8)
    assert write(values[:4], values[2:4], 2) == 1 == values[2]
    with pytest.raises(AssertionError, match="write wrote outside an array"):
        write(values[:4], values[2:4], 4)
