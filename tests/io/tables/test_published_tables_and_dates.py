"""Tables as agencies and programs publish them."""

import gzip
import zipfile
from datetime import date, datetime, time, timedelta

import numpy as np
import openpyxl
import pytest
from problems import solve, warnings_of

import hyperuq
from hyperuq.io.plotting.measured import read_measured
from hyperuq.io.tables import archives
from hyperuq.io.tables.table import Table

NWIS = """\
# Data for the following 1 site(s): https://example.org/nwis
#    USGS 01646500 A RIVER, MD
agency_cd\tsite_no\tdatetime\ttz_cd\t69928_00060\t69928_00060_cd
5s\t15s\t20d\t6s\t14n\t10s
USGS\t01646500\t2020-11-01 00:00\tEDT\tIce\tA
USGS\t01646500\t2020-11-01 01:00\tEDT\t1\tA
USGS\t01646500\t2020-11-01 01:00\tEST\t2.5\tA
USGS\t01646500\t2020-11-01 02:00\tEST\t-3\tA:e
USGS\t01646500\t2020-11-01 03:00\tEST\t\t
"""


def problem(file, start=None, final=7200, **options):
    return {
        "model": "burgers",
        "domain": [0, 1e5],
        "start_time": start,
        "final_time": final,
        "data": {"f": {"file": str(file), **options}},
        "boundary": {"left": {"u": "f(t)"}},
        "initial": {"u": 1},
        "method": "collocation",
    }


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "f.txt").write_text(text)
        return tmp_path / "f.txt"

    return write


def rows(form, head="", first=datetime(2020, 11, 13, 23)):
    lines = (form.format(first + timedelta(hours=i), v) for i, v in enumerate((1, 2.5, -3)))
    return head + "\n".join(lines)


@pytest.mark.parametrize(
    ("text", "start", "options"),
    [
        (NWIS, "2020-11-01 05:00Z", {}),
        (NWIS, "2020-11-01 01:00 EDT", {"columns": ["datetime", "69928_00060"]}),
        (NWIS, "2020-11-01T16:00+11:00", {"columns": [3, 5]}),
        (
            rows("{:%F %R},{},0.01,v", "Date Time, Water Level, Sigma, Quality\n"),
            "2020-11-13 23:00",
            {"columns": ["Date Time", "Water Level"]},
        ),
        (
            rows(
                '"{0:%Y/%m/%d}","{0:%R}","7","{1}"', '"Date","Time (GMT)","Tide","Verified (m)"\n'
            ),
            "2020-11-13 18:00 EST",
            {"columns": ["Date", "Time", "Verified"]},
        ),
        (
            rows("{0:%F};{0:%R};  {1}", "# GRDC-No.: 1\n# DATA\nYYYY-MM-DD;hh:mm; Value\n"),
            "2020-11-13 23:00",
            {},
        ),
        (rows("{:%d.%m.%Y %T};{}").replace("2.5", "2,5"), "2020-11-13 23:00", {}),
        (rows("{:%m/%d/%Y %I:%M %p},{}"), "2020-11-13 23:00", {}),
        (rows("{:%d-%b-%Y %R}\t{}"), "2020-11-13 23:00", {}),
        (rows("{:%F %R} 7 {}", "when n q\n"), "2020-11-13 23:00", {"columns": ["when", "q"]}),
        (rows("{:%FT%T}+01:00,{}"), "2020-11-13 22:00 UTC", {}),
        (rows("{:%F %R},{}"), "2020-11-13 12:00Z", {"timezone": "Australia/Sydney"}),
        (rows("{:%Y%m%d%H%M},{}"), "2020-11-13 23:00", {}),
        (rows("{:%R},{}"), "2020-11-13 23:00", {}),
        (rows("{:%F %R},{}", "Date (UTC+1),q\n"), "2020-11-13 22:00Z", {}),
        (rows("{:%F %R},{}", "Date (GMT -07:00),q\n"), "2020-11-14 06:00Z", {}),
        (rows("{:%F %R} CST,{}"), "2020-11-13 15:00Z", {"timezone": "Asia/Shanghai"}),
        (rows("{:%F %R},{},UTC", "when,q,tz_cd\n"), "2020-11-13 18:00 EST", {}),
        (rows("{0:%R},{0:%F},{1}"), "2020-11-13 23:00", {"columns": [2, 3]}),
        (rows("{0:%R},{0:%F},{1}", first=datetime(2020, 1, 2)), "2020-01-02", {}),
        (rows("{0:%F} 00:00:00,{0:%T},{1}"), "2020-11-13 23:00", {}),
        (rows("{1},{0:%d %b %Y %R}"), "2020-11-13 23:00", {}),
        (rows('"7" {:%F %T} {}', '"t" "q"\n'), "2020-11-13 23:00", {"columns": ["t", "q"]}),
        (
            rows("{0:%Y/%m/%d\t%a\t%R}\t{1}\tH", "Time Zone: GMT\nDate \t\tDay\tTime\tPred\tH/L\n"),
            "2020-11-13 18:00 EST",
            {"columns": ["Date", "Pred"]},
        ),
        (rows("{:%T},{}", first=datetime(2020, 1, 1)), None, {}),
        (rows("{:%d/%m/%Y %R},{}", first=datetime(2020, 2, 1)), "2020-02-01", {"dayfirst": True}),
    ],
)
def test_dates_become_seconds_since_the_start(file, text, start, options):
    table = hyperuq.load_problem(problem(file(text), start, **options)).data["f"]
    assert (table.at, table.values) == ((0, 3600, 7200), (1, 2.5, -3))


