"""Zones as files and problems name them, against the rules of `zoneinfo`."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

import hyperuq

NEW_YORK = {"timezone": "America/New_York"}


@pytest.fixture
def load(tmp_path):
    def problem(text, start, final=3600, more=None, **options):
        (tmp_path / "f.csv").write_text(text)
        data = {"f": {"file": str(tmp_path / "f.csv"), **options}} | (more or {})
        keys = {"model": "burgers", "domain": [0, 1e5], "initial": {"u": 1}, "data": data}
        return hyperuq.load_problem(keys | {"start_time": start, "final_time": final})

    return problem


def noon(head, form="{},{}"):
    return "\n".join([head, *(form.format(f"2021-07-01 {12 + i}:00", i) for i in range(2))])


@pytest.mark.parametrize(
    ("text", "options", "hours_ahead"),
    [
        *((noon(f"{name},q"), {}, 0) for name in ("Time (est.)", "TIME (EST.)", "time_west")),
        *((noon(f"{name},q"), {}, 0) for name in ("TIME WEST", "Time at WEST gauge")),
        (noon("time,bank,q", "{},WEST,{}"), {}, 0),
        (noon("time,kind,q", "{},est,{}"), {}, 0),
        (noon("time,bank,q", "{},EAST,{}"), {}, 0),
        (noon("time,q", "{} +0100,{}"), {}, 1),
        (noon("Time (EST),q"), {}, -5),
        (noon("Time (WEST),q"), {}, 1),
        (noon("time_pdt,q"), {}, -7),
        (noon("Time (America/Chicago),q"), {}, -5),
        (noon("# Time zone: America/Argentina/Buenos_Aires\ntime,q"), {}, -3),
        (noon("time,q\nCEST,m"), {}, 2),
        (noon("time,q,tz_cd", "{},{},America/New_York"), {}, -4),
        (noon("time,TimeZone,q", "{},asia/kolkata,{}"), {}, 5.5),
        (noon("time,q,utc_offset", "{},{},-0300"), {"columns": [1, 2]}, -3),
        (noon("time,q", "{} America/Denver,{}"), {}, -6),
        (noon("time,q"), NEW_YORK, -4),
        (noon("Time (LST),q"), NEW_YORK, -5),
        (noon("time,q", "{} LST,{}"), NEW_YORK, -5),
        (noon("Time (LST/LDT),q"), NEW_YORK, -4),
        (noon("Time (LST),q"), {"timezone": "Australia/Adelaide"}, 9.5),
        (noon("Time (EST),q"), NEW_YORK, -5),
        (noon("time,q", "{}Z,{}"), NEW_YORK, 0),
    ],
)
def test_a_tables_zone(load, text, options, hours_ahead):
    table = load(text, "2021-07-01 12:00Z", **options).data["f"]
    assert table.at[0] == -3600 * hours_ahead


def test_a_key_against_the_files_zone_is_refused_or_told(load):
    with pytest.raises(hyperuq.InputError, match=r"zone GMT, which `timezone: .*` contradicts"):
        load(noon("Time (GMT),q"), "2021-07-01 12:00Z", **NEW_YORK)
    assert not load(noon("Time (GMT),q"), "2021-07-01 12:00Z", timezone="UTC").data["f"].note
    for text in (noon("time,q", "{}Z,{}"), noon("Time (EST),q")):
        assert "in place of `timezone" in load(text, "2021-07-01 12:00Z", **NEW_YORK).data["f"].note


@pytest.mark.parametrize(
    "start", ["01:00 America/New_York", "1:00 am america/new_york", "07:00 Europe/Amsterdam"]
)
def test_a_start_in_a_place(load, start):
    assert load(noon("time,q", "{}Z,{}"), f"2021-07-01 {start}").data["f"].at[0] == 7 * 3600


@pytest.mark.parametrize(("day", "hours"), [("2021-03-14", 3), ("2021-11-07", 5)])
@pytest.mark.parametrize(
    ("form", "zone_of_start", "options"),
    [("", "", NEW_YORK), (" %Z", "", {}), ("%z", "", {}), ("", " America/New_York", {})],
)
@pytest.mark.parametrize("step", [1, -1])
def test_a_night_in_which_the_clocks_change(load, day, hours, form, zone_of_start, options, step):
    zone = ZoneInfo("America/New_York")
    first = datetime.fromisoformat(day).replace(tzinfo=zone).astimezone(UTC)
    times = [(first + timedelta(hours=i)).astimezone(zone) for i in range(8)]
    text = "\n".join([f"{one:%F %R{form}},{i}" for i, one in enumerate(times)][::step])
    problem = load(text, f"{day} 00:00{zone_of_start}", f"{day} 04:00", **options)
    assert problem.final_time == 3600 * hours
    assert problem.data["f"].at == tuple(range(0, 8 * 3600, 3600))
    later = hyperuq.load_problem(problem.model_dump(mode="json"), {"start_time": f"{day} 03:00"})
    assert later.data["f"].at[hours - 1] == 0 or zone_of_start


def test_a_repeated_hour_that_is_recorded_once_is_told(load):
    text = "\n".join(f"2021-11-07 0{hour}:00,1" for hour in range(4))
    table = load(text, "2021-11-07 04:00Z", **NEW_YORK).data["f"]
    assert table.at == (0, 3600, 10800, 14400) and "taken for the first" in table.note


def test_a_table_without_a_zone_follows_the_others_unless_its_clock_never_changes(load, tmp_path):
    def rows(*hours):
        return "\n".join(f"2021-03-14 0{hour}:00,1" for hour in hours)

    for hours in ((0, 1, 3, 4), (0, 1, 2, 3)):
        (tmp_path / "g.csv").write_text(rows(*hours))
        problem = load(rows(0, 4), "2021-03-14", more={"g": tmp_path / "g.csv"}, **NEW_YORK)
        assert problem.data["g"].at == (0, 3600, 7200, 10800)
    with pytest.raises(hyperuq.InputError, match="not clear in America/New_York"):
        load(rows(0, 4), "2021-03-14", "2021-03-14 02:30", **NEW_YORK)
