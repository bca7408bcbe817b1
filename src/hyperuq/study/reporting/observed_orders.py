"""Convergence tables: each norm of the error, with its observed order of convergence."""

import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

from hyperuq.study.reporting.formats import NORMS, SIGNIFICANT, write_table
from hyperuq.study.reporting.records import Record, grouped, of_panel, select

_STATISTICS = {"mean": "mean", "std": "std. deviation"}


def observed_order(coarse: Record, fine: Record, over: str, norm: str) -> float | None:
    """Return the order p in e = C n^-p from two runs: p = log(e1 / e2) / log(n2 / n1).

    e is the column `norm` and n the column `over`. Return None unless all four are positive.
    """
    numbers = coarse[norm], fine[norm], coarse[over], fine[over]
    if not all(isinstance(number, int | float) and number > 0 for number in numbers):
        return None
    return math.log(numbers[0] / numbers[1]) / math.log(numbers[3] / numbers[2])


def sequences_of(panel: Mapping[str, Any], over: str, fixed: Sequence[str]) -> list[list[Record]]:
    """Return a panel's refinement sequences: lists of runs that differ only in the key `over`.

    Each key in `fixed`, order or cells, is held at the panel's value.
    """
    rows = select(of_panel(panel), reference=panel["reference"])
    for key in {*fixed} - {over}:
        rows = [row for row in rows if row[key] in (panel[key], None)]
    groups = grouped(rows, [k for k in ("method", "order", "cells", *panel["varied"]) if k != over])
    are_numbers = all(isinstance(row[over], int | float) for row in rows)
    return [sorted(runs, key=lambda run: run[over]) if are_numbers else runs for runs in groups]


def tabulate_convergence(table: Mapping[str, Any], outputs: Sequence[str], caption: str) -> None:
    """Write a convergence table.

    The CSV file has a row for each run. The printed formats have separate rows for the mean and the
    standard deviation.
    """
    over, rows, printed = table["over"], [], []
    for panel in table["panels"]:
        keys = (
            "case",
            "field",
            "reference",
            "method",
            "order",
            "cells",
            *panel["varied"],
            "status",
        )
        for runs in sequences_of(panel, over, panel["named"]):
            sequence = [
                {key: run[key] for key in keys} | _with_orders(runs[: i + 1], over)
                for i, run in enumerate(runs)
            ]
            rows += sequence
            for (statistic, words), row in product(_STATISTICS.items(), sequence):
                head = {"K" if key == "order" else key: row[key] for key in keys if key != over}
                head |= {"statistic": words, "K" if over == "order" else over: row[over]}
                head["status"] = None if row["status"] == "ok" else row["status"]
                prefix = f"{statistic}_"
                printed.append(
                    head | {k.removeprefix(prefix): row[k] for k in row if k.startswith(prefix)}
                )
    error_format = SIGNIFICANT if table["decimals"] is None else f".{table['decimals']}f"
    numbers = dict.fromkeys(NORMS, error_format) | {f"{norm}_order": ".2f" for norm in NORMS}
    titles = {panel["case"]: panel["title"] for panel in table["panels"]}
    write_table(rows, [path for path in outputs if str(path).endswith(".csv")])
    write_table(
        printed,
        [path for path in outputs if not str(path).endswith(".csv")],
        caption,
        numbers,
        titles,
    )


def _with_orders(runs: Sequence[Record], over: str) -> Record:
    """Return the last run's errors, each with its order against the latest run that has one."""
    *earlier, run = runs
    columns: Record = {}
    for norm in (f"{statistic}_{one}" for statistic, one in product(_STATISTICS, NORMS)):
        previous = next((one for one in earlier[::-1] if one[norm] is not None), None)
        columns |= {
            norm: run[norm],
            f"{norm}_order": previous and observed_order(previous, run, over, norm),
        }
    return columns
