"""The command `hyperuq evaluate`."""

import sys
from collections.abc import Sequence
from pathlib import Path

from hyperuq.errors import within
from hyperuq.io.files import check_output
from hyperuq.io.forward import prepared, without_statistics
from hyperuq.io.problem.loading import inputs_of_run, read_overrides
from hyperuq.io.results.norms import warnings_of
from hyperuq.io.results.storage import write
from hyperuq.io.tables.points import read_points
from hyperuq.uq.evaluation import OK


def evaluate_table(
    problem: Path,
    table: Path,
    output: Path,
    variables: Sequence[str] | None,
    estimate_error: bool,
    overrides: Sequence[str],
    threads: int | None,
) -> None:
    """Run the problem at each row of the table, write the dataset, and print what failed."""
    changes = read_overrides(overrides)
    unsolved = without_statistics(problem, changes, threads)  # so that a bad table is found at once
    check_output(output, [problem, table, *inputs_of_run(problem, overrides, output)])
    columns, note = read_points(table, unsolved.inputs)
    with within(str(table)):
        unsolved._points(columns)
    unsolved._outputs(variables)
    contents = prepared(problem, changes, threads)._contents(columns, variables, estimate_error)
    write(contents, output)
    for line in [*[f"{table} {note}"] * bool(note), *warnings_of(contents)]:
        print(f"warning: {line}", file=sys.stderr)
    status = contents.values("status").tolist()
    failed = [(sample, why) for sample, why in enumerate(status) if why != OK]
    for sample, why in failed[:5]:
        print(f"sample {sample} failed: {why}")
    print(f"wrote {output}: {len(status) - len(failed):,} of {len(status):,} runs are ok")
