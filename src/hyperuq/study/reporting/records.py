"""Reading, writing and selecting rows of CSV files. A missing value is an empty cell, never NaN."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hyperuq.study.writing import write_text

Record = dict[str, Any]
_TEXT = ("sweep", "case", "method", "reference", "field", "message", "measured", "options")


def columns_of(rows: Sequence[Record]) -> list[str]:
    """Return all keys of the rows, starting with those of the longest row."""
    return list(dict.fromkeys(key for row in sorted(rows, key=len, reverse=True) for key in row))


def write_records(rows: Sequence[Record], path: Path) -> None:
    text = io.StringIO()
    writer = csv.DictWriter(text, columns_of(rows), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    write_text(path, text.getvalue())


def read_records(*paths: str | Path) -> list[Record]:
    rows: list[Record] = []
    for path in paths:
        with Path(path).open(encoding="utf-8", newline="") as file:
            rows += [
                {k: _value(k, text) for k, text in row.items()} for row in csv.DictReader(file)
            ]
    return rows


def select(rows: Sequence[Record], **wanted: Any) -> list[Record]:
    return [row for row in rows if all(row.get(key) == value for key, value in wanted.items())]


def distinct(rows: Sequence[Record], key: str) -> list[Any]:
    """Return a column's distinct values other than None, in order of appearance."""
    return list(dict.fromkeys(row[key] for row in rows if row.get(key) is not None))


def on_finest_grid(rows: Sequence[Record]) -> list[Record]:
    """Return the rows of the first field on the finest grid."""
    return select(of_first_field(rows), cells=max(distinct(rows, "cells")))


def _value(key: str, text: str) -> Any:
    """Parse a cell as a number, unless its column holds text. An empty cell gives None."""
    for kind in () if key in _TEXT else (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text or None


def of_panel(panel: Mapping[str, Any]) -> list[Record]:
    """Return the rows of a sweep's table with a panel's field and values of `vary`."""
    rows = select(read_records(panel["files"]["table"]), field=panel["field"])
    values = {key: _value(key, str(value)) for key, value in panel.get("vary", {}).items()}
    return [row for row in rows if all(row[key] in (value, None) for key, value in values.items())]


def of_first_field(rows: Sequence[Record]) -> list[Record]:
    return select(rows, field=rows[0].get("field")) if rows else []


def grouped(rows: Sequence[Record], keys: Sequence[str]) -> list[list[Record]]:
    """Return the rows in groups that agree in these keys."""
    groups: dict[tuple[Any, ...], list[Record]] = {}
    for row in rows:
        groups.setdefault(tuple(row.get(key) for key in keys), []).append(row)
    return [*groups.values()]