def test_daily_values_with_nodata_beyond_the_run(file):
    values = ["-999.000", "12.0", "14.0", "-999.000"]
    text = "".join(f"1990-01-0{day};--:--; {one}\n" for day, one in enumerate(values, 1))
    table = hyperuq.load_problem(problem(file(text), "1990-01-02 12:00", "1990-01-03")).data["f"]
    assert (table.at, table.values) == ((-43200, 43200), (12, 14))
    with pytest.raises(
        hyperuq.InputError, match=r"to 1990-01-03 .* line 4 has the nodata value -999"
    ):
        hyperuq.load_problem(problem(file(text), "1990-01-02", "1990-01-04"))


@pytest.mark.parametrize(
    ("text", "start", "cause"),
    [
        (NWIS, None, "needs one as `start_time`"),
        (NWIS, "2020-11-01 04:30Z", "line 5 has a gap .* at the start"),
        (NWIS.replace("EST", "LST"), "2020-11-01 05:00Z", "unknown time zone 'LST'"),
        (NWIS.replace("01 02:00", "31 02:00"), "2020-11-01 05:00Z", "line 8: .* not a date"),
        (rows("{:%F %R},Ice,P,{},P", "when,q,q_cd,h,h_cd\n"), "2020-11-14", "choose two"),
        (rows("{:%F %R},{}", "Date (UTC+5.5),q\n"), "2020-11-14", "unknown time zone"),
        ("01/02/2020,1\n02/02/2020,2", "2020-02-01", "dayfirst"),
        ("13/02/20,1\n14/02/20,2", "2020-02-13", "four digits"),
        ("when,a,b\n2020-01-01,1,2\n2020-01-02,2,3", "2020-01-01", "choose two .* when, a, b"),
        (rows("{:%F %R},{}"), "2021-01-01", "covers 2020-11-13 23:00:00 to"),
    ],
)
def test_ambiguous_dates_are_refused(file, text, start, cause):
    with pytest.raises(hyperuq.InputError, match=cause):
        hyperuq.load_problem(problem(file(text), start))


