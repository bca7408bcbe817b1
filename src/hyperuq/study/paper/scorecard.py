"""The scorecard: each number of the paper's tables beside ours, with a verdict."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from hyperuq.io.results.norms import ERRORS
from hyperuq.study.reporting.formats import write_table
from hyperuq.study.reporting.records import Record, of_first_field, read_records, select

EQUAL, CLOSE, DIFFERS = "equal to the printed digits", "close", "differs"
WITHIN_NOISE = "within the paper's sampling noise"
BELOW_NOISE = "below the paper's sampling noise, so not testable"
PRINTED_DIGITS = 5e-5  # half a unit in the paper's fourth decimal
ROUND_OFF = 1e-9  # the limiter adds 1e-10 to a theta that may end in 5
TABLE_1_PERCENT = 0.006  # the tolerance of `limited_percent`: 7 of about 118,500 cell updates
PAPER_SAMPLES, STANDARD_ERRORS = 100_000, 2
_KEYS = ("table", "case", "method", "quantity", "order")


def score(
    tables: Sequence[Mapping[str, Any]], published: str, reasons: str, outputs: Sequence[str]
) -> None:
    """Write the scorecard for the study's `tables` that reproduce those of the paper.

    `published` is the CSV file of the paper's numbers, and `reasons` that of known differences.
    """
    # By the paper's table number and the case: the rows on its grid, and the reference's label.
    runs: dict[tuple[int, str], tuple[list[Record], str]] = {}
    for table in tables:
        for panel in select(table["panels"], as_asked=True):
            on_grid = select(
                of_first_field(read_records(panel["files"]["table"])), cells=panel["cells"]
            )
            runs[table["published"], panel["case"]] = on_grid, panel["reference"]
    known_reasons = {
        tuple(row[key] for key in _KEYS): row["reason"] for row in read_records(reasons)
    }
    rows = []
    for entry in read_records(published):
        entry["published"] = float(entry["published"])
        sweep_rows, reference = runs.get((entry["table"], entry["case"]), ([], ""))
        matching = select(sweep_rows, method=entry["method"], order=entry["order"])
        computed, tolerance, verdict = None, None, "not run at the paper's size"
        for run in select(matching, reference=reference):
            computed, tolerance = run[entry["quantity"]], _tolerance(entry, matching)
            reason = known_reasons.get(tuple(entry[key] for key in _KEYS), "no known reason")
            if computed is None:
                verdict = f"{DIFFERS}: {run['message']}"
            elif tolerance is None:
                verdict = "not run with Monte Carlo, whose noise is the tolerance"
            else:
                verdict = _agreement(entry, computed, tolerance) or f"{DIFFERS}: {reason}"
        rows.append(entry | {"computed": computed, "tolerance": tolerance, "verdict": verdict})
    caption = f"The published numbers beside ours. Verdicts: {_verdict_counts(rows)}."
    write_table(rows, outputs, caption, {"published": ".4f", "computed": ".7f", "tolerance": ".5f"})


def count_verdicts(scorecard: str) -> str:
    """Return, as text, how often each verdict occurs in a scorecard's CSV file."""
    return _verdict_counts(read_records(scorecard))


def _verdict_counts(rows: list[Record]) -> str:
    kinds = Counter(row["verdict"].split(":")[0] for row in rows)
    ordered = dict.fromkeys([EQUAL, CLOSE, WITHIN_NOISE, BELOW_NOISE, DIFFERS, *kinds])
    return "; ".join(f"{kind}: {kinds[kind]}" for kind in ordered if kinds[kind])


def _agreement(entry: Record, computed: float, tolerance: float) -> str | None:
    """Return the verdict for a value within the tolerance of the published one, or else None."""
    gap = abs(computed - entry["published"]) - ROUND_OFF
    if gap > tolerance:
        return None
    if entry["quantity"] in ERRORS:  # below the noise, a result of 0 would pass too
        return BELOW_NOISE if entry["published"] <= tolerance else WITHIN_NOISE
    return EQUAL if gap <= PRINTED_DIGITS else f"{CLOSE}: within {tolerance:g}"


def _tolerance(entry: Record, runs: list[Record]) -> float | None:
    """Return how far our value may be from the published one.

    For an error norm, that is two standard errors of Monte Carlo at the paper's sample count, or
    None without a Monte Carlo reference. Otherwise it is the paper's rounding, or TABLE_1_PERCENT.
    """
    quantity = entry["quantity"]
    if quantity not in ERRORS:
        loose = (entry["table"], quantity) == (1, "limited_percent")
        return TABLE_1_PERCENT if loose else PRINTED_DIGITS
    for run in select(runs, reference="monte_carlo"):  # the published errors carry its noise
        if noise := run["noise_" + quantity.split("_")[1]]:
            return STANDARD_ERRORS * noise * math.sqrt(run["samples"] / PAPER_SAMPLES)
    return None
