"""Files that can be read in two ways: as meant, with a warning, or not at all."""

import re
from datetime import datetime

import pytest

from hyperuq import InputError
from hyperuq.io.plotting.measured import read_measured
from hyperuq.io.tables.table import Table

START = datetime(2020, 11, 13)


@pytest.fixture
def read(tmp_path):
    def from_text(text, start=None, **options):
        (tmp_path / "f.txt").write_text(text if isinstance(text, str) else "\n".join(text))
        return Table.read({"file": str(tmp_path / "f.txt"), **options}, start=start)

    return from_text


def column(values, places=range(9)):
    return [f"{at};{one}" for at, one in zip(places, values.split(), strict=False)]


@pytest.mark.parametrize(
    ("lines", "value", "is_told"),
    [
        (column("95 1.2000 120"), 1.2, False),
        (column("0.125 1.125 2"), 1.125, False),
        (column("1500 1.125 2"), 1.125, False),
        (column("1.200 1.350", ["0", "0.5"]), 1.35, False),
        (column("1 2 3", ["0", "1.125", "500"]), 2, False),
        (["0,1.200", "1,1.350"], 1.35, False),
        (column("1.200 1.350"), 1.35, True),
        (column("120,200 130,350"), 130.35, True),
        (column("0 1.200 0"), 1.2, True),
        (["0 100", "5 2.375", "950 100"], 2.375, True),
        (column("950 1.200 990", ["0", "0.5", "1"]), 1.2, True),
    ],
)
def test_three_decimals_are_read_and_a_warning_names_the_keys(read, lines, value, is_told):
    table = read(lines)
    assert table.values[1] == value
    assert ("`thousands" in table.note and "`decimal" in table.note) == is_told


@pytest.mark.parametrize(
    ("text", "columns", "values", "doubt"),
    [
        ("x,z\n1,1,5\n2,2,5\n3,3,5", ["x", "z"], (1, 2, 3), "decimal"),
        ("7,0,1\n#8,0.5,2\n9,1,3", [2, 3], (1, 3), "line 2, which is like a row"),
        ("Station,Mill\nNumber,12\n0,1\n1,2", None, (1, 2), "line 2 .* left out"),
        ("id x z some remark\n7 0 1 a\n9 1 2 b", ["x", "z"], (1, 2), "from the left"),
        ("x,z,kind\n0,1,peak\n1,2,average", ["x", "z"], (1, 2), "may sum up"),
        ('0,1,a\n0.5,2,"b\n1,3,c"\n2,4,d', [1, 2], (1, 2, 4), "line 3, .* quoted cell"),
    ],
)
def test_what_may_be_a_row_or_a_column_is_told(read, text, columns, values, doubt):
    table = read(text, columns=columns)
    assert table.values == values and re.search(doubt, table.note)


@pytest.mark.parametrize("firsts", [(1, 2, 3), (5, 7, 8)])
def test_a_short_header_without_quotes_names_the_first_columns(read, firsts):
    text = "x z\n{} 1.5 9\n{} 2 9\n{} 3.5 8".format(*firsts)
    table = read(text, columns=["x", "z"])
    assert (table.at, table.values) == (firsts, (1.5, 2, 3.5))
    assert "one name too few" in table.note
    assert read(text).surface(firsts[1], 2) == pytest.approx(9)
    assert "one name too few" in read(text).note
    assert not read(text, columns=[2, 3]).note


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("date,time,q\n2020-11-13,0900,1\n2020-11-14,0930,2", ["date", "q"]),
        ("date,time,q\n2020-11-13,0900,1\n2020-11-14,0930,2", ["date", "time", "q"]),
        ("date,hhmm,q\n2020-11-13,900,1\n2020-11-14,930,2", None),
        ("time,date,q\n090000,2020-11-13,1\n093000,2020-11-14,2", None),
        ("2020-11-13 0900 1\n2020-11-14 0930 2", None),
        ("date,time,q\n20201113,0900,1\n20201114,0930,2", ["date", "q"]),
        ("date,time,tz,q\n2020-11-13,0900,UTC,1\n2020-11-14,0930,UTC,2", ["date", "q"]),
    ],
)
def test_a_clock_without_a_colon(read, text, columns):
    table = read(text, start=START, columns=columns)
    assert (table.at, table.values) == ((9 * 3600, 33.5 * 3600), (1, 2))


@pytest.mark.parametrize(
    ("name", "cell"), [("code", "0900"), ("hour", "9"), ("time", "9h00"), ("time (s)", "900")]
)
def test_what_may_be_a_clock_is_told(read, name, cell):
    text = f"date,{name},q\n2020-11-13,{cell},1\n2020-11-14,{cell},2"
    table = read(text, start=START, columns=["date", "q"])
    assert table.at == (0, 86400)
    assert "column 2" in table.note
    assert not read("2020-11-13,0900\n2020-11-14,0930", start=START).note


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("date;q\n2020-11-13;950\n2020-11-14;990\n2020-11-15;1 200", "line 4 .* thousands"),
        ("date;q\n2020-11-13;1\xa0100\n2020-11-14;1\xa0200", "line 3 .* thousands"),
        ("date q\n2020-11-13 1 200\n2020-11-14 1 350", "thousands"),
        ("date,q\n44148,1\n44148.5,2", "spreadsheet's count of days"),
    ],
)
def test_a_spreadsheets_spellings_are_refused_beside_dates(read, tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text, start=START, columns=["date", "q"])
    with pytest.raises(InputError, match=cause):
        read_measured({"a": f"{tmp_path / 'f.txt'}:q"}, "a", START)
