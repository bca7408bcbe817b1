"""The quick study has the paper's grid at two orders, so it must reproduce those numbers."""

import sys

from hyperuq.study.paper.scorecard import count_verdicts
from hyperuq.study.reporting.records import read_records

SCORECARD = "results/quick/scorecard.csv"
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
