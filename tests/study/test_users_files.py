"""The rules that a user adds behave as in plain Snakemake, and no input is written over."""

import shutil
from pathlib import Path

import pytest
from studies import TINY, Study

from hyperuq.study.jobs.housekeeping import claim_folder, publish_results

RUN = "results/runs/a/hsg/N16_K1.nc"
RULES = """
onstart:
    Path("started").touch()

rule diary:
    output: update("diary.txt")
    shell: "echo spoilt > {output}; exit 1"

rule listing:
    input: "notes"
    output: "results/runs/a/mine/N16.nc"
    params: code="mine", job={"code": 1}
    shell: "ls {input} > {output}"
"""


def test_a_users_rule_reads_its_own_keys(tmp_path):
    study = Study(tmp_path, TINY | {"colour": "red", "shade": "dark"})
    with (tmp_path / "Snakefile").open("a") as file:
        file.write('rule paint:\n    shell: "echo {config[shade]} {config[colour]} > paint"\n')
    study.run("paint", "--config", "shade=light", "results=2026")
    assert (tmp_path / "paint").read_text() == "light red\n"
    study.run("-n", "--config", "results=2026")
    assert "2026/runs/a/hsg/N16_K1.nc" in study.output


def test_a_users_rules_are_left_to_snakemake(tmp_path):
    study, listing = Study(tmp_path), "results/runs/a/mine/N16.nc"
    with (tmp_path / "Snakefile").open("a") as file:
        file.write(RULES)
    (tmp_path / "notes").mkdir()
    (tmp_path / "diary.txt").write_text("kept")
    study.run("--keep-going", "--force", "diary", listing, RUN, status=1)
    assert (tmp_path / "diary.txt").read_text() == "kept"
    assert [path.name for path in (tmp_path / listing).parent.iterdir()] == ["N16.nc"]
    assert (tmp_path / "started").exists() and (tmp_path / "results/.lock").exists()
    shutil.rmtree(tmp_path / ".snakemake")
    assert not study.run(listing, "-n")


def test_housekeeping_removes_only_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    kept = ["tables/.mine.part", "tables/a.csv", "published/mine/b.txt"]
    for name in [*kept, "tables/.a.csv.77.part", "published/stale.csv"]:
        Path("r", name).parent.mkdir(parents=True, exist_ok=True)
        Path("r", name).touch()
    claim_folder(Path("r"))
    publish_results(["r/tables/a.csv"], "r/logs/publish.log", [r"r/published/m{own,\w{3}}"])
    left = {str(path.relative_to("r")) for path in Path("r").rglob("*") if path.is_file()}
    assert left == {*kept, ".lock", "published/tables/a.csv"}


@pytest.mark.parametrize("place", ["sweeps/a/errors.csv", "published/bed.csv"])
def test_a_study_does_not_write_over_a_table(tmp_path, place):
    study, table = Study(tmp_path), tmp_path / "results" / place
    table.parent.mkdir(parents=True)
    table.write_text("0,1\n1,2\n")
    study.config["cases"]["a"]["data"] = {"f": f"results/{place}"}
    assert not study.run("publish", status=2)
    assert f"would write over its input results/{place}" in study.output
    assert table.read_text() == "0,1\n1,2\n"
