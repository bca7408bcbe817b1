import json

import numpy as np
import pytest
from commands import hyperuq_command
from problems import smooth, solve
from studies import load_study

import hyperuq

PROBLEM = smooth("burgers") | {"data": {"f": "f.csv"}, "initial": {"u": "f(x) + 0.1*xi"}}


def load(tmp_path, text, encoding="utf-8", columns=None, **changes):
    (tmp_path / "f.csv").write_bytes(text.encode(encoding))
    table = {"data": {"f": {"file": "f.csv", "columns": columns}}} if columns else {}
    (tmp_path / "p.yaml").write_text(json.dumps(PROBLEM | table | changes))
    return hyperuq.load_problem(tmp_path / "p.yaml")


@pytest.mark.parametrize(
    ("text", "encoding", "columns"),
    [
        ("0,1\n0.5,2.5\n1,-3", "utf-8", None),
        ("0, 1\n5e-1, 2.5\n1, -3", "utf-8", None),
        ("x,y\r\n0, 1\r\n0.5, 2.5\r\n1, -3\r\n\r\n", "utf-8-sig", None),
        ("Höhe 2019\nx [m];z [m]\n0;1\n;\n0,5;2,5\n1;-3\n", "cp1252", None),
        ("x (m)\tz (m)\n1\t-3\n0,5\t2,5\n0\t1\n", "utf-16", None),
        (
            "# survey, 3 points\n  0   1.0E0\n  .5  2.5 # pier\n  1  \N{MINUS SIGN}3\n",
            "utf-8",
            None,
        ),
        ("2019 survey\n0 1\n0,5 2,5\n1 -3", "utf-8", None),
        ('"x","z"\n"0","1"\n"0,5","2,5"\n"1","-3"', "utf-8", None),
        ("x,z,\nm,m,\n0,1,\n0.5,2.5,\n1,-3,\n", "utf-8", None),
        ("id,Level (m),x\nA,1,0\nB 2,2.5,0.5\nC,-3,1", "utf-8", ["X", "level"]),
        ("# n x (m) z (m)\n7 0 1\n8 0.5 2.5\n9 1 -3", "utf-8", ["x", "z"]),
        ("7;0;1\n;0.5;2.5\n9;1;-3", "utf-8", [2, 3]),
    ],
)
def test_a_table_as_people_save_it(tmp_path, text, encoding, columns):
    table = load(tmp_path, text, encoding, columns).data["f"]
    assert (table.at, table.values) == ((0, 0.5, 1), (1, 2.5, -3))


@pytest.mark.parametrize(
    ("text", "columns", "cause"),
    [
        ("0,1\n0.5,\n1,3", None, "line 2 .*gap"),
        ("0;NaN\n0.5;2\n1;3", None, "line 1 .*gap"),
        ("0 1\n0.5\n1 3", None, "line 2 .*gap"),
        ("0,ca. 1\n0.5,2\n1,3", None, "'ca. 1' is not a number"),
        ("0,1\n0.5,two\n1,3", None, "'two' is not a number"),
        ("0,0,1,0\n0,5,2,5\n1,0,3,0", None, "ambiguous"),
        ("0\t1,200\n1\t2,500", None, "decimals or thousands"),
        ("0;1.200\n1;2,5", None, "both points and commas"),
        ("0,1\n0.5,2\n0.5,3\n1,3", None, "two values at 0.5"),
        ("0,1\n0.7,2\n0.5,3\n1,3", None, "neither rises nor falls"),
        ("0,1\n0.9,3", None, "covers 0 to 0.9"),
        ("x,z\n", None, "no rows"),
        ("x,level\n0,1\n1,2", ["x", "levle"], "did you mean 'level'"),
    ],
)
def test_a_table_that_cannot_be_trusted_is_refused(tmp_path, text, columns, cause):
    with pytest.raises(hyperuq.InputError, match=rf"f\.csv.*{cause}"):
        load(tmp_path, text, columns=columns)


def test_only_the_values_that_count_must_be_covered(tmp_path):
    problem = load(tmp_path, "0,1\n0.5,2", initial={"u": "where(x < 0.5, f(x), 0)"}, output_times=0)
    assert solve(problem).u_mean[0].mean() == pytest.approx(0.75)
    with pytest.raises(hyperuq.InputError, match="covers"):
        load(tmp_path, "0,1\n0.5,2", initial={"u": "f(x) > 1.5"})


def test_a_dataset_runs_again_alone_and_a_study_notices_an_edit(tmp_path):
    result = solve(load(tmp_path, "0,1\n0.5,2\n1,1"))
    hyperuq.save_result(result, tmp_path / "a.nc")
    (tmp_path / "s.yaml").write_text(json.dumps({"cases": {"a": PROBLEM}}))

    def job():
        return load_study([tmp_path / "s.yaml"]).sweeps["a"].methods[0].job("K1")["code"]

    before = job()
    (tmp_path / "f.csv").write_text("# the same\n0,1\n0.5,2\n1,1")
    assert job() == before
    (tmp_path / "f.csv").write_text("0,1\n0.5,3\n1,1")
    assert job() != before
    (tmp_path / "f.csv").unlink()
    assert hyperuq_command("run", tmp_path / "a.nc", "-o", tmp_path / "b.nc") == 0
    np.testing.assert_array_equal(hyperuq.open_result(tmp_path / "b.nc").u_std, result.u_std)
