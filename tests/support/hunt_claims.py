"""Searches for an accuracy and error estimates, held against the closed forms of closed_forms.py.

python tests/support/hunt_claims.py FIRST STOP    prints the faults of those seeds, and a summary
"""

import re
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
import pandas as pd
from closed_forms import FAMILIES, pick
from scipy import special

import hyperuq
from hyperuq.io.results.norms import settings_of
from hyperuq.io.results.storage import Contents
from hyperuq.study.jobs.estimates import bar_records, true_ratio

SLACK = 1.5  # times the request, within which a search that claims it must be
_POINTS, _SCORES = 1000, {"field": 1201, "number": 40001}  # of the truth: in x, and in the input


class Trial(NamedTuple):
    claims: bool  # that its accuracy is met
    error_over_request: float
    bars: list  # a record for each variable
    cell_updates: float


def case_of(seed):
    """The closed form, its problem as it is posed, and the settings of a run without a search."""
    random = np.random.default_rng(seed)
    known = FAMILIES[seed % len(FAMILIES)](random)
    problem, keys = known.problem, known.problem["uncertain"]["a"]
    if keys["distribution"] == "normal" and (count := pick(random, [1, 1, 1, 2, 3])) > 1:
        problem = _with_a_sum(problem, "abc"[:count], keys)
    elif random.random() < 0.06 and problem["final_time"] < 2:
        problem = _in_a_channel(problem)
    if problem is not known.problem:  # a search then costs far more
        own = known.accuracy
        looser = {k: 3 * v for k, v in own.items()} if isinstance(own, dict) else min(3 * own, 0.3)
        known = known._replace(accuracy=looser)
    cells = int(random.integers(60, 90 if isinstance(problem["domain"], dict) else 200))
    methods = [{"nodes": 6}, {"rule": "nested", "nodes": 9}, {"rule": "nested", "nodes": 15}]
    methods = [{"name": "collocation"} | one for one in methods[: 4 - len(problem["uncertain"])]]
    method = pick(random, [*methods, {"name": "quasi_monte_carlo", "samples": 64, "seed": seed}])
    return known, problem, {"scheme": {"name": "muscl", "cells": cells}, "method": method}


def _with_a_sum(problem, names, normal):
    """Of several normal inputs, in place of the one."""
    each = {"mean": normal["mean"] / len(names), "std": normal["std"] / len(names) ** 0.5}
    whole = f"({' + '.join(names)})"
    initial = {key: re.sub(r"\ba\b", whole, str(one)) for key, one in problem["initial"].items()}
    return problem | {"uncertain": dict.fromkeys(names, normal | each), "initial": initial}


def _in_a_channel(problem):
    """In two dimensions. The channel is 1/16 as wide as long, and nothing varies across it."""
    width, initial = problem["domain"][1] / 16, dict(problem["initial"])
    if "velocity" in initial:
        initial |= {"velocity_x": initial.pop("velocity"), "velocity_y": 0}
    quantities = {name: dict(keys) for name, keys in problem["quantities"].items()}
    for keys in quantities.values():
        keys |= {"at": [keys["at"], 0.4 * width]} if "at" in keys else {}
        keys |= {"of": f"({keys['of']}) / {width}"} if keys.get("over_space") == "integral" else {}
    domain = {"x": problem["domain"], "y": [0, width]}
    return problem | {"domain": domain, "initial": initial, "quantities": quantities}


def _statistics(known, function, count, levels, thresholds):
    """Of each of function(a[sample, 1]), by the trapezoidal rule in the input's normal score."""
    scores = np.linspace(-5.5, 5.5, count)
    weights = np.exp(-0.5 * scores**2) / np.exp(-0.5 * scores**2).sum()
    frozen, found = known.distribution, {}
    if known.is_the_input:
        for name, values in function(np.zeros((1, 1))).items():
            own = {"mean": frozen.mean(), "std": frozen.std(), "quantile": frozen.ppf(levels)}
            own["exceedance"] = frozen.sf(thresholds.get(name, []))
            found[name] = {key: np.add.outer(one, values[0]) for key, one in own.items()}
        return found
    for name, values in function(frozen.ppf(special.ndtr(scores))[:, None]).items():
        mean = weights @ values
        found[name] = own = {"mean": mean, "std": np.sqrt(weights @ (values - mean) ** 2)}
        own["exceedance"] = np.array([weights @ (values > at) for at in thresholds.get(name, [])])
        if len(levels):
            order = values.argsort(axis=0).T
            below = weights[order].cumsum(axis=1) - 0.5 * weights[order]
            rows = zip(below, np.take_along_axis(values.T, order, 1), strict=True)
            own["quantile"] = np.transpose([np.interp(levels, *row) for row in rows])
    return found