def test_a_run_says_what_it_assumed_and_a_dataset_can_start_later(file, tmp_path):
    text = "".join(f"2020-01-01 {hour:02}:00 CET,{hour}\n" for hour in (0, 1, 2, 3, 23))
    result = solve(problem(file(text), "2020-01-01 01:00"), cells=4)
    assert "in UTC+01:00, so start_time" in warnings_of(result)
    assert "no row" not in warnings_of(result)
    hyperuq.save_result(result, tmp_path / "a.nc")
    later = hyperuq.load_problem(tmp_path / "a.nc", {"start_time": "2020-01-01 01:00Z"})
    assert later.data["f"].at[2] == 0
    assert "has no row for 20 h" in warnings_of(solve(later, cells=4))


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("x,note,z\n0,pier #3,1\n0.5,http://a.org/#b,2.5\n1,#4,-3", ["x", "z"]),
        ('x,note,z\n0,"a # b, c",1 # first\n0.5,,2.5\n1,a // b,-3', ["x", "z"]),
        ("id,x,z\n#1,0,1\n#2,0.5,2.5\n#3,1,-3", ["x", "z"]),
        ("id x z\nA 0 1\n#2 0.5 2.5\nC 1 -3", ["x", "z"]),
        ("0,1\n#0.2,7\n0.5,2.5\n1,-3", None),
        ('"","x","z"\n"1",0,1\n"2",0.5,2.5\n"3",1,-3', None),
        (",x,z\n0,0,1\n1,0.5,2.5\n2,1,-3", None),
        ('"x" "z"\n"1" 0 1\n"2" 0.5 2.5\n"3" 1 -3', ["x", "z"]),
        ('"x" "z"\n1 0 1\n2 0.5 2.5\n3 1 -3', ["x", "z"]),
        ('"point id" x z code\n7 0 1 5\n9 0.5 2.5 5\n4 1 -3 5', ["x", "z"]),
        ("point id   x   z   code\n7 0 1 5\n9 0.5 2.5 5\n4 1 -3 5", ["x", "z"]),
        ("n x water level\n7 0 1\n9 0.5 2.5\n4 1 -3", ["x", "water level"]),
        ("x\t\tz\tw\n0\t1\t7\n0.5\t2.5\t7\n1\t-3\t7", ["x", "z"]),
        ("x,z (old),z (new)\n0,7,1\n0.5,7,2.5\n1,7,-3", ["x", "z (new)"]),
    ],
)
def test_columns_are_those_that_are_meant(file, text, columns):
    table = Table.read({"file": str(file(text)), "columns": columns})
    assert (table.at, table.values) == ((0, 0.5, 1), (1, 2.5, -3))


@pytest.mark.parametrize(
    ("text", "columns", "cause"),
    [
        ("point id x z code\n7 0 1 5\n9 0.5 2.5 5", ["x", "z"], "name with spaces"),
        ("x,z\n0,0,1,0\n0,5,2,5\n1,0,3,0", ["x", "z"], "decimal"),
        ("x,z (ft)\n0,1\n1,2", ["x", "z (m)"], "has a column 'z .ft.', but not"),
        ("id,x,z\na,0,1\nb,1,2\nTotal,1.5,3", ["x", "z"], "line 4 .* sums up"),
        ("0,1\n#VALUE!,2\n1,3", None, "not a number"),
        (
            "".join(f"{i % 20} {i // 20} {'1,250' if i == 250 else 990}\n" for i in range(300)),
            None,
            "thousands",
        ),
    ],
)
def test_ambiguous_columns_are_refused(file, text, columns, cause):
    with pytest.raises(hyperuq.InputError, match=cause):
        Table.read({"file": str(file(text)), "columns": columns})


@pytest.mark.parametrize(
    "head",
    [
        *("Northing_m, Easting_m, z", "UTM_N,UTM_E,Z", "yCoord,xCoord,n", "north (ft),east,h"),
        *("Norte,Este,Cota", "Hoch,Rechts,H"),
    ],
)
def test_north_before_east(file, head):
    text = "\n".join([head, *(f"{y},{x},{x + 10 * y}" for x in (0, 1, 2) for y in (0, 1))])
    assert Table.read({"file": str(file(text))}).surface(2, 0.5) == 7


def test_row_names_that_may_be_values_are_told(file):
    assert "count the rows" in Table.read({"file": str(file('"t" "h"\n1 0 5\n2 1 6'))}).note
    assert not Table.read({"file": str(file('"t" "h"\n"1" 0 5\n"2" 1 6'))}).note


@pytest.mark.parametrize(
    "times",
    [
        [(date(2020, 1, 1), time(0)), (date(2020, 1, 1), time(9)), (date(2020, 1, 2), time(12))],
        [(timedelta(hours=hours),) for hours in (0, 9, 36)],
    ],
)
def test_a_workbooks_cells_keep_their_types(tmp_path, times):
    book, values = openpyxl.Workbook(), (950, 1.234, 400)
    for cells, value in zip(times, values, strict=True):
        book.active.append([*cells, value])
    book.save(tmp_path / "f.xlsx")
    table = Table.read({"file": str(tmp_path / "f.xlsx")}, start=datetime(2020, 1, 1))
    assert (table.at, table.values) == ((0, 9 * 3600, 36 * 3600), values)


