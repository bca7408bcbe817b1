"""Every published number beside ours, with a verdict."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from hyperuq.study.reporting.formats import write_table
from hyperuq.study.reporting.records import Record, read_records, select

PRINTED_DIGITS = 5e-5
ROUND_OFF = 1e-9  # the limiter adds 1e-10 to a theta that may end in 5
TABLE_1_PERCENT = 0.006  # seven of about 118,500 cell visits
PAPER_SAMPLES, STANDARD_ERRORS = 100_000, 2
_KEYS = ("table", "case", "method", "quantity", "order")


def score(
    tables: Sequence[Mapping[str, Any]], published: str, reasons: str, outputs: Sequence[str]
) -> None:
    panels = {(t["published"], panel["case"]): panel for t in tables for panel in t["panels"]}
    sweeps = {key: read_records(panel["files"]["table"]) for key, panel in panels.items()}
    known = {tuple(row[key] for key in _KEYS): row["reason"] for row in read_records(reasons)}
    rows = []
    for entry in read_records(published):
        key, verdict = (entry["table"], entry["case"]), "not run at the paper's size"
        computed = tolerance = None
        if key in panels and panels[key]["as_asked"]:
            wanted = {
                "method": entry["method"],
                "order": entry["order"],
                "cells": panels[key]["cells"],
            }
            runs = select(sweeps[key], **wanted)
            for run in select(runs, reference=panels[key]["reference"]):
                computed, tolerance = run[entry["quantity"]], _tolerance(entry, runs)
                if computed is None:
                    verdict = f"differs: {run['message']}"
                elif tolerance is None:
                    verdict = "not run with Monte Carlo, whose noise is the tolerance"
                elif abs(computed - entry["published"]) <= tolerance + ROUND_OFF:
                    verdict = "agrees"
                else:
                    verdict = "differs: " + known.get(
                        tuple(entry[k] for k in _KEYS), "no known reason"
                    )
        rows.append(entry | {"computed": computed, "tolerance": tolerance, "verdict": verdict})
    write_table(rows, outputs, ".6g")


def count_verdicts(scorecard: str) -> str:
    kinds = Counter(row["verdict"].split(":")[0] for row in read_records(scorecard))
    return "; ".join(f"{kind}: {count}" for kind, count in kinds.most_common())


def _tolerance(entry: Record, runs: list[Record]) -> float | None:
    quantity = entry["quantity"]
    if not quantity.startswith(("mean", "std")):
        loose = (entry["table"], quantity) == (1, "limited_percent")
        return TABLE_1_PERCENT if loose else PRINTED_DIGITS
    for run in select(runs, reference="monte_carlo"):  # the published errors carry its noise
        if noise := run["noise_" + quantity.split("_")[1]]:
            return STANDARD_ERRORS * noise * math.sqrt(run["samples"] / PAPER_SAMPLES)
    return None