def truth_for(known, result):
    """The exact statistics, in the place of the result's. A cell has their mean over it."""
    settings, x = settings_of(result), result.values("x")
    each = 1 if settings["scheme"]["name"] == "weno" else max(_POINTS // len(x), 2)
    each = 1 if known.is_the_input else each
    points = (x[:, None] + (x[1] - x[0]) * ((np.arange(each) + 0.5) / each - 0.5)).ravel()
    asked = settings["quantiles"], settings["exceedance"]
    fields = _statistics(known, lambda a: known.fields(a, points), _SCORES["field"], *asked)
    numbers = _statistics(known, known.numbers, _SCORES["number"], *asked)
    fields |= {f"{name}_x": fields[name] for name in fields.keys() & {"momentum", "discharge"}}
    fields |= {"surface": fields["depth"]} if "depth" in fields else {}
    variables = {}
    for name, statistics in (fields | numbers).items():
        for statistic, truth in statistics.items():
            if (key := f"{name}_{statistic}") in result.variables:
                dimensions, values, _ = result.variables[key]
                if name in fields:
                    truth = truth.reshape(-1, len(x), each).mean(axis=-1)
                    truth = np.repeat(truth, values.size // truth.size, axis=0)
                variables[key] = dimensions, truth.reshape(values.shape), {}
    for key, (dimensions, values, _) in result.variables.items():
        if re.match(r"(momentum|discharge)_y_(mean|std|quantile)$", key):
            variables[key] = dimensions, 0 * values, {}
    return Contents(variables, result.attrs)


def trial(known, problem):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        result = Contents.of(hyperuq.solve(problem))
    truth, attributes = truth_for(known, result), result.attrs
    bars = list(bar_records(result, truth))
    if "accuracy" not in problem:
        return Trial(False, np.nan, bars, np.nan)
    ratio = true_ratio(hyperuq.load_problem(settings_of(result)).task(), result, truth)
    claims = "was not reached" not in attributes.get("warnings", "")
    return Trial(claims, ratio, bars, attributes["search_cell_updates"])


def trials(seed):
    """A search, and a run on a fixed grid."""
    known, problem, fixed = case_of(seed)
    searched = trial(known, problem | {"accuracy": known.accuracy})
    return searched, trial(known, problem | fixed | {"estimate_error": True})


def by_kind(some):
    """For each kind of number: the share within twice its error, and stated over true error."""
    bars = pd.DataFrame([bar for one in some for bar in one.bars]).groupby(["shape", "kind"])
    summary = {"covered": "mean", "stated_over_true": "median", "variable": "count"}
    return bars.agg(summary)


if __name__ == "__main__":
    seeds, searches, runs = range(*map(int, sys.argv[1:3])), [], []
    with ProcessPoolExecutor() as pool:
        for seed, (search, run) in zip(seeds, pool.map(trials, seeds), strict=True):
            searches.append(search)
            runs.append(run)
            if seed % 100 == 99:
                print(f"up to seed {seed}", file=sys.stderr, flush=True)
            if search.claims and search.error_over_request > SLACK:
                print(seed, f"claims, but misses {search.error_over_request:.2g} times", flush=True)
    ratios = [one.error_over_request for one in searches if one.claims]
    print(f"{len(ratios)} of {len(seeds)} searches claim their accuracy. Their error over it:")
    print(f"median {np.median(ratios):.2f}, largest {max(ratios):.2f}")
    for title, some in (("searches", searches), ("fixed grids", runs)):
        overall = np.median([bar["stated_over_true"] for one in some for bar in one.bars])
        print(f"\n{title}: stated over true error {overall:.1f}\n{by_kind(some).round(3)}")
