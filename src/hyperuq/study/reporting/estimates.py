"""Tables and a figure of estimated against true errors, and of the cost of accuracy searches.

They show the rows that jobs/estimates.py writes, separately for the cases on which the estimates
were tuned and for those that were held out.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from hyperuq.io.plotting.style import add_legend, line_of, save, styled
from hyperuq.study.reporting.canvas import new_figure
from hyperuq.study.reporting.formats import write_table
from hyperuq.study.reporting.records import Record, distinct, read_records, select

# Estimate / true error should lie in [LOW, HIGH] for a norm, and in [LOW, WIDEST] for the median
# of a variable. A run with a relative error above MUST_WARN should warn, and a search should
# come within SLACK times its request.
LOW, HIGH, MUST_WARN, SLACK, WIDEST = 0.5, 5, 0.3, 1.5, 4
_SUBSETS = ("tuned on", "held out")


@styled
def report_estimates(
    tables: Sequence[str],
    outputs: Sequence[str],
    summary: Sequence[str],
    searches: Sequence[str],
    kinds: Sequence[str] = (),
) -> None:
    """Write the figure to `outputs`, and three tables to `summary`, `searches` and `kinds`."""
    rows = read_records(*tables)
    norms, variables, extrapolated = (
        [row for row in rows if row.get(key)] for key in ("field", "variable", "extrapolated")
    )
    requests = [_search_row(row) for row in rows if row.get("request")]
    summaries = {
        title: _summary(*(select(part, held_out=i) for part in (norms, variables, requests)))
        | _extrapolation_summary(select(extrapolated, held_out=i))
        for i, title in enumerate(_SUBSETS)
    }
    lines = [
        {"what": key} | {k: part[key] for k, part in summaries.items()}
        for key in summaries[_SUBSETS[0]]
    ]
    write_table(
        lines, summary, "The pointwise error estimates, the estimate of the norm, and the search."
    )
    write_table(requests, searches, "Each search. Its cost is over the cheapest run that meets it.")
    write_table(list(_by_kind(variables)), kinds, "The error estimates, by the kind of number.")
    figure, (upper, lower) = new_figure(2, 2, 2.8, sharex="row", sharey="row")
    for axes, statistic in zip(upper, ("mean", "std"), strict=True):
        _draw_norms(
            axes, [row for row in select(norms, statistic=statistic) if row.get("estimate")]
        )
        axes.set_title(f"norm of the {'mean' if statistic == 'mean' else 'standard deviation'}")
    for i, axes in enumerate(lower):
        _draw_ratio_histogram(axes, select(variables, held_out=i), _SUBSETS[i])
    figure.suptitle(
        f"above: a point for each run and conserved field; the band is {LOW} to {HIGH} times"
    )
    add_legend(figure)
    save(figure, outputs)


def _draw_ratio_histogram(axes: Any, rows: Sequence[Record], title: str) -> None:
    """Draw a histogram of the variables' median ratios of estimated to true error."""
    ratios = np.clip([row["stated_over_true"] for row in rows], 0.1, 100)
    axes.hist(ratios, np.geomspace(0.0999, 100.1, 31), color="0.6")
    axes.axvspan(LOW, WIDEST, color="0.92", zorder=0)
    axes.set(
        xscale="log", xlabel="stated over true error, median of a variable", ylabel="variables"
    )
    axes.set_title(f"error estimates: {title}")


def _coverage(variables: Sequence[Record]) -> str | None:
    """Return the percentage of values whose true error is at most twice the estimate.

    Each variable has the same weight, or whole fields would outweigh the scalar outputs.
    """
    return f"{100 * np.mean([row['covered'] for row in variables]):.1f} %" if variables else None


def _median(rows: Sequence[Record], key: str) -> str | None:
    values = [row[key] for row in rows if row[key] is not None]
    return f"{np.median(values):.1f}" if values else None


