import json
import os
import runpy
import sys
import tomllib
from pathlib import Path
from types import SimpleNamespace

import pytest
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name
from problems import ROOT
from rattler import MatchSpec, Version, VersionSpec
from snakemake.settings.types import DeploymentMethod, DeploymentSettings

import hyperuq
from hyperuq.io.problem.reading import read_yaml
from hyperuq.study import template
from hyperuq.study.jobs.environment import conda_directive, environment_hash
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


def conda_and_pip(path):
    environment = read_yaml(path)
    *specs, more = environment["dependencies"]
    *by_pip, itself = more["pip"]
    assert environment["channels"] == ["conda-forge"]
    by_conda = {spec.name.normalized: spec for spec in (MatchSpec(s) for s in specs)}
    return by_conda, {one.name: one.specifier for one in map(Requirement, by_pip)}, itself


def test_conda_gets_every_dependency_in_its_range_and_hyperuq_itself():
    by_conda, by_pip, itself = conda_and_pip(ROOT / "environment.yml")
    assert itself == "--editable ." and set(by_pip) == set(TOOL["FROM_PYPI"])
    for wanted in map(Requirement, PROJECT["dependencies"]):
        name = TOOL["CONDA_NAMES"].get(wanted.name, wanted.name)
        assert (by_pip.get(name) or SpecifierSet(by_conda[name].version)) == wanted.specifier


def test_the_conda_lock_satisfies_the_environment_and_names_no_address():
    """If not: make conda-lock"""
    locked, pinned, itself = conda_and_pip(ROOT / "environment.lock.yml")
    by_conda, by_pip, _ = conda_and_pip(ROOT / "environment.yml")
    assert itself == "--editable ." and "/" not in (ROOT / "environment.lock.yml").read_text()
    assert all(spec.build and spec.version.startswith("==") for spec in locked.values())
    for name, spec in by_conda.items():
        assert VersionSpec(spec.version or "*").matches(Version(locked[name].version[2:])), name
    for name, versions in by_pip.items():
        assert str(pinned[name]).removeprefix("==") in versions


def test_what_we_reach_into_is_capped_at_the_tested_version():
    wanted = {one.name: one.specifier for one in map(Requirement, PROJECT["dependencies"])}
    major, minor, *_ = map(int, TOOL["locked_versions"]()["numba"].split("."))
    assert f"{major}.{minor + 1}" not in wanted["numba"]


@pytest.mark.parametrize("problem", [None, ROOT / "examples/sod.yaml"])
def test_a_new_study_says_where_hyperuq_comes_from(tmp_path, problem):
    copy_workflow(tmp_path, problem)
    *theirs, itself = conda_and_pip(tmp_path / "environment.yml")
    assert Requirement(itself).url == ROOT.as_uri()
    assert f'pip install "{itself}"' in (tmp_path / "README.md").read_text()
    assert repr(theirs) == repr(list(conda_and_pip(ROOT / "environment.yml")[:2]))


@pytest.mark.parametrize(
    ("recorded", "source"),
    [
        ({"url": "file:///my%20wheels/h.whl", "archive_info": {}}, "file:///my%20wheels/h.whl"),
        ({"url": "ssh://a/b", "vcs_info": {"vcs": "git", "commit_id": "1f"}}, "git+ssh://a/b@1f"),
        (None, None),
    ],
)
def test_an_installed_hyperuq_names_its_own_origin(tmp_path, monkeypatch, recorded, source):
    found = SimpleNamespace(read_text=lambda _: recorded and json.dumps(recorded))
    monkeypatch.setattr(template, "_IS_CHECKOUT", False)
    monkeypatch.setattr(template, "distribution", lambda _: found)
    copy_workflow(tmp_path)
    by_pip = map(Requirement, read_yaml(tmp_path / "environment.yml")["dependencies"][-1]["pip"])
    assert [one.url for one in by_pip if one.name == "hyperuq"] == [source] * bool(source)


@pytest.mark.parametrize("in_conda", [True, False])
def test_jobs_get_an_environment_built_only_outside_conda(tmp_path, monkeypatch, in_conda):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    monkeypatch.setattr(os, "environ", dict(os.environ))
    (tmp_path / ("conda-meta" if in_conda else "lib")).mkdir()
    copy_workflow(tmp_path)

    def environment(*methods):
        workflow = SimpleNamespace(deployment_settings=DeploymentSettings(frozenset(methods)))
        return conda_directive(workflow, tmp_path / "environment.yml")(None), environment_hash()

    plain, flagged = environment(), environment(DeploymentMethod.CONDA)
    assert plain[0] is None and (flagged == plain) == in_conda
    if not in_conda:
        assert "hyperuq" not in str(read_yaml(Path(flagged[0]))["dependencies"])
        with (tmp_path / "environment.yml").open("a") as file:
            file.write("      - tqdm\n")
        assert environment(DeploymentMethod.CONDA)[1] not in (plain[1], flagged[1])


def test_two_routes_are_compared_number_by_number(tmp_path, capsys):
    check = runpy.run_path(str(ROOT / "tools/check_quick_study.py"))["check_against_other"]
    result = hyperuq.open_result(ROOT / "tests/data/format_1.nc")
    for name, change in {"same": 0, "near": 1e-15, "far": 1e-10}.items():
        changed = result.assign(density_std=result.density_std + change)
        hyperuq.save_result(changed, tmp_path / name / "runs/a/N1.nc")
    check(tmp_path / "near", tmp_path / "same")
    assert "0 of 1 datasets are identical" in capsys.readouterr().out
    for other, message in (("far", "differs by more"), ("none", "is missing")):
        with pytest.raises(SystemExit, match=message):
            check(tmp_path / "same", tmp_path / other)
