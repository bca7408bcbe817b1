"""Estimated errors against true ones, and what the search for an accuracy costs."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hyperuq.io.plotting.style import add_legend, line_of, save, styled
from hyperuq.study.reporting.canvas import new_figure
from hyperuq.study.reporting.formats import write_table
from hyperuq.study.reporting.records import Record, distinct, read_records, select

LOW, HIGH, MUST_WARN, SLACK, COST = 0.5, 5, 0.3, 1.5, 4


@styled
def report_estimates(
    tables: Sequence[str], outputs: Sequence[str], summary: Sequence[str], searches: Sequence[str]
) -> None:
    rows = read_records(*tables)
    runs = [row for row in rows if row.get("method")]
    requests = [_search_row(row) for row in rows if row.get("request")]
    write_table(_summary(runs, requests), summary, "The error estimates, and the search.")
    write_table(requests, searches, "Each search. Its cost is over the cheapest run that meets it.")
    figure, (panels,) = new_figure(1, 2, 3.0, sharex=True, sharey=True)
    for axes, statistic in zip(panels, ("mean", "std"), strict=True):
        _draw(axes, [row for row in select(runs, statistic=statistic) if row.get("estimate")])
        axes.set_title("mean" if statistic == "mean" else "standard deviation")
        axes.label_outer()
    figure.suptitle(f"a point for each run and conserved field; the band is {LOW} to {HIGH} times")
    add_legend(figure)
    save(figure, outputs)


def _draw(axes: Any, rows: Sequence[Record]) -> None:
    for method in distinct(rows, "method"):
        own = select(rows, method=method)
        line = line_of(method, markers=True) | {"linestyle": "", "markeredgewidth": 0.6}
        axes.loglog([r["error"] for r in own], [r["estimate"] for r in own], **line)
    ends = np.array([min((r["error"] for r in rows), default=0.1) / 2, 3])
    axes.fill_between(ends, LOW * ends, HIGH * ends, color="0.92", zorder=0)
    axes.plot(ends, ends, color="0.6", linewidth=0.6, zorder=1)
    axes.set(xlabel="true relative $L^1$ error", ylabel="estimate")


def _search_row(row: Record) -> Record:
    cheapest = row["cheapest_updates"]
    return {key: row[key] for key in ("case", "request", "cells")} | {
        "error over request": row["error"] / row["request"],
        "cost": row["search_updates"] / cheapest if cheapest else None,
    }


def _summary(rows: Sequence[Record], searches: Sequence[Record]) -> list[Record]:
    runs: dict[tuple[str, ...], list[Record]] = {}
    for row in rows:
        runs.setdefault((row["case"], row["method"], row["scheme"]), []).append(row)

    def near(row: Record) -> bool:
        return LOW * row["error"] <= (row.get("estimate") or 0) <= HIGH * row["error"]

    large = [own for own in runs.values() if max(row["error"] for row in own) > MUST_WARN]
    counts = {
        f"estimates within {LOW} to {HIGH} times the error": list(map(near, rows)),
        "runs with all their estimates within that": [all(map(near, own)) for own in runs.values()],
        f"runs off by over {MUST_WARN:.0%} that warn": [own[0]["warned"] for own in large],
        f"searches within {SLACK} times the request": [
            row["error over request"] <= SLACK for row in searches
        ],
        f"searches within {COST} times the cheapest run": [
            row["cost"] <= COST for row in searches if row["cost"]
        ],
    }
    return [{"what": what, "count": sum(met), "of": len(met)} for what, met in counts.items()]
