"""The study in two dimensions: its plan, and its exhibits from a sweep's table."""

import json

import numpy as np
import pytest
from problems import ROOT
from studies import CASE, load_study

from hyperuq.io.plotting.style import line_of
from hyperuq.study.planning.studies import Studies
from hyperuq.study.reporting import figures
from hyperuq.study.reporting.convergence import grid_figure
from hyperuq.study.reporting.records import read_records, write_records
from hyperuq.study.reporting.tables import tabulate


def nodes_of(series):
    return {part: settings["method"]["nodes"] for part, settings in series.parts.items()}


def test_a_selection_of_orders_keeps_the_nodes_of_each(monkeypatch):
    monkeypatch.chdir(ROOT)
    picked = load_study([], {"case": "lattice_muscl", "order": "8,2,3", "cells": 14})
    collocation = picked.sweeps["lattice_muscl"].methods[1]
    assert nodes_of(collocation) == {"K2": 6, "K3": 10, "K8": 18}


def test_the_elements_of_the_quadrants_reference_end_at_every_cell_centre(monkeypatch):
    monkeypatch.chdir(ROOT)
    sweep = Studies().two_dimensions.sweeps["quadrants"]
    settings = sweep.references[0].settings
    low, high = (settings["uncertain"]["corner"][end] for end in ("low", "high"))
    ends = np.linspace(low, high, settings["method"]["elements"] + 1)
    for cells in sweep.grids:
        centres = (np.arange(cells) + 0.5) / cells
        inside = centres[(low < centres) & (centres < high)]
        assert np.abs(inside[:, None] - ends).min(axis=1).max() < 1e-12


@pytest.fixture
def exhibit(tmp_path):
    """Of a sweep whose CPU time is cells * order, and whose errors are 1 and 2 over that."""

    def described(section, **keys):
        config = {"cases": {"a": CASE}, "sweep": {"orders": [1, 2], "cells": [10, 40]}}
        config[section] = {"one": {"kind": "cost", "of": {"sweep": "a"}} | keys}
        (tmp_path / "mine.yaml").write_text(json.dumps(config))
        study = load_study([tmp_path / "mine.yaml"], {"results": str(tmp_path)})
        rows = [
            {"method": "hsg", "order": k, "cells": n, "status": "ok", "reference": reference}
            | {"field": "u"}
            | {"solve_seconds": n * k, "mean_l1": size / (n * k), "std_l1": 2 * size / (n * k)}
            for k in (1, 2)
            for n in (10, 40)
            for reference, size in (("collocation", 1), ("monte_carlo", 7))
        ]
        write_records(rows, tmp_path / "sweeps/a/errors.csv")
        return study.exhibit(getattr(study.config, section)["one"])

    return described


@pytest.mark.parametrize(
    ("keys", "grids"),
    [
        ({}, [40]),
        ({"every_grid": True}, [10, 40]),
        ({"every_grid": True, "of": {"sweep": "a", "cells": 10}}, [10]),
    ],
)
def test_a_table_of_costs_has_the_grids_asked_for(exhibit, tmp_path, keys, grids):
    tabulate(exhibit("tables", **keys), [tmp_path / "table.csv"])
    rows = read_records(tmp_path / "table.csv")
    assert [(row["cells"], row["quantity"], row["K=2"]) for row in rows] == [
        (n, *pair)
        for n in grids
        for pair in (("solve_seconds", 2 * n), ("mean_l1", 0.5 / n), ("std_l1", 1 / n))
    ]


def test_a_figure_of_costs_joins_the_orders_but_not_the_grids(exhibit, monkeypatch):
    drawn = []
    monkeypatch.setattr(figures, "save", lambda figure, _: drawn.append(figure))
    figures.plot_figure(exhibit("figures", every_grid=True), [])
    for axes, size in zip(drawn[0].axes, (1, 2), strict=True):
        assert [line.get_xydata().tolist() for line in axes.lines] == [
            [[seconds, size / seconds] for seconds in (n, 2 * n)] for n in (10, 40)
        ]


def test_labels_that_share_a_style_are_drawn_apart():
    labels = ["16_samples", "128_samples"]
    assert len({line_of(label)["color"] for label in labels}) == 1
    row = {"sweep": "a", "field": "u", "order": None, "cells": 8, "status": "ok", "mean_l1": 1}
    panel = {"sweep": "a", "case": "a", "title": "a", "varied": []}
    lines = grid_figure([row | {"method": label} for label in labels], panel).axes[0].lines
    assert len({line.get_color() for line in lines}) == 2
