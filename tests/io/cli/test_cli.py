import re
import runpy
import subprocess
import sys
from io import BytesIO
from pathlib import Path

import pytest
from commands import hyperuq_command
from matplotlib.image import imread
from problems import ROOT

import hyperuq
from hyperuq.io.problem.reading import read_yaml

EXAMPLES = ROOT / "examples"
SOD = EXAMPLES / "sod.yaml"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "hyperuq", "run", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--output" in done.stdout and "numba" not in done.stderr and "numpy" not in done.stderr


def test_run_plot_and_compare(tmp_path, capsys):
    assert (
        hyperuq_command("run", SOD, "-s", "method.record_theta=true", "-s", "scheme.cells=50") == 0
    )
    assert "euler solved by hsg on 50 cells" in capsys.readouterr().out
    assert hyperuq_command("run", SOD, "--set", "method=exact", "-o", "a $b$.nc", "-q") == 0
    assert hyperuq_command("compare", "sod.nc", "-r", "a $b$.nc", "--field", "pressure") == 0
    header, row = map(str.split, capsys.readouterr().out.splitlines())
    expected = hyperuq.compare(*map(hyperuq.open_result, ("sod.nc", "a $b$.nc")))
    assert float(row[header.index("std_l1")]) == pytest.approx(expected.std_l1.pressure, rel=1e-3)
    assert hyperuq_command("plot", "sod.nc", "a $b$.nc", "-o", "both.svg") == 0
    assert "a $b$" in (tmp_path / "both.svg").read_text()


def test_a_breakdown_exits_with_1_and_keeps_the_older_result(tmp_path, capsys):
    (tmp_path / "sod.nc").write_text("older")
    assert hyperuq_command("run", SOD, "--set", "method.name=sg") == 1
    assert "leaves the admissible set" in capsys.readouterr().err
    assert (tmp_path / "sod.nc").read_text() == "older"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "missing.yaml"], "cannot be read"),
        (["run", SOD, "-o", SOD], "is also an input"),
        (["run", SOD, "-o", "."], "not a regular file"),
        (["run", SOD, "--set", "order"], "expected key=value"),
        (["plot", SOD], "not a NetCDF file"),
        (["plot", ROOT / "tests/data/format_1.nc", "--field", "densty"], "did you mean 'density'"),
        (["plot", ROOT / "tests/data/format_1.nc", "--time", "7"], "no output at time 7"),
        (["compare", ROOT / "tests/data/format_1.nc"], "and a reference"),
    ],
)
def test_bad_arguments(tmp_path, capsys, arguments, message):
    assert hyperuq_command(*arguments) == 2
    assert message in capsys.readouterr().err and not list(tmp_path.iterdir())


def test_init_does_not_overwrite_an_edit(tmp_path, capsys):
    assert hyperuq_command("init", "study") == hyperuq_command("init", "study") == 0
    (tmp_path / "study/config.yaml").write_text("mine")
    assert hyperuq_command("init", "study") == 2
    assert (tmp_path / "study/config.yaml").read_text() == "mine"


def test_example_dam_break():
    result = hyperuq.solve(hyperuq.load_problem(EXAMPLES / "dam_break.yaml")).isel(time=-1)
    total = result.depth_sobol_total.sel(input="reservoir")
    assert total[0] == pytest.approx(1) and total[-1] == pytest.approx(0, abs=1e-6)
    # That of the river, where no wave has come. Nested nodes are not exact for a beta input.
    assert result.depth_std[-1] == pytest.approx(0.2, rel=2e-4)


def test_example_session(tmp_path):
    session = runpy.run_path(str(EXAMPLES / "session.py"))
    assert hyperuq.compare(session["result"], session["exact"]).mean_l1.density < 4e-3
    assert (tmp_path / "session.png").stat().st_size > 10_000


def test_every_example_starts_from_an_accuracy():
    problems = [read_yaml(path) for path in EXAMPLES.glob("*.yaml") if "study" not in path.stem]
    assert len(problems) > 10 and all(next(iter(keys)) == "accuracy" for keys in problems)


def test_a_notebook_can_show_a_plot():
    figure = hyperuq.plot(hyperuq.open_result(ROOT / "tests/data/format_1.nc"))
    assert imread(BytesIO(figure._repr_png_())).std() > 0.01


def test_a_run_says_what_it_read_and_a_dry_run_solves_nothing(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("q.csv").write_text(
        "Time (GMT),n,Q (m3/s)\n2020-01-01 00:00,7,1.5\n2020-01-02 00:00,7,2\n"
    )
    Path("p.yaml").write_text(
        "{model: burgers, domain: [0, 1], start_time: 2020-01-01 00:00Z, final_time: 0.1,"
        " data: {q: {file: q.csv, columns: [1, Q]}}, initial: {u: q(x)}, method: collocation}"
    )
    line = (
        "read q from q.csv: columns 1 Time (GMT), 3 Q (m3/s); 2 rows; first 1.5 at 2020-01-01 "
        "00:00:00+00:00 and last 2 at 2020-01-02 00:00:00+00:00; unit m3/s; time zone UTC\n"
    )
    costs = []
    with monkeypatch.context() as patch:
        patch.setattr("hyperuq.io.solving.compute", None)
        for cells in (10**6, 2 * 10**6):
            assert hyperuq_command("run", "p.yaml", "--dry-run", "-s", f"scheme.cells={cells}") == 0
            said = capsys.readouterr().out
            assert said.startswith(line) and f"cells: {cells}" in said
            costs += re.findall(r"expected CPU time.* about (\d+) min", said)
    assert int(costs[1]) / int(costs[0]) == pytest.approx(4, rel=0.2) and not Path("p.nc").exists()
    assert hyperuq_command("run", "p.yaml") == 0
    assert capsys.readouterr().out.startswith(line)


def test_the_summary_says_whether_the_result_is_extrapolated(capsys):
    changes = ("method=collocation", "method.nodes=40", "scheme=muscl", "scheme.cells=200")
    command = ["run", SOD, *(word for change in changes for word in ("-s", change))]
    for extrapolate in (True, False):
        assert hyperuq_command(*command, "-s", f"extrapolate={extrapolate}") == 0
        assert ("extrapolated over three grids" in capsys.readouterr().out) == extrapolate
