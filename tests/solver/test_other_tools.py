"""The examples in which other tools call the solver, at small sizes."""

import runpy
import threading

import numpy as np
import pytest
import umbridge
from problems import ROOT

import hyperuq

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def example(name):
    return runpy.run_path(str(ROOT / "examples" / name))


def test_calibration_finds_a_known_roughness_and_predicts_each_gauge(tmp_path):
    tools = example("calibration.py")
    runs = tools["depths_at"](np.linspace(0.005, 0.03, 11), 152)
    true, low, high = tools["trials"](runs, 3, 228)
    assert (abs((low + high) / 2 - true) < high - low).all() and (high - low < 0.0125).all()

    truth, records = runs.depth_gauge.isel(sample=4), {}
    for gauge in ("G4", "G20"):
        rows = zip(truth.gauge_time.values, truth.sel(gauge=gauge).values, strict=True)
        lines = ["X,Y", *(f"{time},{depth},," for time, depth in rows), ",,,"]
        (path := tmp_path / f"{gauge}.csv").write_text("\n".join(lines), "utf-8-sig")
        records[gauge] = tools["read_record"](path)
    figure = tools["leave_one_out"](runs, records)
    median, measured = (line.get_ydata() for line in figure.axes[-1].lines)
    assert abs(median - measured).mean() < 0.02


def test_a_levee_raises_the_crest_of_every_flood():
    tools = example("two_designs.py")
    points = tools["floods"](2)
    rise, error = tools["rise_of_crest"](points, {"scheme.cells": [16, 20]})
    assert (rise > 0.1).all() and (error > 0).all()
    same, _ = tools["rise_of_crest"](points, {"scheme.cells": [8, 12], "uncertain.height": 0})
    assert not same.any()


def test_salib_finds_our_sobol_indices():
    table = example("salib_indices.py")["indices"](128, 30)
    np.testing.assert_allclose(table.S1, table.hyperuq_first, atol=0.05)
    np.testing.assert_allclose(table.ST, table.hyperuq_total, atol=0.05)


def test_the_umbridge_client_gets_the_runs_from_this_machine_only(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    problem = tmp_path / "sod.yaml"
    text = (ROOT / "examples/sod.yaml").read_text().replace("accuracy: 0.02", "scheme: {cells: 20}")
    problem.write_text(text.replace("0.125", "0.125 + 0.01*xi"))
    arguments = [str(problem), "density", "pressure", "--port", "0"]
    with example("umbridge_server.py")["from_arguments"](arguments) as server:
        host, port = server.server_address
        assert host == "127.0.0.1"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            client = umbridge.HTTPModel(f"http://{host}:{port}", "forward")
            assert (client.get_input_sizes(), client.get_output_sizes()) == ([1], [20, 20])
            run = hyperuq.forward_model(problem)([0.5])
            assert client([[0.5]]) == [run[k].values.ravel().tolist() for k in arguments[1:3]]
            with pytest.raises(Exception, match="not admissible"):
                client([[-13.0]])
            with pytest.raises(Exception, match="expected an array"):
                client([[1.0, 2.0]])
        finally:
            server.shutdown()
