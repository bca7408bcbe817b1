"""The quick study has the paper's grid at two orders, so it must reproduce those numbers."""

import sys

from hyperuq.study.paper.scorecard import count_verdicts
from hyperuq.study.reporting.records import read_records

SCORECARD, CLAIMS = "results/quick/scorecard.csv", "results/quick/tables/claims.csv"
EXPECTED = "equal to the printed digits: 14; close: 2; differs: 2; not run at the paper's size: 123"

print(found := count_verdicts(SCORECARD))
if found != EXPECTED:
    sys.exit(f"expected:\n{EXPECTED}")
known = {
    f"differs: {row['reason']}" for row in read_records("workflow/resources/known-differences.csv")
}
for row in read_records(SCORECARD):
    if row["verdict"].startswith("differs") and row["verdict"] not in known:
        sys.exit(f"a new difference: {row}")

# The costs depend on the machine. The counter-example as printed is the one claim that fails.
claims = [row for row in read_records(CLAIMS) if "costs" not in row["claim"]]
failed = [row["measured"] for row in claims if row["holds"] != "yes"]
if (len(claims), [text.split(" (")[0] for text in failed]) != (14, ["as printed"]):
    sys.exit(f"of {len(claims)} claims, these fail: {failed}")
