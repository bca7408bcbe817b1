"""What `hyperuq run` says while it runs, and what it keeps when it is stopped."""

import json
import os
import pty
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from commands import hyperuq_command
from problems import ROOT, riemann, warnings_of

import hyperuq
from hyperuq.io.cli import display

SOD = ROOT / "examples/sod.yaml"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def interrupted_at(text, *options):
    """Run on a terminal, and press Ctrl-C once it shows this text."""
    screen, terminal = pty.openpty()
    command = [sys.executable, "-m", "hyperuq", "run", SOD, *options]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "300"}
    with subprocess.Popen(command, stderr=terminal, env=environment) as run:
        os.close(terminal)
        shown = b""
        while text not in shown:
            shown += os.read(screen, 4096)
        run.send_signal(signal.SIGINT)
        assert run.wait(60) == 130
    os.close(screen)
    return shown


def test_a_long_run_shows_its_progress_points_to_a_study_and_stops_at_ctrl_c(tmp_path):
    shown = interrupted_at(b"remaining", "--set", "method={name: monte_carlo, samples: 1e8}")
    assert b"hyperuq init FOLDER --problem" in shown and not list(tmp_path.iterdir())


@pytest.mark.parametrize("older", [False, True])
def test_ctrl_c_keeps_the_best_stage_of_a_search_and_an_older_result(tmp_path, older):
    if older:
        (tmp_path / "sod.nc").write_text("older")
    interrupted_at(b"remaining", "--set", "accuracy=1e-4")
    kept = hyperuq.open_result("sod.unfinished.nc" if older else "sod.nc")
    assert kept.search_unfinished and "search is unfinished" in warnings_of(kept)
    assert kept.sizes["x"] > 64 and "error_estimate" in kept
    assert not older or (tmp_path / "sod.nc").read_text() == "older"


def test_a_search_that_ends_leaves_its_result_alone(tmp_path, capsys):
    (tmp_path / "sod.nc").write_text("older")
    assert hyperuq_command("run", SOD, "--set", "accuracy=0.05") == 0
    result, printed = hyperuq.open_result("sod.nc"), capsys.readouterr()
    assert printed.err.count("estimated error") > 1 and "note:" not in printed.out + printed.err
    assert f"{result.total_seconds:.3g} s of CPU time with the search" in printed.out
    assert os.listdir() == ["sod.nc"] and "search_unfinished" not in result.attrs  # noqa: PTH208


@pytest.mark.parametrize(
    ("keys", "suggested"),
    [({}, True), ({"scheme": {"cells": 20}}, True), ({"method": "hsg"}, False)],
)
def test_the_defaults_come_with_a_suggestion(capsys, keys, suggested):
    Path("p.yaml").write_text(json.dumps(riemann("burgers", [1], [0], 0.2, 0.1) | keys))
    assert hyperuq_command("run", "p.yaml") == 0
    assert ("add `accuracy: 0.05`" in capsys.readouterr().out) == suggested


def test_the_time_left_is_that_of_the_piece_in_hand(monkeypatch, capsys):
    clock, shown = SimpleNamespace(now=0), []
    monkeypatch.setattr(display, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(display.Display, "_show", lambda _, fraction, left: shown.append(left))
    screen = display.Display(Path("my river.yaml"), Path("out.nc"), quiet=False)

    def left_at(now, fraction):
        clock.now = now
        screen.progress(fraction)
        return shown[-1]

    screen.begin("a stage", 2.5)
    assert [left_at(*pair) for pair in ((30, 0), (40, 0.1), (50, 0.2), (130, 1))] == [
        *("a first run compiles", ""),
        *("80 s remaining", "finishing"),
    ]
    assert not capsys.readouterr().err
    screen.begin("the next", 2.5)
    assert [left_at(131, 0.01), left_at(161, 0.11)] == ["", "4 min remaining"]
    note = capsys.readouterr().err
    assert "may take 15 min" in note and "--problem 'my river.yaml'" in note