def _by_kind(variables: Sequence[Record]) -> Iterator[Record]:
    """Yield a row for each statistic and shape of variable: in space, in time or scalar."""
    for shape, kind in sorted({(row["shape"], row["kind"]) for row in variables}):
        line: Record = {"numbers": shape, "statistic": kind}
        for i, subset in enumerate(_SUBSETS):
            matching = select(variables, shape=shape, kind=kind, held_out=i)
            line |= {
                f"{subset}: variables": len(matching),
                f"{subset}: within twice": _coverage(matching),
            }
            line[f"{subset}: stated over true"] = _median(matching, "stated_over_true")
        yield line


def _draw_norms(axes: Any, rows: Sequence[Record]) -> None:
    """Plot estimated against true relative L1 errors, with the acceptable band shaded."""
    for method in distinct(rows, "method"):
        method_rows = select(rows, method=method)
        line = line_of(method, markers=True) | {"linestyle": "", "markeredgewidth": 0.6}
        axes.loglog([r["error"] for r in method_rows], [r["estimate"] for r in method_rows], **line)
    limits = np.array([min((r["error"] for r in rows), default=0.1) / 2, 3])
    axes.fill_between(limits, LOW * limits, HIGH * limits, color="0.92", zorder=0)
    axes.plot(limits, limits, color="0.6", linewidth=0.6, zorder=1)
    axes.set(xlabel="true relative $L^1$ error", ylabel="estimate")


def _search_row(row: Record) -> Record:
    """Return a search's row of the table, with costs relative to the cheapest sufficient run."""
    cheapest = row["cheapest_updates"]
    return {key: row[key] for key in ("case", "held_out", "request", "cells", "says_met")} | {
        "error over request": row["error_over_request"],
        "cell updates": row["search_updates"],
        "cost": row["search_updates"] / cheapest if cheapest else None,
        "cost of the last run": row["last_updates"] / cheapest if cheapest else None,
    }


def _summary(
    norms: Sequence[Record], variables: Sequence[Record], searches: Sequence[Record]
) -> Record:
    """Return one column of the summary table, by the headings of its rows."""
    runs: dict[tuple[str, ...], list[Record]] = {}
    for row in norms:
        runs.setdefault((row["case"], row["method"], row["scheme"]), []).append(row)

    def within_band(row: Record) -> bool:
        return LOW * row["error"] <= (row.get("estimate") or 0) <= HIGH * row["error"]

    def counted(met: Iterable[Any]) -> str:
        return f"{sum(group := list(met))} of {len(group)}"

    inaccurate = [
        group for group in runs.values() if max(row["error"] for row in group) > MUST_WARN
    ]
    times = {
        (r["case"], r["method"], r["scheme"]): (r["seconds"], r["total_seconds"]) for r in variables
    }
    met = select(searches, says_met=1)
    costs = [row["cost"] for row in met if row["cost"]]
    return {
        "problems": str(len(distinct(variables, "case"))),
        "variables": str(len(variables)),
        "numbers whose true error is at most twice the stated one": _coverage(variables),
        "stated over true error, median": _median(variables, "stated_over_true"),
        "estimates that take at most 3 times their run, or a second": counted(
            total - run <= max(3 * run, 1) for run, total in times.values()
        ),
        f"runs whose estimates of the norms are all {LOW} to {HIGH} times the error": counted(
            all(map(within_band, group)) for group in runs.values()
        ),
        f"runs off by over {MUST_WARN:.0%} that warn": counted(
            group[0]["warned"] for group in inaccurate
        ),
        "searches that say they met the request": counted(row["says_met"] for row in searches),
        f"of those, within {SLACK} times the request": counted(
            row["error over request"] <= SLACK for row in met
        ),
        "their true error over the request, median": _median(met, "error over request"),
        "their work over that of the cheapest run, median": _median(met, "cost"),
        "the same, of their last run alone": _median(met, "cost of the last run"),
        "their work over that of the cheapest run, at worst": f"{max(costs):.0f}"
        if costs
        else None,
    }


def _extrapolation_summary(variables: Sequence[Record]) -> Record:
    """Return the rows of the summary table on the variables that extrapolation has changed."""
    left = [row["left"] for row in variables]
    return {
        "extrapolated variables": str(len(left)),
        "their error over that before, median": f"{np.median(left):.2f}" if left else None,
        "those whose error has grown": str(sum(one > 1 for one in left)),
        "their numbers whose true error is at most twice the stated one": _coverage(variables),
    }
