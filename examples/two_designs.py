"""How much does a levee raise a river's crest? Both designs are run on the same floods."""

from pathlib import Path

import numpy as np
import xarray
from scipy import stats

import hyperuq


def floods(count: int) -> dict[str, np.ndarray]:
    """Return quasi-random values of the inputs, with the distributions of levee.yaml."""
    roughness, peak = stats.qmc.Sobol(2, rng=0).random(count).T
    return {
        "n": stats.uniform.ppf(roughness, 0.025, 0.015),
        "peak": stats.lognorm.ppf(peak, 0.15, scale=np.exp(6)),
    }


def rise_of_crest(points: dict[str, np.ndarray], changes: dict) -> tuple[xarray.DataArray, ...]:
    """Return the change that the levee makes to each flood's crest, and its numerical error."""
    runs, changes = [], changes | {"accuracy": None}  # both designs take the file's grid
    for design in ({"uncertain.height": 0}, {}):
        problem = hyperuq.load_problem(Path(__file__).with_name("levee.yaml"), changes | design)
        runs.append(hyperuq.forward_model(problem)(points, variables="crest", estimate_error=True))
    without, with_levee = runs
    # The sum is safe, though the two errors often have one sign and partly cancel.
    return with_levee.crest - without.crest, with_levee.crest_error + without.crest_error


if __name__ == "__main__":
    rise, error = rise_of_crest(floods(16), {})
    print(f"The crest rises by {rise.mean(skipna=False):.2f} ± {error.mean():.2f} m on average.")
    for level in (0.1, 0.5, 0.9):
        low, value, high = np.quantile([rise - error, rise, rise + error], level, axis=1)
        print(f"Its {level:.0%} quantile is {value:.2f} m, between {low:.2f} and {high:.2f}.")
