"""The cost of calling `forward_model`, beside the runs themselves."""

from functools import partial
from typing import Any

import numpy as np
from cases import ROOT
from growth import megabytes
from timing import in_turns, report, timed

import hyperuq


def problem(example: str, **changes: Any) -> hyperuq.Problem:
    plain = {"accuracy": None, "estimate_error": False, "scheme": {"name": "muscl", "cells": 400}}
    return hyperuq.load_problem(ROOT / "examples" / example, plain | changes)


def forward() -> None:
    for example, low, high, count in (("sod.yaml", -1, 1, 1000), ("sill.yaml", 0.007, 0.018, 20)):
        model = hyperuq.forward_model(problem(example), threads=1)
        points = np.random.default_rng(0).uniform(low, high, count)
        singly, batch = in_turns(
            timed(lambda model=model, points=points: [model([one]) for one in points[:20]]),
            timed(partial(model, points)),
            rounds=5,
        )
        each, within = singly / 20, batch / count
        detail = f"{1e3 * each:.3g} ms against {1e3 * within:.3g} ms"
        report(f"one call over a run within a batch, {example}", each / within, "<= 3", detail)

    sampled = problem("sod.yaml", method={"name": "monte_carlo", "samples": 1000})
    model = hyperuq.forward_model(sampled, threads=1)
    ours, theirs = in_turns(
        timed(partial(model, np.random.default_rng(0).uniform(-1, 1, 1000))),
        timed(partial(hyperuq.solve, sampled, threads=1)),
    )
    report("a batch of 1,000 over Monte Carlo", ours / theirs, "<= 1.1", f"{ours:.3g} s")

    mass = {"mass": {"of": "density", "over_space": "integral", "over_time": "max"}}
    model = hyperuq.forward_model(problem("sod.yaml", quantities=mass), threads=1)
    few, many = (
        megabytes(partial(model, np.linspace(-1, 1, count), variables="mass"))
        for count in (500, 5000)
    )
    report("memory at ten times the points", many / few, "<= 1.1", f"{many:.3g} MB")
