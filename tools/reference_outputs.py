"""Show that a change leaves the numbers alone. It uses only the public API, so any commit runs it.

    PYTHONPATH=../before/src python tools/reference_outputs.py record /tmp/before
    python tools/reference_outputs.py compare /tmp/before

A regular expression after the folder chooses cases.
"""

import json
import re
import sys
import warnings
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

import hyperuq

EXAMPLES = Path(__file__).parents[1] / "examples"
ROUND_OFF = 1e-11  # of a variable's largest value
_OF_THE_MACHINE = ("solve_seconds", "total_seconds", "code_hash", "package_versions")

XI = {"xi": {"distribution": "uniform", "low": -1, "high": 1}}
TWO = XI | {"n": {"distribution": "lognormal", "sigma": 0.2}}
JUMP = "where(x < 0.5 + 0.05*xi, {}, {})".format
LINE = {"domain": [0, 1], "final_time": 0.15, "uncertain": XI, "scheme": {"cells": 64}}
SOD = LINE | {
    "model": "euler",
    "initial": {"density": JUMP(1, 0.125), "velocity": 0, "pressure": JUMP(1, 0.1)},
}
BURGERS = LINE | {"model": "burgers", "initial": {"u": JUMP("n", 0.1)}, "uncertain": TWO}
RIVER = LINE | {
    "model": {"name": "shallow_water", "bed": "0.3*x^2 - 0.1*x + 0.01*xi", "manning": "0.03*n"},
    "uncertain": TWO,
    "boundary": {"left": {"discharge": "0.02*n*(1 + sin(9*t))"}, "right": "outflow"},
    "initial": {"surface": 0.1, "velocity": 0},
    "final_time": 0.5,
}
SQUARE = {"domain": {"x": [0, 1], "y": [0, 0.8]}, "scheme": {"name": "muscl", "cells": 24}}
PROBLEMS: dict[str, Any] = {
    "sod": SOD,
    "beam": LINE
    | {
        "model": {"name": "m1", "scattering": 1, "absorption": 0.1},
        "initial": {"density": "1e-4 + exp(-(30*(x - 0.5))^2 / (1 + 0.5*xi))", "flux": 0},
    },
    "burgers": BURGERS,
    "dam": LINE | {"model": "shallow_water", "initial": {"depth": JUMP(1, 0), "velocity": 0}},
    "river": RIVER,
    "blast": SOD
    | SQUARE
    | {
        "boundary": {"left": "reflecting", "bottom": "fixed"},
        "initial": {
            "density": 1,
            "velocity_x": 0,
            "velocity_y": 0,
            "pressure": "where(x^2 + (y - 0.3)^2 < 0.1 + 0.02*xi, 10, 0.1)",
        },
    },
    "flood": RIVER
    | SQUARE
    | {
        "boundary": {"left": {"discharge_x": "0.02*n*(1 + y*t)"}, "top": "reflecting"},
        "initial": {"surface": "0.1 + 0.02*y", "velocity_x": 0, "velocity_y": 0},
    },
}
METHODS: dict[str, Any] = {
    "sg": {"order": 1},
    "hsg": {"order": 3},
    "ipm": {"order": 2},
    "splitting": {"order": 2},
    "collocation": {"nodes": 3, "elements": 2},
    "monte_carlo": {"samples": 700, "chunk": 300},
    "quasi_monte_carlo": {"samples": 64, "replicates": 4},
    "multilevel_monte_carlo": {"levels": 2, "tolerance": 0.02},
    "exact": {"elements": 8},
}


def wishes(field: str, planar: bool) -> dict[str, Any]:
    return {
        "times": {"output_times": [0, 0.05], "estimate_error": True},
        "quantiles": {"quantiles": [0.01, 0.5], "exceedance": {field: [0.1, 0.5]}},
        "sobol": {"sobol": True, "estimate_error": True},
        "peaks": {"peaks": [field]},
        "gauges": {
            "gauges": {"a": [0.6, 0.3] if planar else 0.6},
            "peaks": [field],
            "quantiles": [0.9],
            "exceedance": {field: 0.11},
        },
    }


