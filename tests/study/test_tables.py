"""Tables as they are printed, and the scorecard's verdicts."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from problems import ROOT
from studies import load_study

from hyperuq.io.plotting.style import title_of
from hyperuq.study.paper.scorecard import count_verdicts, score
from hyperuq.study.reporting.formats import NAMES, write_table
from hyperuq.study.reporting.records import read_records, write_records
from hyperuq.study.reporting.tables import tabulate

RESOURCES = [
    ROOT / f"workflow/resources/{n}.csv" for n in ("published-values", "known-differences")
]


@pytest.fixture
def paths(tmp_path):
    return [tmp_path / f"table.{suffix}" for suffix in ("csv", "md", "tex", "html")]


def test_text_stays_text_in_every_format(paths):
    text = 'a_b|<i>, "100%" $x$'
    rows = [{"case": text, "error": 0.5, "missing": None}]
    write_table(rows, paths, caption=text)
    assert read_records(paths[0]) == rows
    markdown, latex, page = (path.read_text() for path in paths[1:])
    assert markdown.count(r'a_b\|\<i\>, "100%" \$x\$') == 2
    assert latex.count(r'a\_b\textbar{}\textless{}i\textgreater{}, "100\%" \$x\$') == 2
    assert page.count("a_b|&lt;i&gt;") == 2


def test_a_table_of_errors_is_fit_for_a_paper(tmp_path, paths):
    run = {"method": "hsg", "cells": 50, "reference": "monte_carlo", "status": "ok", "field": "u"}
    run |= {"mean_linf": 0.5, "std_l1": 0.25, "std_linf": 0.125}
    rows = [run | {"order": 1, "mean_l1": 0.0123456}, run | {"order": 8, "mean_l1": 8.1234e-9}]
    write_records(rows, tmp_path / "sweep.csv")
    panel = {"sweep": "a", "case": "a", "field": "u", "cells": 50, "reference": "monte_carlo"}
    panel |= {"remarks": ["cells 50 in place of 60"], "files": {"table": tmp_path / "sweep.csv"}}
    table = {"kind": "errors", "decimals": None, "caption": "Errors.", "panels": [panel]}
    tabulate(table, paths)
    markdown, latex = paths[1].read_text(), paths[2].read_text()
    assert "| L¹ error of μ | 1.23e-02 | 8.12e-09 |" in markdown and "-------: |" in markdown
    assert r"$L^1$ error of $\mu$ & $1.23 \times 10^{-2}$ & $8.12 \times 10^{-9}$" in latex
    assert r"\begin{tabular}{lrr}" in latex and latex.isascii()
    caption = (
        "With cells 50 in place of 60. Case: a. Cells: 50. Method: hSG. Reference: Monte Carlo."
    )
    assert caption in markdown and caption in latex
    assert r"\label{tab:table}" in latex and "\n\\midrule\n" in latex
    assert read_records(paths[0])[0]["K=8"] == 8.1234e-9
    tabulate(table | {"decimals": 4}, paths)
    assert "| 0.0123 | 0.0000 |" in paths[1].read_text()


def test_counts_from_a_dataset_are_aligned_as_numbers(paths):
    write_table([{"steps": np.int64(44)}], paths)
    assert paths[1].read_text() == "| steps |\n| ----: |\n|    44 |\n"


def test_tables_and_figures_name_the_methods_alike():
    assert {name: title_of(name) for name in NAMES} == NAMES


def test_verdicts_follow_from_the_computed_numbers(tmp_path):
    limiter = {"limited_percent": 7.998, "theta_max": 0.56472, "theta_max_after_start": 0.5}
    errors = {"mean_l1": 0.018, "mean_linf": 0.5, "std_l1": None, "std_linf": None}
    errors |= {"samples": 1000, "noise_l1": 0.03, "noise_linf": 0.2, "message": "it stalled"}
    swept = {
        (1, "plane_source"): [limiter | {"order": 1}],
        (2, "plane_source"): [errors | {"order": 1}, errors | {"order": 7, "mean_l1": 0}],
        (3, "shock"): [limiter | {"order": 9, "theta_max_after_start": 0.0224}],
    }
    common, tables = {"cells": 500, "reference": "monte_carlo"}, []
    for (number, case), rows in swept.items():
        write_records([common | {"method": "hsg"} | row for row in rows], tmp_path / str(number))
        panel = {"case": case, "as_asked": True, "files": {"table": tmp_path / str(number)}}
        tables.append({"published": number, "panels": [common | panel]})
    score(tables, *RESOURCES, [tmp_path / "card.csv"])
    card = read_records(tmp_path / "card.csv")
    assert list(card[0])[-4:] == ["published", "computed", "tolerance", "verdict"]
    verdicts = {
        (row["table"], row["quantity"], row["order"]): row["verdict"]
        for row in card
        if row["method"] == "hsg" and row["case"] != "sod"
    }
    assert verdicts[1, "theta_max", 1] == "equal to the printed digits"
    assert verdicts[1, "limited_percent", 1] == "close: within 0.006"
    assert verdicts[1, "theta_max_after_start", 1] == "differs: no known reason"
    assert verdicts[2, "mean_l1", 1] == "within the paper's sampling noise"
    assert verdicts[2, "mean_l1", 7] == "below the paper's sampling noise, so not testable"
    assert verdicts[2, "mean_linf", 7] == "differs: no known reason"
    assert verdicts[2, "std_l1", 1] == "differs: it stalled"
    assert "K = 8" in verdicts[3, "theta_max_after_start", 9]
    assert count_verdicts(tmp_path / "card.csv") == (
        "equal to the printed digits: 1; close: 1; within the paper's sampling noise: 1; "
        "below the paper's sampling noise, so not testable: 1; differs: 10; "
        "not run at the paper's size: 127"
    )


def test_the_published_sweeps_give_the_verdicts_that_the_docs_state(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    tables = replace(load_study(), folder=ROOT / "results/published").published_tables()
    score(tables, *RESOURCES, [tmp_path / "card.csv"])
    counts = Counter(row["verdict"].split(":")[0] for row in read_records(tmp_path / "card.csv"))
    rows = re.findall(r"^\| (.*?) \| (\d+) \|", (ROOT / "docs/reproduction.md").read_text(), re.M)
    assert counts == {verdict: int(count) for verdict, count in rows} and counts.total() == 141
