"""The design that the folders show."""

from pathlib import Path

import pytest
from problems import ROOT

import hyperuq
from hyperuq.runtime.sources import imported_names, library_module

PACKAGE = Path(hyperuq.__file__).parent
# A part may import itself and those of the layers below it.
LAYERS = [
    {"errors"},
    {"registry", "runtime"},
    {"settings", "compiled"},
    {"models"},
    {"schemes", "chaos"},
    {"methods"},
    {"results"},
    {"problem"},
    {"plotting", "accuracy"},
    {"solver"},
    {"study"},
    {"cli"},
    {"__init__", "__main__"},
]
LAYER_OF = {part: i for i, parts in enumerate(LAYERS) for part in parts}


def imports():
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
        for name in imported_names(path.read_text(), ".".join(parts[:-1])):
            yield parts[1], path, name


def test_imports_point_down():
    for part, path, name in imports():
        if "." in name and library_module(name):
            other = name.split(".")[1]
            assert other == part or LAYER_OF[other] < LAYER_OF[part], f"{path} imports {name}"


def test_numerical_code_reads_no_file_and_draws_nothing():
    for part, path, name in imports():
        if part in ("models", "schemes", "chaos", "methods"):
            assert name.split(".")[0] not in ("matplotlib", "netCDF4", "xarray", "pathlib"), path


@pytest.mark.parametrize("top", [PACKAGE, ROOT / "tests"], ids=["library", "tests"])
def test_no_folder_is_a_heap(top):
    for folder in {path.parent for path in top.rglob("*.py")}:
        assert len(list(folder.glob("*.py"))) <= 13, folder
