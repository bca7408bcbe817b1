"""Ordinary problems from a seed, and what must hold for each.

python tests/support/hunt.py FIRST STOP          prints the faults of those seeds
python tests/support/hunt.py FIRST STOP sites    the same for those of hunt_sites.py
"""

import sys
import warnings
from typing import NamedTuple

import hunt_sites
import numpy as np

import hyperuq

# Each with a formula for a positive factor near 1, whose standard deviation is about 0.15.
INPUTS = [
    ({"distribution": "uniform"}, "(1 + 0.25*xi)"),
    ({"distribution": "uniform", "low": 700, "high": 1300}, "(xi/1000)"),
    ({"distribution": "normal", "mean": 5, "std": 2}, "exp(0.07*(xi - 5))"),
    ({"distribution": "lognormal", "sigma": 0.15}, "xi"),
    ({"distribution": "gamma", "shape": 40, "scale": 0.025}, "xi"),
    ({"distribution": "beta", "alpha": 2, "beta": 5, "low": 0.7, "high": 1.7}, "xi"),
    ({"distribution": "truncated_normal", "mean": 1, "std": 0.2, "low": 0.5, "high": 2}, "xi"),
    ({"distribution": "scipy", "name": "weibull_min", "parameters": {"c": 8}}, "xi"),
    ({"distribution": "scipy", "name": "triang", "parameters": {"c": 0.3, "loc": 0.6}}, "xi"),
]
FIELDS = {
    "euler": ("density", "velocity", "pressure"),
    "shallow_water": ("depth", "velocity"),
    "burgers": ("u",),
    "m1": ("density", "flux"),
}
METHODS = [
    {"name": "hsg"},
    {"name": "hsg", "order": 7},
    {"name": "hsg", "order": 2, "elements": 4},
    {"name": "ipm"},
    {"name": "sg"},
    {"name": "collocation"},
    {"name": "monte_carlo", "samples": 200},
    {"name": "quasi_monte_carlo", "samples": 128},
]


class Case(NamedTuple):
    model: str
    parameters: dict
    distribution: dict
    initial: dict  # formulas in S, the place between 0 and 1
    boundary: str
    time: float
    scheme: dict
    method: dict
    riemann: bool

    def problem(self, length=1.0, speed=1.0, amount=1.0, start=0.0, mirrored=False):
        place = f"((x - {start}) / {length})"
        place, sign = (f"(1 - {place})", -1) if mirrored else (place, 1)
        speed = 1.0 if self.model == "m1" else speed
        units = {"density": amount, "depth": amount, "pressure": amount * speed**2}
        units |= {"velocity": sign * speed, "u": sign * speed, "flux": sign * amount}
        factors = {"gravity": speed**2 / amount, "dry_depth": amount, "gamma": 1}
        parameters = {k: v * factors.get(k, 1 / length) for k, v in self.parameters.items()}
        return {
            "model": {"name": self.model, **parameters},
            "domain": [start, start + length],
            "boundary": self.boundary,
            "final_time": self.time * length / speed,
            "uncertain": {"xi": self.distribution},
            "initial": {
                field: f"{units[field]} * ({formula.replace('S', place)})"
                for field, formula in self.initial.items()
            },
            "scheme": self.scheme,
            "method": self.method,
        }


