"""The design that the folders show; see docs/architecture.md."""

import json
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest
from problems import ROOT

import hyperuq
from hyperuq.jit.sources import imported_names, library_module

PACKAGE = Path(hyperuq.__file__).parent
# A part may import itself and those of the layers below it.
LAYERS = [
    {"errors"},
    {"jit"},
    {"core"},
    {"registry"},
    {"settings", "outputs"},
    {"flows", "uq"},
    {"solver"},
    {"io"},
    {"study", "flood"},
    {"cli"},
    {"__init__", "__main__"},
]
LAYER_OF = {part: i for i, parts in enumerate(LAYERS) for part in parts}


def imports(*parts):
    for path in PACKAGE.rglob("*.py"):
        place = path.relative_to(PACKAGE.parent).with_suffix("").parts
        if place[1] in parts:
            for name in imported_names(path.read_text(), ".".join(place[:-1])):
                yield path, name


def own_imports(part):
    return {name for _, name in imports(part) if "." in name and library_module(name)}


def test_every_part_has_its_layer():
    parts = {path.relative_to(PACKAGE).with_suffix("").parts[0] for path in PACKAGE.rglob("*.py")}
    assert parts == LAYER_OF.keys()


@pytest.mark.parametrize("part", sorted(LAYER_OF))
def test_imports_point_down(part):
    for name in own_imports(part):
        other = name.split(".")[1]
        assert other == part or LAYER_OF[other] < LAYER_OF[part], name


def test_the_core_is_closed():
    assert {name.split(".")[1] for name in own_imports("core")} == {"core", "jit", "errors"}


def test_statistics_see_no_model_scheme_or_grid():
    assert {name for name in own_imports("uq") if ".core" in name} == {"hyperuq.core.basis"}


def test_numerical_code_reads_no_file_and_draws_nothing():
    for path, name in imports("core", "flows", "uq", "solver"):
        assert name.split(".")[0] not in ("matplotlib", "netCDF4", "xarray", "pathlib"), path


RUN_AND_LIST_MODULES = """
import json, sys
import hyperuq

hyperuq.solve(hyperuq.load_problem(sys.argv[1], json.loads(sys.argv[2])))
print(*(name for name in sys.modules if name.startswith("hyperuq.flood")))
"""


def flood_modules_of(example, changes):
    command = [sys.executable, "-c", RUN_AND_LIST_MODULES, ROOT / "examples" / example]
    return subprocess.check_output([*command, json.dumps(changes)], text=True).split()


def test_euler_loads_nothing_of_floods(tmp_path):
    (table := tmp_path / "level.csv").write_text("x,level\n-9,1\n9,2\n")
    changes = {"accuracy": None, "estimate_error": False, "scheme.cells": 20, "method": "hsg"}
    changes |= {"data": {"level": str(table)}, "initial.density": "level(x)"}
    assert flood_modules_of("sod.yaml", changes) == []


def test_nothing_imports_floods_but_by_name():
    for path, name in imports(*LAYER_OF.keys() - {"flood"}):
        assert not name.startswith("hyperuq.flood"), path


@pytest.mark.slow
@pytest.mark.parametrize("model", ["euler", "m1", "shallow_water"])
def test_only_shallow_water_loads_floods_with_walls_and_an_estimate(model):
    fields = {
        "euler": {"density": "2 + x*y", "velocity_x": 0, "velocity_y": 0, "pressure": "2 + x"},
        "m1": {"density": "2 + x*y", "flux_x": 0, "flux_y": 0},
        "shallow_water": {"depth": "2 + x*y", "velocity_x": 0, "velocity_y": 0},
    }
    changes = {"model": model, "initial": fields[model], "domain": {"x": [0, 1], "y": [0, 1]}}
    changes |= {"walls": "x + y < 0.3", "accuracy": None, "estimate_error": True}
    changes |= {"scheme": {"name": "rusanov", "cells": 24}, "method": "collocation"}
    assert bool(flood_modules_of("sod.yaml", changes)) == (model == "shallow_water")


def test_the_functions_that_the_architecture_names_exist():
    rows = re.findall(
        r"`([\w/]+\.py)`: ((?:`[\w.]+`(?:, )?)+)", (ROOT / "docs/architecture.md").read_text()
    )
    assert len(rows) > 15
    for file, names in rows:
        for name in re.findall(r"(\w+)`", names):
            assert re.search(rf"(def|class) {name}\b", (PACKAGE / file).read_text()), (file, name)


def test_no_modules_import_each_other_in_a_circle():
    graph = {}
    for path, name in imports(*(part for part in LAYER_OF if "__" not in part)):
        module = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
        graph.setdefault(module.removesuffix(".__init__"), set()).add(name)
    TopologicalSorter({module: names - {module} for module, names in graph.items()}).prepare()
