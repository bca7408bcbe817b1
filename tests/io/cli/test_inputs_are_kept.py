"""No command writes over a file that it reads."""

import json
import os
from pathlib import Path

import netCDF4
import pytest
from commands import hyperuq_command
from problems import riemann

PROBLEM = riemann("burgers", ["f(x)"], [0], 0.01, 0.1) | {
    "data": {"f": "tables/b.csv"},
    "plugins": ["mine.py"],
    "scheme": {"cells": 4},
    "method": {"name": "collocation", "nodes": 2},
    "estimate_error": False,
    "gauges": {"g": 0.5},
}
FILES = {
    "p.yaml": json.dumps(PROBLEM),
    "tables/b.csv": "0,1\n1,2\n",
    "c.csv": "0,1\n1,3\n",
    "mine.py": "import kept_helper, importlib\nimportlib.import_module('kept_' + 'by_name')\n",
    "kept_helper.py": "def later():\n    from kept_package import inner\n",
    "kept_by_name.py": "",
    "kept_package/__init__.py": "",
    "kept_package/inner.py": "from . import innermost\n",
    "kept_package/innermost.py": "",
}


@pytest.fixture(autouse=True)
def refused(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)

    def check(*arguments):
        before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
        assert hyperuq_command(*arguments) == 2
        assert "is also an input" in capsys.readouterr().err
        assert all(path.read_bytes() == content for path, content in before.items())

    return check


def test_a_run_refuses_each_of_its_files_by_any_path(refused):
    for i, name in enumerate(FILES.keys() - {"c.csv"}):
        os.link(name, f"hard{i}.nc")
        Path(f"soft{i}.nc").symlink_to(name)
        for output in (name, f"hard{i}.nc", f"soft{i}.nc", f"missing/../{name}"):
            refused("run", "p.yaml", "-o", output)


@pytest.mark.parametrize("change", ["data.f=c.csv", "data.f.file=c.csv", "data={f: c.csv}"])
def test_also_those_that_an_override_names_or_replaces(refused, change):
    for output in ("c.csv", "tables/b.csv", "kept_helper.py"):
        refused("run", "p.yaml", "--set", change, "--set", "plugins=[]", "-o", output)


def test_the_default_output_may_be_the_bed(refused):
    with netCDF4.Dataset("p.nc", "w") as file:
        for axis in "xy":
            file.createDimension(axis, 2)
            file.createVariable(axis, float, axis)[:] = 0, 1
        file.createVariable("z", float, ("y", "x"))[:] = 1
    refused("run", "p.yaml", "--set", "data.bed=p.nc")


def test_a_dataset_keeps_its_tables_and_a_plot_its_measurements(refused):
    for _ in range(2):  # a result may replace an earlier one
        assert hyperuq_command("run", "p.yaml", "-o", "out/a.nc") == 0
        assert hyperuq_command("run", "out/a.nc", "-o", "again.nc") == 0
    os.link("tables/b.csv", "linked.png")
    for output in ("tables/b.csv", "linked.png", "mine.py"):
        refused("run", "out/a.nc", "-o", output)
    twice = ("--measured", "g=tables/b.csv", "--measured", "g=c.csv")
    refused("plot", "out/a.nc", *twice, "-o", "linked.png")