def test_workbooks_and_archives(tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    book.active.append(["A gauge"])
    book.active.append(["when", "remark", "level"])
    for hour, value in enumerate((1, 2.5, -3)):
        book.active.append([datetime(2020, 1, 1, hour), "a; b\n#2", value])
    book.save(tmp_path / "f.xlsx")
    text = rows("{:%F %R},{}", first=datetime(2020, 1, 1))
    (tmp_path / "f.csv.gz").write_bytes(gzip.compress(text.encode()))
    with zipfile.ZipFile(tmp_path / "f.zip", "w") as archive:
        for name in ("../in/f.csv", "README.txt", "__MACOSX/._f.csv"):
            archive.writestr(name, text)
    names = ["f.csv.gz", "f.xlsx", "f.zip"]
    for name in names:
        table = hyperuq.load_problem(problem(tmp_path / name, "2020-01-01")).data["f"]
        assert (table.at, table.values) == ((0, 3600, 7200), (1, 2.5, -3))
    with zipfile.ZipFile(tmp_path / "f.zip", "a") as archive:
        archive.writestr("g.csv", "0,5\n1,6")
    assert Table.read({"file": str(tmp_path / "f.zip"), "member": "g.csv"}).values == (5, 6)
    with pytest.raises(hyperuq.InputError, match="choose with `member`"):
        Table.read({"file": str(tmp_path / "f.zip")})
    book.active["XFD1000000"] = 1
    book.save(tmp_path / "f.xlsx")
    with pytest.raises(hyperuq.InputError, match="more cells than the limit"):
        Table.read({"file": str(tmp_path / "f.xlsx")})
    monkeypatch.setattr(archives, "MAX_BYTES", 30)
    for name in names:
        with pytest.raises(hyperuq.InputError, match="limit of 30 bytes when unpacked"):
            Table.read({"file": str(tmp_path / name), "member": "f.csv"})
    assert sorted(one.name for one in tmp_path.iterdir()) == names


@pytest.mark.parametrize(
    ("head", "gauges", "factor"),
    [
        ("time\ta(cm)\tb(cm)", "ab", 0.01),
        ("\ta\tb\nt (s)\th (m)\th (m)", "ab", 1),
        ("t\t5\t7", "57", 1),
    ],
)
def test_several_gauges_in_one_file(file, head, gauges, factor):
    path = file(f"{head}\n0\t1\t4\n1\t\t5\n2\t3\t6\n")
    found = read_measured(path, [*gauges, "c"], unit="m")
    assert list(found) == list(gauges)
    np.testing.assert_allclose(found[gauges[0]], [[0, 1, 2], factor * np.array([1, np.nan, 3])])
    for pair in ({gauges[1]: path}, {"c": f"{path}:{gauges[1]}"}, {"c": f"{path}:3"}):
        (one,) = read_measured(pair, [*gauges, "c"], unit="m").values()
        np.testing.assert_allclose(one[1], factor * np.array([4, 5, 6]))
    with pytest.raises(hyperuq.InputError, match="no column is named as the gauge c"):
        read_measured({"c": path}, ["c"])


@pytest.mark.parametrize(
    "text",
    [
        '"","x","a","b"\n"1",0,7,1\n"2",60,7,2',
        "No,Elapsed (min),a,b\n1,0,7,1\n2,1,7,2",
        "sec,T,a,b\n0,20,7,1\n60,21,7,2",
        "a,b,seconds\n7,1,0\n7,2,60",
        "t,a,t,b\n5,7,0,1\n9,7,60,2",
        "Time (h),a,b\n0:00,7,1\n0:01,7,2",
        "t,a,b\nmin,cm,cm\n0,7,100\n1,7,200",
        f"time_ms,a,b (ft NAVD88)\n0,7,{1 / 0.3048}\n60000,7,{2 / 0.3048}",
    ],
)
def test_a_gauge_has_its_own_times_and_units(file, text):
    np.testing.assert_allclose(read_measured(file(text), "ab", unit="m")["b"], [[0, 60], [1, 2]])


def test_ambiguous_measurements_get_a_warning(file):
    path = file("t (min),h_in\n0,1\n1,2")
    for unit in ("m", "m s⁻¹"):
        assert read_measured({"a": path}, "a", unit=unit)["a"].tolist() == [[0, 60], [1, 2]]
    with pytest.warns(UserWarning, match="is in UTC, so start_time"):
        read_measured({"a": file("2020-01-01 00:00Z,1")}, "a", datetime(2020, 1, 1))
    with pytest.warns(UserWarning, match="begins again in line 3"):
        read_measured({"a": file("0,1\n1,2\n0,3\n1,4")}, "a")
    with pytest.raises(hyperuq.InputError, match="no column of times"):
        read_measured(file("a,b,c\n1,2,3\n2,3,4"), "ab")
