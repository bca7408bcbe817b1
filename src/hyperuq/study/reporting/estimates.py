"""Estimated errors against true ones, and what the search for an accuracy costs."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from hyperuq.io.plotting.style import add_legend, line_of, save, styled
from hyperuq.study.reporting.canvas import new_figure
from hyperuq.study.reporting.formats import write_table
from hyperuq.study.reporting.records import Record, distinct, read_records, select

LOW, HIGH, MUST_WARN, SLACK, WIDEST = 0.5, 5, 0.3, 1.5, 4
_HALVES = ("tuned on", "held out")


@styled
def report_estimates(
    tables: Sequence[str],
    outputs: Sequence[str],
    summary: Sequence[str],
    searches: Sequence[str],
    kinds: Sequence[str] = (),
) -> None:
    rows = read_records(*tables)
    norms, bars = ([row for row in rows if row.get(key)] for key in ("field", "variable"))
    requests = [_search_row(row) for row in rows if row.get("request")]
    halves = {
        title: _summary(*(select(own, held_out=i) for own in (norms, bars, requests)))
        for i, title in enumerate(_HALVES)
    }
    lines = [
        {"what": key} | {k: own[key] for k, own in halves.items()} for key in halves[_HALVES[0]]
    ]
    write_table(lines, summary, "The error bars, the estimate of the norm, and the search.")
    write_table(requests, searches, "Each search. Its cost is over the cheapest run that meets it.")
    write_table(list(_by_kind(bars)), kinds, "The error bars, by the kind of number.")
    figure, (upper, lower) = new_figure(2, 2, 2.8, sharex="row", sharey="row")
    for axes, statistic in zip(upper, ("mean", "std"), strict=True):
        _draw(axes, [row for row in select(norms, statistic=statistic) if row.get("estimate")])
        axes.set_title(f"norm of the {'mean' if statistic == 'mean' else 'standard deviation'}")
    for i, axes in enumerate(lower):
        _draw_bars(axes, select(bars, held_out=i), _HALVES[i])
    figure.suptitle(
        f"above: a point for each run and conserved field; the band is {LOW} to {HIGH} times"
    )
    add_legend(figure)
    save(figure, outputs)


def _draw_bars(axes: Any, rows: Sequence[Record], title: str) -> None:
    ratios = np.clip([row["stated_over_true"] for row in rows], 0.1, 100)
    axes.hist(ratios, np.geomspace(0.0999, 100.1, 31), color="0.6")
    axes.axvspan(LOW, WIDEST, color="0.92", zorder=0)
    axes.set(
        xscale="log", xlabel="stated over true error, median of a variable", ylabel="variables"
    )
    axes.set_title(f"error bars: {title}")


def _covered(bars: Sequence[Record]) -> str | None:
    """Each variable counts once, or maps would drown the single numbers."""
    return f"{100 * np.mean([row['covered'] for row in bars]):.1f} %" if bars else None


def _median(rows: Sequence[Record], key: str) -> str | None:
    values = [row[key] for row in rows if row[key] is not None]
    return f"{np.median(values):.1f}" if values else None


def _by_kind(bars: Sequence[Record]) -> Iterator[Record]:
    for shape, kind in sorted({(row["shape"], row["kind"]) for row in bars}):
        line: Record = {"numbers": shape, "statistic": kind}
        for i, half in enumerate(_HALVES):
            own = select(bars, shape=shape, kind=kind, held_out=i)
            line |= {f"{half}: variables": len(own), f"{half}: within twice": _covered(own)}
            line[f"{half}: stated over true"] = _median(own, "stated_over_true")
        yield line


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
    return {key: row[key] for key in ("case", "held_out", "request", "cells", "says_met")} | {
        "error over request": row["error_over_request"],
        "cell updates": row["search_updates"],
        "cost": row["search_updates"] / cheapest if cheapest else None,
        "cost of the last run": row["last_updates"] / cheapest if cheapest else None,
    }


def _summary(norms: Sequence[Record], bars: Sequence[Record], searches: Sequence[Record]) -> Record:
    runs: dict[tuple[str, ...], list[Record]] = {}
    for row in norms:
        runs.setdefault((row["case"], row["method"], row["scheme"]), []).append(row)

    def near(row: Record) -> bool:
        return LOW * row["error"] <= (row.get("estimate") or 0) <= HIGH * row["error"]

    def counted(met: Iterable[Any]) -> str:
        return f"{sum(own := list(met))} of {len(own)}"

    large = [own for own in runs.values() if max(row["error"] for row in own) > MUST_WARN]
    times = {
        (r["case"], r["method"], r["scheme"]): (r["seconds"], r["total_seconds"]) for r in bars
    }
    met = select(searches, says_met=1)
    return {
        "problems": str(len(distinct(bars, "case"))),
        "variables": str(len(bars)),
        "numbers whose true error is at most twice the stated one": _covered(bars),
        "stated over true error, median": _median(bars, "stated_over_true"),
        "estimates that take at most 3 times their run, or a second": counted(
            total - run <= max(3 * run, 1) for run, total in times.values()
        ),
        f"runs whose estimates of the norms are all {LOW} to {HIGH} times the error": counted(
            all(map(near, own)) for own in runs.values()
        ),
        f"runs off by over {MUST_WARN:.0%} that warn": counted(own[0]["warned"] for own in large),
        "searches that say they met the request": counted(row["says_met"] for row in searches),
        f"of those, within {SLACK} times the request": counted(
            row["error over request"] <= SLACK for row in met
        ),
        "their true error over the request, median": _median(met, "error over request"),
        "their work over that of the cheapest run, median": _median(met, "cost"),
        "the same, of their last run alone": _median(met, "cost of the last run"),
    }
