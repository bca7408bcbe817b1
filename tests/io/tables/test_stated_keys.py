"""What a table does not declare, a key can state; and the usual forms need none."""

from datetime import datetime

import numpy as np
import openpyxl
import pytest
from problems import smooth

import hyperuq
from hyperuq.io.problem.formulas import Formula
from hyperuq.io.tables.table import Table

START = datetime(2020, 11, 1)


@pytest.fixture
def read(tmp_path):
    def from_text(text, saved_in="utf-8", **options):
        (tmp_path / "f.txt").write_bytes(text.encode(saved_in))
        return Table.read({"file": str(tmp_path / "f.txt"), **options}, start=START)

    return from_text


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("t;q\n0;1.200\n3.600;1.450,5", {"thousands": "."}),
        ("t\tq\n0\t1,200\n3,600\t1,450.5", {"thousands": ","}),
        ("0 1,200\n3,600 1,450.5", {"thousands": ","}),
        ('t,q\n0,"1,200"\n"3,600","1,450.5"', {"thousands": ",", "decimal": "."}),
        ("t;q\n0;1\xa0200\n3 600;1\u202f450,5", {"thousands": " "}),
        ("0,1 200\n3 600,1 450.5", {"thousands": " "}),
        ("0;1'200\n3\u2019600;1'450.5", {"thousands": "'"}),
        ("2020-11-01 00:00;1.200\n2020-11-01 01:00;1.450,5", {"thousands": "."}),
        ("0\t1200,000\n3600\t1450,500", {"decimal": ","}),
        ("7 8\n9 10\nt q\n0 1200\n3600 1450.5", {"header_row": 3}),
        ("q,t\n\nt,q\ns,m\n0,1200\n3600,1450.5", {"header_row": 3, "columns": ["t", "q"]}),
        ("q against t\nt n q\n0 7 1200\n3600 7 1450.5", {"columns": ["t", "q"]}),
        ("Gain,0.5,1.2\n48.1,11.5\nt,n,q\n0,7,1200\n3600,7,1450.5", {"columns": ["t", "q"]}),
        ("From 0 to 7200 s, probes 1-2\nt\tq\n0\t1200\n3600\t1450.5", {}),
        ('t;note;q\n0;"left\n\n# bank; ""2""";1200\n3600;"a\nb; 5";1450,5', {"columns": [1, 3]}),
        ('"t\n(s)","q\n(m)"\n0,1200\n3600,1450.5', {"columns": ["t", "q"]}),
        ('"Weir\nt,q,pipe\n0,1200,"\n3600,1450.5,6"', {"columns": ["t", "q"]}),
        ("01/11/20 00:00,1200\n01/11/20 01:00,1450.5", {"date_format": "%d/%m/%y %H:%M"}),
        ("d h q\n01Nov20 0000 1200\n01Nov20 0100 1450.5", {"date_format": "%d%b%y %H%M"}),
        (
            "n,t,q\n7,2020.306.00,1200\n7,2020.306.01,1450.5",
            {"date_format": "%Y.%j.%H", "columns": ["t", "q"]},
        ),
        ("20201101T0000+0100,1200\n20201101T0200+0200,1450.5", {"date_format": "%Y%m%dT%H%M%z"}),
        ("2020 11 1 0 1200\n2020 11 1 1 1450.5", {"columns": [[1, 2, 3, 4], 5]}),
        (
            "2.02e+03 11.0 1.0 0.0 1200\n2.02e+03 11.0 1.0 1.0 1450.5",
            {"columns": [[1, 2, 3, 4], 5]},
        ),
        ("31,Oct,2020,2400,1200\n1,Nov,2020,0100,1450.5", {"columns": [[3, 2, 1, 4], 5]}),
        (
            "20 11 01 00 1200\n20 11 01 01 1450.5",
            {"columns": [[1, 2, 3, 4], 5], "date_format": "%y %m %d %H"},
        ),
        (
            "#YY MM DD hh mm q\n#yr mo dy hr mn m\n2020 11 01 00 00 1200\n2020 11 01 01 00 1450.5",
            {"columns": [["YY", "MM", "DD", "hh", "mm"], "q"]},
        ),
        ("1 November 2020 00:00;1200\n1 November 2020 01:00;1450,5", {}),
        ('"Sunday, Nov. 1st, 2020 12:00 a.m.",1200\n"Sunday, Nov. 1st, 2020 1:00 a.m.",1450.5', {}),
        ("31OCT2020 24:00\t1200\n01NOV2020 01:00\t1450.5", {}),
        ("time (mm:ss),q\n00:00,1200\n60:00,1450.5", {}),
        ("time,q\nmin:sec,m\n00:00,1200\n60:00,1450.5", {}),
        ("00:00,1200\n60:00,1450.5", {"date_format": "%M:%S"}),
        ("01.11.20;00:00;1200\n01.11.20;01:00;1450,5", {"date_format": "%d.%m.%y"}),
        ("2020 11 1 0:00 1200\n2020 11 1 1:00 1450.5", {"columns": [[1, 2, 3], 5]}),
        ("00:00.0,1200\n60:00.0,1450.5", {}),
        ("time (hh:mm:ss),q\n00:00,1200\n01:00,1450.5", {}),
    ],
)
def test_a_table_is_read_as_it_is_meant(read, text, options):
    table = read(text, **options)
    assert (table.at, table.values) == ((0, 3600), (1200, 1450.5))
    assert table.note.startswith("is in UTC+01:00") if "+0100" in text else not table.note


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("0;1.25\n1;2", {"thousands": "."}, "'1.25' is not a number with `thousands"),
        ("0;1.5\n1;2", {"decimal": ","}, "'1.5' is not a number with `decimal"),
        ("2020-11-01;1.5\n2020-11-02;2", {"decimal": ","}, "'1.5' is not a number with"),
        ("0;950\n1;1.200,5", {}, "give `thousands`"),
        ("2020-11-01;1,200.5\n2020-11-02;1,300.5", {}, "give `thousands`"),
        ("0;1\n1;2", {"decimal": ",", "thousands": ","}, "must differ"),
        ("0;1\n1;2", {"decimal": None}, "put the mark in quotes"),
        ("t,q\n\n0,1\n1,2", {"header_row": 2}, "nothing in line 2"),
        ("1,2 and 3 were used\nt,q\n0,1\n1,2\n2,3", {}, "give `header_row`"),
        ("10 20\nt q\n0 1\n1 2", {}, "give `header_row`"),
        ("01/11/20,1\n02/11/20,2", {}, "give `date_format`"),
        ("2020-11-01,1\n2020-11-02,2", {"date_format": "%d.%m.%Y"}, "line 1: .* `date_format`"),
        ("01.11.,1\n02.11.,2", {"date_format": "%d.%m."}, "has no year"),
        ("2020 11 1 0 5\n2020 11 1 1 6", {}, r"columns: \[\[1, 2, 3, 4\]"),
        ("2020 11 1 0 5\n2020 11 1 25 6", {"columns": [[1, 2, 3, 4], 5]}, "line 2: .* not a date"),
        ("2020 11 1 5\n2020 11 2 6", {"columns": [1, 4]}, "list a date's columns"),
        ("0;1\n1;2", {"encoding": "klingon"}, "unknown encoding"),
        ("ö\n0;1\n1;2", {"encoding": "ascii"}, "is not text in ascii"),
        ("0;1\n1;2", {"max_gap": 1}, "`max_gap` is for"),
        ("ncols 2\nnrows 2\n", {"header_row": 1}, "takes no `header_row`"),
    ],
)
def test_a_refusal_names_the_key(read, text, options, cause):
    with pytest.raises(hyperuq.InputError, match=cause):
        read(text, **options)


