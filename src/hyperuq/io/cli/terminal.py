"""What the commands check before they work, and the table of `compare`."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from hyperuq.errors import InputError, unknown, within
from hyperuq.io.files import files_named, replaced_input
from hyperuq.io.results.norms import ERRORS, errors, fields_of
from hyperuq.io.results.storage import is_netcdf, read, read_attributes


def check_output(output: Path, inputs: Iterable[Path]) -> None:
    """Refuse before the work what would fail after it, or would destroy an input."""
    if same := replaced_input([output], inputs):
        other = f", {same[1]}" * (same[1] != output)
        raise InputError(f"{output} is also an input{other}; name another output with -o")
    if output.exists() and not output.is_file():
        raise InputError(f"{output} is not a regular file; name another output with -o")
    folder = next(parent for parent in output.resolve().parents if parent.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"cannot write {output}: {folder} is not a writable folder")


def inputs_of_run(problem: Path, overrides: Sequence[str], output: Path) -> Iterator[Path]:
    """Also those that an override replaces, which are no less the user's."""
    from hyperuq.io.problem.loading import read_overrides, settings_in

    given = settings_in(problem)
    for section in (given, *(read_overrides([one]) for one in overrides)):
        yield from files_named(section, problem.parent)
    if is_netcdf(problem) and any(_is_table(output, one) for one in given.get("data", {}).values()):
        yield output


def _is_table(path: Path, stored: dict[str, Any]) -> bool:
    """A dataset has the name and the rows of a table's file, but not its folder."""
    from hyperuq.io.tables.columns import Table

    if not (path := path.resolve()).is_file():
        return False
    with suppress(InputError):
        found = Table.read({"file": str(path), "columns": stored.get("columns")})
        if found.model_dump(mode="json") | {"file": stored["file"]} == stored:
            return True
    with suppress(InputError):
        return not read_attributes(path)  # an earlier result may well have the table's name
    return path.name == stored["file"]


def error_table(paths: Sequence[Path], reference_path: Path, field: str | None) -> str:
    reference = read(reference_path)
    if field and field not in fields_of(reference):
        raise InputError(unknown("field", field, fields_of(reference)))
    rows = [["dataset", "field", *ERRORS, "cpu_seconds"]]
    for path in paths:
        result = read(path)
        for name in [field] if field else fields_of(result):
            with within(f"{path} against {reference_path}"):
                found = errors(result, reference, name).values()
            seconds = f"{result.attrs['solve_seconds']:.3g}"
            rows.append([str(path), name, *(f"{error:.3e}" for error in found), seconds])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
