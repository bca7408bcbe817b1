"""One table as CSV, Markdown, LaTeX and HTML. Text in it stays text in each."""

import html
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hyperuq.runtime.atomic import write_text
from hyperuq.study.reporting.records import Record, columns_of, write_records

_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
}
_STYLE = (
    ".results {border-collapse: collapse; font: 13px sans-serif}"
    ".results td, .results th {padding: 2px 8px; text-align: left}"
    ".results tr:nth-child(even) {background: #eee}"
)


def write_table(rows: Sequence[Record], outputs: Sequence[str], number: str = ".4g") -> None:
    """The suffix of each output chooses its format. CSV keeps every digit."""
    columns = columns_of(rows)
    cells = [columns, *([_text(row.get(key), number) for key in columns] for row in rows)]
    for path in map(Path, outputs):
        if path.suffix == ".csv":
            write_records(rows, path)
        else:
            write_text(path, {".md": _markdown, ".tex": _latex, ".html": _html}[path.suffix](cells))


def as_plain_markup(text: str) -> str:
    """Escape what Markdown or reStructuredText would read as markup."""
    return re.sub(r"([\\`*\[\]<>|&$~]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", " ".join(text.split()))


def _text(value: Any, number: str) -> str:
    return (
        "" if value is None else format(value, number) if isinstance(value, float) else str(value)
    )


def _markdown(cells: list[list[str]]) -> str:
    lines = ["| " + " | ".join(map(as_plain_markup, row)) + " |\n" for row in cells]
    return "".join([lines[0], "|" + "---|" * len(cells[0]) + "\n", *lines[1:]])


def _latex(cells: list[list[str]]) -> str:
    header, *body = (
        " & ".join(" ".join(cell.split()).translate(str.maketrans(_LATEX)) for cell in row) + r" \\"
        for row in cells
    )
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    columns = "".join(r"p{0.3\linewidth}" if width > 40 else "l" for width in widths)
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", header, r"\hline", *body, r"\hline"]
    return "\n".join([*lines, r"\end{tabular}", ""])


def _html(cells: list[list[str]]) -> str:
    rows = [
        "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"
        for tag, row in zip(["th"] + ["td"] * (len(cells) - 1), cells, strict=True)
    ]
    head = f'<!DOCTYPE html><meta charset="utf-8"><style>{_STYLE}</style><table class="results">'
    return "\n".join([head, *rows, "</table>", ""])
