"""The Sobol indices of a river's crest, by SALib's sampling and by hyperuq's own quadrature."""

from pathlib import Path

import pandas
from SALib import ProblemSpec

import hyperuq

INPUTS = {
    "names": ["n", "gain"],
    "dists": ["unif", "lognorm"],
    "bounds": [[0.025, 0.045], [0, 0.1]],
}


def indices(samples: int = 256, cells: int = 100) -> pandas.DataFrame:
    """Return both sets of indices by input, with the half-widths of SALib's 95 % intervals."""
    changes = {"accuracy": None, "scheme": {"name": "muscl", "cells": cells}}
    changes |= {"quantities.crest": {"of": "depth", "at": "bridge", "over_time": "max"}}
    changes |= {"method": {"name": "collocation", "nodes": 5}, "estimate_error": False}
    problem = hyperuq.load_problem(Path(__file__).with_name("river.yaml"), changes)
    model = hyperuq.forward_model(problem)

    study = ProblemSpec(INPUTS).sample_sobol(samples, calc_second_order=False, seed=1)
    study.evaluate(lambda points: model(points, variables="crest").crest.values)
    study.analyze_sobol(calc_second_order=False, seed=1)

    ours = hyperuq.solve(problem)
    table = pandas.concat(study.to_df(), axis="columns")
    return table.assign(
        hyperuq_first=ours.crest_sobol_first.to_series(),
        hyperuq_total=ours.crest_sobol_total.to_series(),
    )


if __name__ == "__main__":
    print(indices().round(3))
