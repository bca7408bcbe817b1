"""How the scheme's order of accuracy affects hSG: how often it limits, its error and its cost."""

from collections.abc import Iterator, Sequence
from itertools import product

from hyperuq.io.plotting.style import add_legend, plain, save, styled
from hyperuq.study.reporting.canvas import new_figure
from hyperuq.study.reporting.convergence import draw_errors
from hyperuq.study.reporting.formats import SCHEME_NAMES, write_table
from hyperuq.study.reporting.records import Record, distinct, on_finest_grid, read_records, select

_COLUMNS = ("case", "scheme", "method", "cells", "status", "limited_percent", "mean_l1", "std_l1")
_CAPTION = "The finest run of each. The limiter's share is of all cells, elements and stages."


@styled
def report_orders(
    tables: Sequence[str], schemes: Sequence[str], figures: Sequence[str], table: Sequence[str]
) -> None:
    """Plot error against CPU time for each case and scheme, and tabulate the finest runs."""
    rows = [{"solve_seconds": None} | row for row in read_records(*tables)]
    rows = [row for scheme in schemes for row in select(rows, scheme=scheme)]
    cases, schemes = distinct(rows, "case"), distinct(rows, "scheme")
    finest = [row for case in cases for row in on_finest_grid(select(rows, case=case))]
    write_table(list(_table_rows(finest)), table, _CAPTION)
    figure, grid = new_figure(len(cases), len(schemes), 1.9, sharex="row", sharey="row")
    for (case, scheme), axes in zip(product(cases, schemes), grid.flat, strict=True):
        draw_errors(axes, select(rows, case=case, scheme=scheme), "solve_seconds", "mean_l1")
        title = f"{plain(case)}, {plain(SCHEME_NAMES.get(scheme, scheme))}"
        for run in select(finest, case=case, scheme=scheme, method="hsg", status="ok"):
            title += f"\nfinest hSG: {run['limited_percent']:.2g} % limited"
        axes.set(title=title, ylabel=axes.get_ylabel() * (scheme == schemes[0]))
    figure.suptitle("along each line, grid and method are refined together")
    add_legend(figure)
    save(figure, figures)


def _table_rows(runs: Sequence[Record]) -> Iterator[Record]:
    """Yield each run's row of the table, with its CPU time relative to collocation's."""
    for run in runs:
        row = {key: run.get(key) for key in (*_COLUMNS, "solve_seconds")}
        for other in select(runs, case=run["case"], scheme=run["scheme"], method="collocation"):
            if run["solve_seconds"] and other["solve_seconds"]:
                row["over collocation's"] = run["solve_seconds"] / other["solve_seconds"]
        yield row
