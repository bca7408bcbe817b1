"""Writing a table: as CSV with every digit, and rounded as Markdown, LaTeX and HTML."""

import math
import re
from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

from hyperuq.study.reporting import markup
from hyperuq.study.reporting.records import Record, columns_of, distinct, write_records
from hyperuq.study.writing import write_text

SIGNIFICANT = ".2e"
NAMES = {
    "hsg": "hSG",
    "ipm": "IPM",
    "sg": "SG",
    "monte_carlo": "Monte Carlo",
    "quasi_monte_carlo": "quasi-Monte Carlo",
    "multilevel_monte_carlo": "multilevel Monte Carlo",
    "hsg_elements": "hSG, elements",
    "hsg_lasso": "hSG, Lasso filter",
    "hsg_exponential": "hSG, exponential filter",
    "ipm_elements": "IPM, elements",
}
SCHEME_NAMES = {
    "lax_friedrichs": "Lax-Friedrichs",
    "rusanov": "Rusanov",
    "muscl": "MUSCL",
    "weno": "WENO",
}
NORMS = {"l1": "L¹", "l2": "L²", "linf": "L∞"}
_QUANTITIES = {
    "mean_l1": "L¹ error of μ",
    "mean_linf": "L∞ error of μ",
    "std_l1": "L¹ error of σ",
    "std_linf": "L∞ error of σ",
    "mean_l2": "L² error of μ",
    "std_l2": "L² error of σ",
    "noise_l1": "L¹ noise",
    "noise_linf": "L∞ noise",
    "limited_percent": "limited cells (%)",
    "projected_percent": "projected cells (%)",
    "theta_max": "max θ",
    "theta_max_after_start": "max θ, t > 0",
    "solve_seconds": "CPU time (s)",
    "inadmissible_steps": "inadmissible steps",
    "cells_y": "cells along y",
    **{norm: f"{name} error" for norm, name in NORMS.items()},
    **{f"{norm}_order": "order" for norm in NORMS},
}
_PRINTED = {"method": NAMES, "reference": NAMES, "scheme": SCHEME_NAMES, "quantity": _QUANTITIES}
# The columns that identify a run. Only these move to the caption when constant, never a result.
_SETTINGS = (
    "sweep",
    "case",
    "field",
    "cells",
    "method",
    "order",
    "scheme",
    "reference",
    "status",
    "K",
)


def write_table(
    rows: Sequence[Record],
    outputs: Sequence[str],
    caption: str = "",
    numbers: Mapping[str, str] | None = None,
    titles: Mapping[str, str] | None = None,
) -> None:
    """Write the rows to each output, in the format that its suffix names.

    `numbers` has format specifications by column, and `titles` the printed names of cases.
    """
    named = {case: title for case, title in (titles or {}).items() if title}
    titled = [
        row | {"case": named[row["case"]]} if row.get("case") in named else row for row in rows
    ]
    table = _printed(titled, caption, numbers or {})
    for path in map(Path, outputs):
        if path.suffix == ".csv":
            write_records(rows, path)
        else:
            # Every sweep has a table called errors.
            label = (
                f"{path.parent.name}_errors" if path.parent.parent.name == "sweeps" else path.stem
            )
            write_text(path, markup.BY_SUFFIX[path.suffix](table._replace(label=label)))


def _printed(rows: Sequence[Record], caption: str, numbers: Mapping[str, str]) -> markup.Table:
    """Return the table as text, without empty columns. Constant settings go into the caption."""
    columns, numeric, constants = [], [], []
    for key in columns_of(rows):
        values = distinct(rows, key)
        number = numbers.get(key) or _number_format(key, values)
        cells = [_text(key, row.get(key), number) for row in rows]
        if key in _SETTINGS and values and len(set(cells)) == 1 and len(rows) > 1:
            constants.append(f"{key.capitalize()}: {cells[0]}.")
        elif values:
            columns.append([_QUANTITIES.get(key, re.sub("^K=", "K = ", key)), *cells])
            numeric.append(any(isinstance(value, Real) for value in values))
    if any(re.search("error of [μσ]", cell) for column in columns for cell in column):
        constants.append("The mean is μ, and the standard deviation σ.")
    return markup.Table(" ".join([caption, *constants]).strip(), columns, numeric)


def _number_format(key: str, values: list[Any]) -> str:
    """Return one format for a whole column, which shows three digits of its smallest number."""
    sizes = [abs(v) for v in values if isinstance(v, float) and v and math.isfinite(v)]
    if "." in key:  # a key of `vary`, whose values are printed as they were typed
        return "g"
    if key.rpartition("_")[2] in NORMS or min(sizes, default=1) < 1e-3:
        return SIGNIFICANT
    return f".{max(0, 2 - math.floor(math.log10(min(sizes, default=100))))}f"


def _text(key: str, value: Any, number: str) -> str:
    if isinstance(value, float):
        return format(value, number) if value or "e" not in number else "0"
    return "" if value is None else " ".join(_PRINTED.get(key, {}).get(value, str(value)).split())
