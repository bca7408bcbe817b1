"""The scalar outputs of a dataset, and their table, rounded to match their error estimates.

A field is a variable of the solution, a quantity is a formula of the fields, and a gauge is a
point at which the fields are recorded over time.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hyperuq.io.results.norms import fields_of, last_dimension, quantities_of
from hyperuq.io.results.storage import Contents


class ScalarOutput(NamedTuple):
    """A scalar output: a quantity that is one number, or the peak of a field at a gauge.

    Its variables are named `prefix`_mean and so on. `subject` is the field or the quantity, and
    `gauge` is the index of the gauge.
    """

    contents: Contents
    title: str
    prefix: str
    subject: str
    gauge: int | None = None

    def get(self, statistic: str) -> np.ndarray | None:
        """Return the values of a statistic, or None if the dataset lacks it."""
        if (name := f"{self.prefix}_{statistic}") not in self.contents.variables:
            return None
        values = self.contents.values(name)
        return values if self.gauge is None else values[..., self.gauge]

    def pairs(self, statistic: str) -> list[tuple[float, float | None]]:
        """Return the values of a statistic, each with its error estimate or None."""
        values, errors = self.get(statistic), self.get(f"{statistic}_error")
        flat = [] if values is None else np.ravel(values).tolist()
        return list(
            zip(
                flat,
                [None] * len(flat) if errors is None else np.ravel(errors).tolist(),
                strict=True,
            )
        )


def scalar_outputs(contents: Contents) -> Iterator[ScalarOutput]:
    """Yield the scalar quantities, and then the peak of each field at each gauge."""
    for name in quantities_of(contents):
        if not last_dimension(contents, name):
            yield ScalarOutput(contents, name, name, name)
    for field in fields_of(contents):
        if contents.variables.get(f"{field}_gauge_peak_mean", [()])[0] == ("gauge",):
            for i, gauge in enumerate(contents.values("gauge")):
                yield ScalarOutput(
                    contents, f"peak of {field} at {gauge}", f"{field}_gauge_peak", field, i
                )


def rounded(value: float, error: float | None) -> tuple[str, str]:
    """Return a value and its error as text, both rounded to the same decimal place.

    The error is rounded up to one significant digit, or to two if the first is 1 or 2.

    An error of None, which means that there is no estimate, is shown as "?".
    """
    if not error:
        return f"{value:.4g}", "?" if error is None else "0"
    error = max(error, 1e-9 * abs(value))
    exponent = math.floor(math.log10(error / 3))  # the power of ten of the last digit
    mantissas = round(value / 10.0**exponent), math.ceil(error / 10.0**exponent - 1e-9)
    if -7 < exponent < 6:
        return (
            f"{mantissas[0] * 10.0**exponent:.{max(-exponent, 0)}f}",
            f"{mantissas[1] * 10.0**exponent:.{max(-exponent, 0)}f}",
        )
    texts = [f"{n * 10.0**exponent:.{len(str(abs(n))) - 1}e}" if n else "0" for n in mantissas]
    return texts[0], texts[1]


def table(contents: Contents) -> list[str]:
    """Return the lines of a table of the scalar outputs' statistics, with their error estimates."""
    rows = []
    for scalar in scalar_outputs(contents):
        (mean, mean_error), (std, std_error) = (
            rounded(*scalar.pairs(key)[0]) for key in ("mean", "std")
        )
        rows.append([scalar.title, mean, mean_error, std, std_error])
        for statistic, coordinate, template in (
            ("quantile", "quantile", "quantile {:.12g}"),
            ("exceedance", f"{scalar.subject}_threshold", "probability above {:.12g}"),
            ("sobol_total", "input", "total Sobol index of {}"),
        ):
            for i, (value, error) in enumerate(scalar.pairs(statistic)):
                # A Sobol index is shown with an error of at least 0.001.
                pair = value, max(error, 1e-3) if error and coordinate == "input" else error
                label = template.format(contents.values(coordinate)[i])
                rows.append([f"  {label}", *rounded(*pair), "", ""])
    if not rows:
        return []
    rows.insert(0, ["number", "mean", "numerical error", "standard deviation", "its error"])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]).rstrip()
        for first, *rest in rows
    ]