def test_a_note_of_minutes_and_seconds_is_told(read):
    assert "%M:%S" in read("# time in mm:ss\nt,q\n00:00,0\n00:30,1").note


def test_a_value_after_a_clock_is_no_offset(read):
    assert read("2020-11-01 00:00 -1200,5\n2020-11-01 01:00 -1130,5").values == (-1200.5, -1130.5)


def test_another_code_page_is_needed_only_for_names(read):
    text, names = "время;расход\n0;1\n1;2\n", ["время", "расход"]
    assert read(text, "cp1251").values == (1, 2)
    assert read(text, "cp1251", columns=names, encoding="Windows-1251").values == (1, 2)
    with pytest.raises(hyperuq.InputError, match="`encoding`"):
        read(text, "cp1251", columns=names)


def test_a_workbooks_numbers_and_dates_are_not_subject_to_the_keys_for_its_text(tmp_path):
    book = openpyxl.Workbook()
    book.active.append([START, 1.234])
    book.active.append(["01.11.20 01:00", "1.450,5"])
    book.save(tmp_path / "f.xlsx")
    keys = {"file": str(tmp_path / "f.xlsx"), "thousands": ".", "date_format": "%d.%m.%y %H:%M"}
    table = Table.read(keys, start=START)
    assert (table.at, table.values) == ((0, 3600), (1.234, 1450.5))


@pytest.mark.parametrize("times", [["0", "1", "2"], [f"2020-11-01 00:00:0{s}" for s in "012"]])
@pytest.mark.parametrize(("cell", "nodata"), [("-1.0", -1), ("Ice", ["Ice", -1]), ("", "")])
def test_rows_without_data_are_left_out_with_a_warning(read, times, cell, nodata):
    table = read("{},5\n{},{cell}\n{},7".format(*times, cell=cell), nodata=nodata)
    assert (table.at, table.values) == ((0, 2), (5, 7))
    assert "has no data in 1 row" in table.warnings(2)[0]


def test_stated_nodata_values_replace_the_usual_ones(read):
    text = "0,1\n1,-999\n2,1"
    with pytest.raises(hyperuq.InputError, match="`nodata"):
        read(text)
    assert read(text, nodata=[]).values[1] == -999 and not read(text, nodata=[]).note
    assert "-999 in line 2" in read(text, nodata=-1).note
    assert not read("2020-11-01,1\n2020-11-02,1\n2020-11-03,-1\n2020-11-04,1", nodata=-1).warnings(
        9
    )


def test_the_nearest_row_holds_halfway_to_the_next(read):
    tables = {"f": read("0,10\n1,80\n3,20", interpolation="nearest")}
    found = Formula("f(x)", "x", tables)({"x": np.array([0, 0.49, 0.51, 1.99, 2.01, 3])})
    assert found.tolist() == [10, 10, 80, 80, 20, 20]


def test_a_key_that_is_set_later_reads_the_file_again(tmp_path):
    (tmp_path / "f.csv").write_text("0;1.200\n1;1.450")
    problem = hyperuq.load_problem(smooth("burgers") | {"data": {"f": tmp_path / "f.csv"}})
    table = hyperuq.load_problem(problem, {"data.f.thousands": "."}).data["f"]
    assert table.values == (1200, 1450) and not table.note
