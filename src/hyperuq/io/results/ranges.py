"""The admissible ranges of a dataset's variables, and the masking of arrivals that never occur.

A variable is named after a field or a quantity and a statistic, as `depth_peak_mean`. A field is a
variable of the solution, and a quantity is a formula of the fields. An arrival time is a quantity
with `over_time: first`: the time at which its formula first holds.
"""

import re
from collections.abc import Collection
from contextlib import suppress
from typing import Any

import numpy as np

from hyperuq.flows.data.bounds import Bounds, bounds
from hyperuq.io.problem.formulas import Formula
from hyperuq.io.results.norms import latest, quantities_of, settings_of
from hyperuq.io.results.storage import Contents

_NEVER_NEGATIVE = ("depth", "density", "pressure", "energy", "speed")


def admissible_range(result: Contents, variable: str) -> tuple[Any, Any]:
    """Return the least and the greatest value that a variable can have, at its last time."""
    prefix, _, statistic = variable.rpartition("_")
    if statistic not in ("mean", "distribution"):
        return 0, np.inf if statistic == "std" else 1  # a probability or a Sobol index
    if prefix in quantities_of(result):
        return _range_of_quantity(settings_of(result), prefix)
    field, suffix = re.split("(?=_gauge$|_peak$|$)", prefix)[:2]
    if field == "surface" and f"depth{suffix}_mean" in result.variables:  # it stays above the bed
        return latest(result, variable) - latest(result, f"depth{suffix}_mean"), np.inf
    if (
        field == "surface"
        and suffix == "_peak"
        and {"surface_mean", "depth_mean"} <= {*result.variables}
    ):
        return admissible_range(result, "surface_mean")
    return 0 if field in _NEVER_NEGATIVE else -np.inf, np.inf


def _range_of_quantity(settings: dict[str, Any], name: str) -> tuple[float, float]:
    """Return a lower and an upper bound on a quantity, by interval arithmetic on its formula."""
    keys, low, high = settings["quantities"][name], -np.inf, np.inf
    if keys["over_time"] == "first":
        start = settings.get("start_time")
        low, high = start if isinstance(start, float) else 0, settings["final_time"]
    else:
        names = re.findall(r"[^\W\d]\w*", text := str(keys["of"]).lower())
        fields = {one: Bounds(0, np.inf) if one in _NEVER_NEGATIVE else Bounds() for one in names}
        with suppress(ValueError):  # it calls a table
            low, high = map(float, bounds(Formula(text, names), fields)[:2])
    if keys["where"] is not None:
        low, high = min(low, keys["otherwise"]), max(high, keys["otherwise"])
    if "integral" in (keys["over_time"], keys["over_space"]):
        return 0 if low >= 0 else -np.inf, 0 if high <= 0 else np.inf
    return low, high


def clipped(
    result: Contents, variable: str, low: Any, high: Any, row: Any = ...
) -> tuple[Any, Any]:
    """Return the band from `low` to `high` around a variable, clipped to its admissible range.

    `row` selects one gauge, threshold or input. A value that is itself inadmissible, as plain
    stochastic Galerkin may give, stays within its band.
    """
    values = latest(result, variable)
    least, most = (bound + 0 * values for bound in admissible_range(result, variable))
    least, most = np.minimum(least, values)[row], np.maximum(most, values)[row]
    return np.maximum(low, least), np.minimum(high, most)


def without_missed_arrivals(result: Contents, along: Collection[str] = ()) -> Contents:
    """Mask each arrival time (`over_time: first`) where its condition never held.

    A dataset has the final time there, which a map would show as a late arrival. With `along`,
    only quantities that have those dimensions are masked.
    """
    variables, settings = dict(result.variables), settings_of(result)
    for name in quantities_of(result):
        keys, final_time = settings["quantities"][name], settings["final_time"]
        is_arrival_time = keys["over_time"] == "first" and keys["over_space"] not in (
            "integral",
            "mean",
        )
        if not (is_arrival_time and {*along} <= {*result.variables[f"{name}_mean"][0]}):
            continue
        cutoff = final_time - 1e-9 * (final_time - _range_of_quantity(settings, name)[0])
        for statistic in ("mean", "std", "stderr", "quantile"):
            tested_variable = f"{name}_{'quantile' if statistic == 'quantile' else 'mean'}"
            for one in variables.keys() & {f"{name}_{statistic}", f"{name}_{statistic}_error"}:
                dimensions, values, attributes = variables[one]
                never = np.ma.filled(result.values(tested_variable) >= cutoff, True)
                variables[one] = dimensions, np.ma.masked_where(never, values), attributes
    return Contents(variables, result.attrs)
