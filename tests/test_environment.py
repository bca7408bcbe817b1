import runpy
import tomllib

from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name
from problems import ROOT
from rattler import MatchSpec

import hyperuq
from hyperuq.problem.reading import read_yaml
from hyperuq.study.template import copy_workflow

TOOL = runpy.run_path(str(ROOT / "tools/write_generated.py"))
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def test_generated_files_are_up_to_date():
    for name, text in TOOL["generated"]().items():
        assert (ROOT / name).read_text() == text, "run: make generated"


def test_the_lock_file_satisfies_the_project_and_names_no_address():
    versions, extras = TOOL["locked_versions"](), PROJECT["optional-dependencies"].values()
    for wanted in map(
        Requirement, PROJECT["dependencies"] + [one for more in extras for one in more]
    ):
        assert versions[canonicalize_name(wanted.name)] in wanted.specifier
    assert "/" not in (ROOT / "requirements.lock").read_text()
    assert PROJECT["version"] == hyperuq.__version__ == read_yaml(ROOT / "CITATION.cff")["version"]


def test_conda_gets_every_dependency_in_its_range_and_hyperuq_itself(tmp_path):
    *lines, itself = read_yaml(ROOT / "environment.yml")["dependencies"]
    specs = {spec.name.normalized: spec for spec in (MatchSpec(s, strict=True) for s in lines)}
    assert itself == {"pip": ["--editable ."]} and "snakemake" not in specs
    assert len(specs) == len(PROJECT["dependencies"]) + len(["python", "pip"])
    for wanted in map(Requirement, PROJECT["dependencies"]):
        spec = specs[TOOL["CONDA_NAMES"].get(wanted.name, wanted.name)]
        assert SpecifierSet(spec.version) == wanted.specifier
    copy_workflow(tmp_path)
    assert read_yaml(tmp_path / "environment.yml")["dependencies"] == lines
