"""The quick study has the paper's grid at two orders, so it must reproduce those numbers."""

import argparse
import sys
from pathlib import Path

import numpy as np

from hyperuq.io.results.storage import Contents, read_any
from hyperuq.study.paper.scorecard import count_verdicts
from hyperuq.study.reporting.records import read_records

EXPECTED = "equal to the printed digits: 14; close: 2; differs: 2; not run at the paper's size: 123"
KNOWN = Path(__file__).parents[1] / "workflow/resources/known-differences.csv"
ROUND_OFF = 1e-12  # of a dataset's largest mean


def check_against_paper(results: Path) -> None:
    scorecard = str(results / "scorecard.csv")
    print(found := count_verdicts(scorecard))
    if found != EXPECTED:
        sys.exit(f"expected:\n{EXPECTED}")
    known = {f"differs: {row['reason']}" for row in read_records(KNOWN)}
    for row in read_records(scorecard):
        if row["verdict"].startswith("differs") and row["verdict"] not in known:
            sys.exit(f"a new difference: {row}")
    # The costs depend on the machine. The counter-example as printed is the one claim that fails.
    claims = read_records(results / "tables/claims.csv")
    claims = [row for row in claims if "costs" not in row["claim"]]
    failed = [row["measured"] for row in claims if row["holds"] != "yes"]
    if (len(claims), [text.split(" (")[0] for text in failed]) != (14, ["as printed"]):
        sys.exit(f"of {len(claims)} claims, these fail: {failed}")


def check_against_other(results: Path, others: Path) -> None:
    """Every dataset of one study equals that of another, to round-off."""
    gaps = {}
    for path in sorted(results.glob("runs/**/*.nc")):
        if not (twin := others / path.relative_to(results)).exists():
            sys.exit(f"{twin} is missing")
        gaps[path] = _gap(read_any(path), read_any(twin))
    if not gaps:
        sys.exit(f"{results} has no datasets")
    worst = max(gaps, key=gaps.get)
    print(
        f"{sum(gap == 0 for gap in gaps.values())} of {len(gaps)} datasets are identical to "
        f"those of {others}; the largest difference is {gaps[worst]:.1e}"
    )
    if gaps[worst] > ROUND_OFF:
        sys.exit(f"{worst} differs by more than {ROUND_OFF:g}")


def _gap(one: Contents, other: Contents) -> float:
    def form(contents: Contents) -> tuple:
        shapes = {name: contents.values(name).shape for name in contents.variables}
        return contents.attrs.get("status"), shapes

    if form(one) != form(other):
        return np.inf
    numbers = [name for name in one.variables if one.values(name).dtype.kind in "fi"]
    gap = max((np.abs(one.values(n) - other.values(n)).max(initial=0) for n in numbers), default=0)
    return gap and gap / max(np.abs(one.values(n)).max() for n in numbers if n.endswith("_mean"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path, nargs="?", default=Path("results/quick"))
    parser.add_argument("--against", type=Path, help="the same study from another environment")
    asked = parser.parse_args()
    check_against_paper(asked.results)
    if asked.against:
        check_against_other(asked.results, asked.against)
