"""Problems that several tests share."""

import warnings
from pathlib import Path

import hyperuq
from hyperuq.io.problem.reading import read_yaml

ROOT = Path(__file__).parents[2]
PAPER = read_yaml(ROOT / "config.yaml")["cases"]
XI = {"xi": {"distribution": "uniform", "low": -1, "high": 1}}
FIELDS = {
    "euler": ("density", "velocity", "pressure"),
    "shallow_water": ("depth", "velocity"),
    "burgers": ("u",),
    "m1": ("density", "flux"),
}


def riemann(model, left, right, final_time, spread=0.0, domain=(0, 1), **parameters):
    middle = sum(domain) / 2
    jump = f"{middle} + {spread}*xi" if spread else middle
    pairs = zip(FIELDS[model], left, right, strict=True)
    return {
        "model": {"name": model, **parameters},
        "domain": list(domain),
        "final_time": final_time,
        "uncertain": XI if spread else {},
        "initial": {field: f"where(x < {jump}, {a}, {b})" for field, a, b in pairs},
    }


def hard_problems(spread):
    def dam(right):
        return riemann("shallow_water", (0.005, 0), (right, 0), 6, 10 * spread, (0, 10))

    return {
        "sod": riemann("euler", (1, 0, 1), (0.125, 0, 0.1), 0.2, spread),
        "123": riemann("euler", (1, -2, 0.4), (1, 2, 0.4), 0.15, spread),
        "blast": riemann("euler", (1, 0, 1000), (1, 0, 0.01), 0.012, spread),
        "leblanc": riemann("euler", (1, 0, 1 / 15), (1e-3, 0, 2e-10 / 3), 0.4, spread, gamma=5 / 3),
        "shock": riemann("euler", (1, 0, 0.1), (0.125, 0, 1), 0.2, spread),
        "vacuum": riemann("euler", (1, -4, 0.4), (1, 4, 0.4), 0.08, spread),
        "wet_dam": dam(0.001),
        "dry_dam": dam(0),
    }


def smooth(model):
    """Periodic, and smooth in x and xi until the final time."""
    wave = "(1 + 0.3*xi) * sin(2*pi*x)"
    initial = {
        "euler": {"density": f"1 + 0.2*{wave}", "velocity": 0.5, "pressure": f"1 + 0.1*{wave}"},
        "shallow_water": {"depth": f"0.2 + 0.02*{wave}", "velocity": 0.3},
        "burgers": {"u": f"1 + 0.2*{wave}"},
        "m1": {"density": f"1 + 0.2*{wave}", "flux": "0.3 + 0.1*cos(2*pi*x)"},
    }
    parameters = {"absorption": 0.5, "scattering": 2} if model == "m1" else {}
    return {
        "model": {"name": model, **parameters},
        "domain": [0, 1],
        "boundary": "periodic",
        "final_time": 0.1,
        "uncertain": XI,
        "initial": initial[model],
    }


def constant(uncertain, formula, **keys):
    """A state that is constant in x stays, so its statistics are those of the formula."""
    problem = {"model": "burgers", "domain": [0, 1], "final_time": 1e-40, "scheme": {"cells": 2}}
    return problem | {"uncertain": uncertain, "initial": {"u": formula}, **keys}


def relative_error(result, reference, field, statistic):
    found = hyperuq.compare(result, reference).loc[field, f"{statistic}_l1"]
    values = reference[f"{field}_{statistic}"][-1]
    return found / float(abs(values).mean() * (values.x[1] - values.x[0]) * values.size)


def warnings_of(result):
    return result.attrs.get("warnings", "")


def solve(problem, method=None, threads=1, **scheme):
    """Keywords are those of the scheme, whose name is `scheme`."""
    changes = {f"scheme.{'name' if k == 'scheme' else k}": value for k, value in scheme.items()}
    changes |= {"method": method} if method else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # the dataset holds them too
        return hyperuq.solve(hyperuq.load_problem(problem, changes), threads=threads)


def errors(result, reference):
    """Of the first field."""
    return hyperuq.compare(result, reference).iloc[0]