def case_of(seed):
    random = np.random.default_rng(seed)

    def pick(options):
        return options[random.integers(len(options))]

    model, (distribution, factor) = pick(list(FIELDS)), pick(INPUTS)
    shape, varies = pick(["jump", "jump", "wave", "pulse"]), pick(["size", "size", "flow", "place"])
    ratio = pick([0.95, 0.6, 0.125, 0.01])
    ratio = pick([ratio, ratio, 0]) if model == "shallow_water" else ratio
    shift = f"0.03*tanh(6*({factor} - 1))" if varies == "place" else "0"
    profile = {
        "jump": f"(S < 0.4871 + {shift})",
        "wave": f"(0.5 + 0.5*sin(2*pi*(S + {shift})))",
        "pulse": f"exp(-((S - 0.47 - {shift}) / 0.08)^2)",
    }[shape]

    def blend(high, low):
        return f"({high}*{profile} + {low}*(1 - {profile}))"

    top = factor if varies == "size" else 1
    left, right = random.uniform(-0.8, 0.8, 2).round(2) * pick([0, 1, 1])
    flow = blend(f"({left} + 0.3*tanh(3*({factor} - 1)))" if varies == "flow" else left, right)
    initial, parameters, fastest = {
        "euler": (
            (blend(pick([top, 1]), pick([ratio, 1])), flow, blend(top, ratio)),
            {"gamma": pick([1.4, 1.4, 5 / 3, 1.1])},
            2.5,
        ),
        "shallow_water": ((blend(top, ratio), flow), {"gravity": 1.0, "dry_depth": 1e-10}, 2.5),
        "burgers": ((f"{pick([1, -1])}*{blend(top, ratio)} + {flow}",), {}, 1.5),
        "m1": (
            (blend(top, ratio), f"0.85*{flow}*{blend(top, ratio)}"),
            {"absorption": pick([0, 0, 1, 12]), "scattering": pick([0, 1, 20, 1000])},
            1.0,
        ),
    }[model]
    walls = [] if model == "burgers" else ["reflecting"]
    boundary = pick(["outflow", "outflow", "fixed", "periodic", *walls])
    riemann = shape == "jump" and model != "m1" and boundary in ("outflow", "fixed")
    scheme = {"name": pick(["lax_friedrichs", "rusanov", "muscl"]), "cells": pick([64, 100, 150])}
    time = round(random.uniform(0.15, 0.4 if riemann else 1.0) / fastest, 3)
    initial = dict(zip(FIELDS[model], initial, strict=True))
    method = pick(METHODS * 8 + [{"name": "multilevel_monte_carlo"}])  # it takes many samples
    return Case(model, parameters, distribution, initial, boundary, time, scheme, method, riemann)


def _solve(problem, **changes):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=UserWarning)
        return hyperuq.solve(problem | changes)


def faults(seed):
    """Plain SG and IPM may break down, as they then say so."""
    case = case_of(seed)
    problem, name, field = case.problem(), case.method["name"], FIELDS[case.model][0]
    try:
        result = _solve(problem)
    except hyperuq.BreakdownError as error:
        yield from [] if name in ("sg", "ipm") else [f"breaks down: {error}"]
        return
    mean, std = (result[f"{field}_{statistic}"].values[-1] for statistic in ("mean", "std"))
    size = abs(mean).max() + std.max()
    variants = {
        "SI units": {"length": 730.0, "speed": 340.0, "amount": 1200.0},
        "small units": {"length": 3e-4, "speed": 0.02, "amount": 1e-7},
        "shifted": {"start": -41.3},
        "mirrored": {"mirrored": True},
    }
    for title, changes in variants.items():
        try:
            other = _solve(case.problem(**changes))
        except hyperuq.BreakdownError as error:
            yield f"{title}: breaks down: {error}"
            continue
        unit = changes.get("speed" if case.model == "burgers" else "amount", 1)
        found = np.array([other[f"{field}_{s}"].values[-1] for s in ("mean", "std")]) / unit
        if title == "mirrored":
            found = found[:, ::-1] * [[-1 if case.model == "burgers" else 1], [1]]
        # An active limiter amplifies round-off.
        allowed = 1e-3 if name == "hsg" else 1e-6
        if (gap := abs(found - [mean, std]).mean() / size) > allowed:
            yield f"{title}: differs by {gap:.1e}"
    reference = _solve(problem, method={"name": "collocation", "nodes": 2, "elements": 50})
    truths = {"collocation": (reference, 0.03)}
    if case.riemann:
        truths["exact"] = (_solve(problem, method={"name": "exact", "elements": 50}), 0.12)
    for title, (truth, allowed) in truths.items():
        for statistic, found in (("mean", mean), ("std", std)):
            gap = abs(found - truth[f"{field}_{statistic}"].values[-1]).mean() / size
            if gap > allowed:
                yield f"the {statistic} differs from {title}'s by {gap:.2g}"
    for field in FIELDS[case.model]:
        peak, usual = (float(one[f"{field}_std"].max()) for one in (result, reference))
        if peak > 3 * usual + 0.02 * float(abs(reference[f"{field}_mean"]).max()) + 1e-6:
            yield f"the deviation of {field} peaks at {peak:.3g}, but collocation's at {usual:.3g}"


if __name__ == "__main__":
    make, check = (hunt_sites.site_of, hunt_sites.faults) if sys.argv[3:] else (case_of, faults)
    for seed in range(*map(int, sys.argv[1:3])):
        for fault in check(seed):
            print(seed, fault, make(seed), flush=True)
