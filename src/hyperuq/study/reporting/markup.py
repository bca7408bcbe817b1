"""Rendering a table in Markdown, LaTeX and HTML, with its text escaped for each."""

import html
import re
import unicodedata
from typing import NamedTuple

_ROWS_ON_A_PAGE, _LONG_TEXT = 36, 40
_GREEK = {
    letter: "$\\" + unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda") + "$"
    for letter in "αβγδεζηθικλμνξπρστυφχψω"
}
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
_SYMBOLS = {
    "L¹": "$L^1$",
    "L²": "$L^2$",
    "L∞": r"$L^\infty$",
    r"t \textgreater{} 0": "$t > 0$",
    "K =": "$K$ =",
}
_STYLE = (
    ".results {border-collapse: collapse; font: 13px sans-serif}"
    ".results td, .results th {padding: 2px 8px; text-align: left}"
    ".results .number {text-align: right} .results caption {text-align: left}"
    ".results tr:nth-child(even) {background: #eee}"
)


class Table(NamedTuple):
    """A table whose cells have been formatted as text."""

    caption: str
    columns: list[list[str]]  # each with its heading first
    numeric: list[bool]
    label: str = ""  # for LaTeX's \label, after `tab:`


def as_plain_markup(text: str) -> str:
    """Escape what Markdown or reStructuredText would read as markup."""
    return re.sub(r"([\\`*\[\]<>|&$~]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", " ".join(text.split()))


def _markdown(table: Table) -> str:
    columns = []
    for column, right in zip(table.columns, table.numeric, strict=True):
        heading, *cells = map(as_plain_markup, column)
        width = min(max(4, *map(len, [heading, *cells])), _LONG_TEXT)
        padded = [f"{cell:{'>' if right else '<'}{width}}" for cell in (heading, *cells)]
        columns.append([padded[0], "-" * (width - 1) + (":" if right else "-"), *padded[1:]])
    lines = ["| " + " | ".join(row) + " |\n" for row in zip(*columns, strict=True)]
    # "Table:" makes it a caption for Pandoc, and keeps its start from being read as markup.
    return "".join(lines) + (
        f"\nTable: {as_plain_markup(table.caption)}\n" if table.caption else ""
    )


def _in_latex(text: str, numeric: bool = False) -> str:
    """Return a cell or caption as LaTeX, escaped, with numbers and symbols in math mode."""
    if numeric and (number := re.fullmatch(r"(-?[\d.]+)(?:e([-+]\d+))?", text)):
        return f"${number[1]}" + (rf" \times 10^{{{int(number[2])}}}$" if number[2] else "$")
    text = " ".join(text.split()).translate(str.maketrans(_LATEX | _GREEK))
    for symbol, typeset in _SYMBOLS.items():
        text = re.sub(rf"(?<!\w){re.escape(symbol)}", typeset.replace("\\", r"\\"), text)
    return text


def _latex(table: Table) -> str:
    """Return a `table` float for each page. One wider than the text is shrunk with graphicx."""
    column_spec = "".join(
        r"p{0.4\linewidth}" if max(map(len, column)) > _LONG_TEXT else "r" if right_aligned else "l"
        for column, right_aligned in zip(table.columns, table.numeric, strict=True)
    )
    rows = list(zip(*table.columns, strict=True)) or [()]
    header, *body = (" & ".join(map(_in_latex, row, table.numeric)) + r" \\" for row in rows)
    pages: list[list[str]] = [[]]
    height = 0
    for row, line in zip(rows[1:], body, strict=True):
        height += (row_height := 1 + max(map(len, row)) // _LONG_TEXT * 3 // 2)
        if height > _ROWS_ON_A_PAGE and pages[-1]:
            pages, height = [*pages, []], row_height
        pages[-1].append(line)
    lines = [r"% Needs \usepackage{graphicx}. Without booktabs its rules are plain ones."]
    lines += [rf"\providecommand{{\{rule}rule}}{{\hline}}" for rule in ("top", "mid", "bottom")]
    label = re.sub(r"[^\w.]", "_", table.label, flags=re.ASCII)
    for i, page in enumerate(pages):
        lines += [r"\begin{table}[htbp]", r"\centering"]
        lines += [r"\addtocounter{table}{-1}"] if i else []
        lines += [rf"\caption{{{'Continued.' if i else _in_latex(table.caption)}}}"]
        lines += [rf"\label{{tab:{label}}}"] * (i == 0) + [r"\smallskip"]
        lines += [r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"]
        lines += [rf"\begin{{tabular}}{{{column_spec}}}", r"\toprule", header, r"\midrule", *page]
        lines += [r"\bottomrule", r"\end{tabular}}", r"\end{table}"]
    return "\n".join([*lines, ""])


def _html(table: Table) -> str:
    lines = [f'<!DOCTYPE html><meta charset="utf-8"><style>{_STYLE}</style><table class="results">']
    lines.append(f"<caption>{html.escape(table.caption)}</caption>")
    for i, row in enumerate(zip(*table.columns, strict=True)):
        tag = "td" if i else "th"
        cells = (
            f"<{tag}{' class=number' * right}>{html.escape(cell)}</{tag}>"
            for cell, right in zip(row, table.numeric, strict=True)
        )
        lines.append(f"<tr>{''.join(cells)}</tr>")
    return "\n".join([*lines, "</table>", ""])


BY_SUFFIX = {".md": _markdown, ".tex": _latex, ".html": _html}
