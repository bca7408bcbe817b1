"""The design that the folders show; see docs/architecture.md."""

import re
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
    {"study"},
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


def test_only_shallow_water_computes_with_a_bed():
    code = re.compile(
        r"\b(on_bed|bed_of)\b|[\"'](bed|manning|shallow_water)[\"']|\.(bed|manning)\b"
    )
    knowing = {path.parent.name for path in PACKAGE.rglob("*.py") if code.search(path.read_text())}
    assert knowing - {"released"} == {"shallow_water", "plotting"}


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
