"""The tables of a study, laid out as in the paper: a column for each order."""

import platform
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from typing import Any

from hyperuq import __version__
from hyperuq.io.results.norms import ERRORS
from hyperuq.registry import METHODS
from hyperuq.study.jobs.measurement import LIMITER
from hyperuq.study.reporting.formats import NAMES, SIGNIFICANT, write_table
from hyperuq.study.reporting.observed_orders import tabulate_convergence
from hyperuq.study.reporting.records import (
    Record,
    columns_of,
    distinct,
    grouped,
    of_first_field,
    of_panel,
    read_records,
    select,
)

PAPER_DECIMALS = 4
_QUANTITIES = {"limiter": LIMITER, "errors": ERRORS, "cost": ("solve_seconds", "mean_l1", "std_l1")}
_QUANTITIES["closures"] = (
    "mean_l1",
    "std_l1",
    "solve_seconds",
    "projected_percent",
    "limited_percent",
)


def tabulate(table: Mapping[str, Any], outputs: Sequence[str]) -> None:
    """Write one of the config's `tables`, as `Study.exhibit` describes it."""
    panels, limiter = table["panels"], table["kind"] == "limiter"
    remarks = [f"With {remark}." for panel in panels for remark in panel["remarks"]]
    if table["kind"] in ("errors", "cost", "closures"):
        remarks.insert(0, f"Field: {', '.join(distinct(panels, 'field'))}.")
    caption = " ".join([table["caption"], *dict.fromkeys(remarks)])
    if table["kind"] == "convergence":
        return tabulate_convergence(table, outputs, caption)
    lines, shared_case = [], len(distinct(panels, "case")) < len(distinct(panels, "sweep"))
    without_theta = []
    for panel in panels:
        rows = select(of_panel(panel), cells=panel["cells"], reference=panel["reference"])
        for runs in grouped(rows, keys := ["method", *panel.get("varied", ())]):
            if limiter and runs[0]["method"] != "hsg" and not distinct(runs, "theta_max"):
                if runs[0]["order"] is not None and runs[0]["method"] not in METHODS.built_in:
                    without_theta.append(runs[0]["method"])
                continue
            head = {"case": panel["sweep" if shared_case else "case"], "cells": panel["cells"]}
            head |= {key: runs[0][key] for key in keys}
            head |= {} if limiter else {"reference": panel["reference"]}
            for quantity in _QUANTITIES[table["kind"]]:
                values = {_column(run): _entry(run, quantity) for run in runs}
                if table["kind"] != "closures" or any(one is not None for one in values.values()):
                    lines.append(head | {"quantity": quantity} | values)
    if without_theta:
        caption += f" Left out, as they record no θ: {', '.join(dict.fromkeys(without_theta))}."
    decimals = table["decimals"]
    if decimals is None and limiter and table["published"]:
        decimals = PAPER_DECIMALS
    number_format = SIGNIFICANT if decimals is None else f".{decimals}f"
    numbers = {
        key: number_format for key in columns_of(lines) if key.startswith(("K=", "any order"))
    }
    titles = {panel["case"]: panel.get("title", "") for panel in panels if not shared_case}
    write_table(lines, outputs, caption, numbers, titles)


def _column(run: Record) -> str:
    return "any order" if run["order"] is None else f"K={run['order']}"


def _entry(run: Record, quantity: str) -> Any:
    """Return a run's value for the table, or its status if it has no result."""
    if run["order"] == 0 and quantity.startswith("std"):
        return None  # order 0 has no standard deviation
    return run[quantity] if run["status"] == "ok" else run["status"]


def tabulate_costs(sweep_tables: Sequence[str], outputs: Sequence[str]) -> None:
    """Write the total CPU time of each sweep and method, then the versions and the platform."""
    rows, lines = read_records(*sweep_tables), []
    for sweep in distinct(rows, "sweep"):
        sweep_rows = of_first_field(select(rows, sweep=sweep))
        sweep_rows = select(sweep_rows, reference=sweep_rows[0]["reference"])
        for method in distinct(sweep_rows, "method"):
            runs = select(sweep_rows, method=method)
            seconds = sum(run["solve_seconds"] or 0 for run in runs)
            text = (
                f"{len(select(runs, status='ok'))} of {len(runs)} runs finished, in {seconds:.3g} s"
            )
            lines.append({"item": f"{sweep}: {NAMES.get(method, method)}", "value": text})
    packages = {name: version(name) for name in ("numba", "numpy", "scipy", "snakemake")}
    tools = {"hyperuq": __version__, "python": platform.python_version(), **packages}
    tools["platform"] = f"{platform.system()} {platform.machine()}"
    lines += [{"item": item, "value": value} for item, value in tools.items()]
    write_table(lines, outputs, "CPU time of the methods, without compiling, and the versions.")