def cases() -> Iterator[tuple[str, Any, dict[str, Any]]]:
    """A name, a problem, and the changes to it."""
    for (name, problem), (method, options) in product(PROBLEMS.items(), METHODS.items()):
        chosen, planar = {"method": {"name": method, **options}}, "y" in problem["domain"]
        schemes = ("lax_friedrichs", "rusanov", "muscl") if name in ("sod", "beam") else ("muscl",)
        for scheme in schemes:
            yield f"{name}-{method}-{scheme}", problem, chosen | {"scheme.name": scheme}
        field = {"burgers": "u", "river": "surface", "flood": "surface"}.get(name)
        for wish, keys in wishes(field, planar).items() if field else ():
            yield f"{name}-{method}-{wish}", problem, chosen | {"scheme.name": "muscl"} | keys
        if name in ("sod", "burgers"):
            yield (
                f"{name}-{method}-search",
                problem,
                {"accuracy": 0.1, "scheme": {}, "method": method},
            )
    normal = {"uncertain.xi": {"distribution": "normal", "std": 0.5}}
    for name, changes in {
        "jacobian": {"method.wave_speed": "jacobian", "method.record_theta": True},
        "resolution": {"method.limiter_resolution": 0.01, "method.elements": 3},
        "exponential": {"method.filter": "exponential"},
        "lasso": {"method.filter": "lasso"},
        "normal": normal | {"method.order": 8},
        "normal-muscl": normal | {"scheme.name": "muscl", "output_times": [0.02]},
        "certain": {"uncertain": {}, "initial.density": 1, "initial.pressure": "2 - x"},
        "gamma": {"model.gamma": "1.4 + 0.1*xi", "estimate_error": True},
        "vacuum": {"initial.velocity": JUMP(-6, 6), "final_time": 0.05},
        "mirror": {"initial.density": "1 + xi*(x - 0.5)^2", "initial.pressure": 1}
        | {"method": "collocation"},
        "inflow": {"boundary.left": {"velocity": "0.2*t*(2 + xi)"}},
    }.items():
        yield f"sod-option-{name}", SOD, changes
    yield "burgers-correlated", BURGERS, {"correlation": [["xi", "n", 0.5]], "scheme.name": "muscl"}
    closure = {"plugins": [str(EXAMPLES / "clipped_closure.py")], "method": "clipped"}
    yield "plugin-closure", EXAMPLES / "sod.yaml", closure | {"accuracy": None}
    for path in sorted(set(EXAMPLES.glob("*.yaml")) - set(EXAMPLES.glob("*study.yaml"))):
        yield f"example-{path.stem}", path, {}


def outcome(problem: Any, changes: dict[str, Any]) -> Any:
    """A dataset, or the refusal."""
    try:
        return hyperuq.solve(hyperuq.load_problem(problem, changes), threads=2)
    except (hyperuq.InputError, hyperuq.BreakdownError) as error:
        return f"{type(error).__name__}: {error}"


def differences(now: Any, then: Any) -> Iterator[tuple[str, float]]:
    """What differs, and by which share of its size."""
    if isinstance(now, str) or isinstance(then, str):
        yield f"{now!s:.300} | {then!s:.300}", float(str(now) != str(then))
        return
    for key in sorted({*now.attrs, *then.attrs} - {*_OF_THE_MACHINE}):
        one, other = (dataset.attrs.get(key) for dataset in (now, then))
        if key == "settings":  # which name the plugins of their own checkout
            one, other = (json.loads(text) | {"plugins": ()} for text in (one, other))
        yield f"attribute {key}", _gap(np.ravel(one), np.ravel(other))
    for name in sorted({*now.variables, *then.variables}):
        alike = name in now and name in then and _text(now[name]) == _text(then[name])
        yield name, _gap(now[name].values, then[name].values) if alike else 1.0


def _text(variable: Any) -> dict[str, str]:
    """Its attributes, some of which are arrays, in a form that compares."""
    return {key: str(value) for key, value in variable.attrs.items()}


def _gap(now: np.ndarray, then: np.ndarray) -> float:
    if now.shape != then.shape or not now.dtype.kind == then.dtype.kind == "f":
        return float(not np.array_equal(now, then))
    return float(np.abs(now - then).max(initial=0) / (np.abs(then).max(initial=0) + 1e-300))


def main(action: str, folder: str, pattern: str = "") -> int:
    warnings.simplefilter("ignore", UserWarning)  # the datasets hold them
    Path(folder).mkdir(exist_ok=True)
    worst = []
    for name, problem, changes in (case for case in cases() if re.search(pattern, case[0])):
        now, stored, refusal = (
            outcome(problem, changes),
            *(Path(folder, name + ending) for ending in (".nc", ".txt")),
        )
        if action == "record":
            refusal.write_text(now) if isinstance(now, str) else hyperuq.save_result(now, stored)
            continue
        then = refusal.read_text() if refusal.exists() else hyperuq.open_result(stored)
        what, gap = max(differences(now, then), key=lambda pair: pair[1])
        worst.append(gap)
        if gap:
            print(f"{name}: {what} differs by {gap:.1e}", flush=True)
    if worst:
        print(
            f"{worst.count(0)} of {len(worst)} are identical; the largest gap is {max(worst):.1e}"
        )
    return int(max(worst, default=0) > ROUND_OFF)


if __name__ == "__main__":
    if len(sys.argv) < 3 or sys.argv[1] not in ("record", "compare"):
        sys.exit(__doc__)
    sys.exit(main(*sys.argv[1:]))
