"""A run that is merged from chunks is the run of a single job."""

import json
from pathlib import Path

import numpy as np
import pytest
from studies import CASE, load_study

import hyperuq
from hyperuq.io.results.storage import read
from hyperuq.solver import simulator
from hyperuq.study.jobs import stored_runs
from hyperuq.study.jobs.chunks import solve_chunk
from hyperuq.study.jobs.merging import merge_samples
from hyperuq.study.jobs.runs import attempt, on_grid, solve_grids

WISHES = CASE | {
    "uncertain": {"xi": "uniform", "level": {"distribution": "uniform", "low": 1, "high": 2}},
    "initial": {"u": "where(x < 0.5 + 0.1*xi, level, 0)"},
    "output_times": [0.05],
    "quantiles": [0.001, 0.5],
    "exceedance": {"u": [0.5]},
}


def planned(folder, case, method, **sweep):
    sweep = {"methods": method, "cells": 16, "references": [], "samples": 0, "chunk": 10} | sweep
    (folder / "mine.yaml").write_text(json.dumps({"cases": {"a": case}, "sweep": sweep}))
    return load_study([folder / "mine.yaml"], {"results": str(folder)}).sweeps["a"].methods[0]


def merged(series):
    for name in series.chunks(""):
        job = series.chunk_job(name)
        solve_chunk(hyperuq.load_problem(job["settings"]), job, series.chunk_path(name), 2)
    return [series.chunk_path(name) for name in series.chunks("")]


@pytest.mark.parametrize(
    ("method", "more"),
    [
        ({"name": "collocation", "nodes": 5}, {"sobol": True}),
        ({"name": "quasi_monte_carlo", "samples": 22, "replicates": 3}, {"sobol": True}),
        ({"name": "monte_carlo", "samples": 25}, {}),
    ],
)
def test_chunks_give_all_of_a_single_run(tmp_path, monkeypatch, method, more):
    monkeypatch.setattr(simulator, "_BATCH_CELLS", 200)
    series = planned(tmp_path, WISHES | more, method)
    settings, chunks = on_grid(series.settings, 16), merged(series)
    single = attempt(settings)
    assert len(chunks) >= 3 and "u_quantile" in single.variables
    monkeypatch.setattr(stored_runs, "run_samples", None)  # nothing is left to solve
    joined = attempt(settings, 1, chunks)
    np.testing.assert_equal(joined.variables, single.variables)
    assert joined.attrs | {"solve_seconds": 0} == single.attrs | {"solve_seconds": 0}


def test_an_error_estimate_does_not_take_the_chunks_for_its_own_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(simulator, "_BATCH_CELLS", 100)
    series = planned(tmp_path, CASE | {"estimate_error": True}, "collocation")
    settings = on_grid(series.settings, 16)
    joined = attempt(settings, 1, merged(series))
    assert "error_estimate" in joined.variables
    np.testing.assert_equal(joined.variables, attempt(settings).variables)


def test_chunks_that_would_fill_the_disk_are_one_job(tmp_path, capsys):
    method = {"name": "quasi_monte_carlo", "samples": 10**6}
    assert planned(tmp_path, CASE, method, chunk=10**5).chunks("")
    assert not planned(tmp_path, CASE, method, chunk=10**5, chunk_gigabytes=0.1).chunks("")
    assert "is one job, as its chunks need chunk_gigabytes: 0.128" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("plane", "sweep"),
    [
        (False, {"cells": 6, "samples": 21}),
        (True, {"cells": 6, "chunk": 600}),
        (True, {"cells": [[6, 4], [4, 4]], "samples": 21}),
    ],
)
def test_the_reference_of_samples_is_that_of_a_single_run(tmp_path, plane, sweep):
    case = CASE | {"output_times": [0.05], "initial": {"u": "where(x < 0.5 + 0.4*xi, 1, 0)"}}
    case |= {"domain": {"x": [0, 1], "y": [0, 0.5]}} if plane else {}
    config = {"cases": {"a": case}, "sweep": {"references": [], "chunk": 10} | sweep}
    (tmp_path / "mine.yaml").write_text(json.dumps(config))
    found = load_study([tmp_path / "mine.yaml"], {"results": str(tmp_path)}).sweeps["a"]
    chunks, reference, paths = found.chunks, found.references[-1], []
    for part in chunks.parts:
        paths += (outputs := [chunks.path(cells, part) for cells in chunks.grids])
        solve_grids(chunks.job(part), outputs, 1)
    merge_samples(reference.settings, paths, reference.outputs())
    for cells in reference.grids:
        single = attempt(on_grid(reference.settings, cells))
        joined = read(Path(reference.path(cells)))
        assert joined.attrs.get("warnings") == single.attrs.get("warnings")
        for name in ("u_mean", "u_std", "u_stderr"):
            np.testing.assert_array_equal(joined.values(name), single.values(name))
