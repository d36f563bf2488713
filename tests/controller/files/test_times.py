from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from controller.errors import InputError
from controller.files.times import parse_time

OSLO = ZoneInfo("Europe/Oslo")


def instant(iso):
    return datetime.fromisoformat(iso).timestamp()


@pytest.mark.parametrize(
    "text",
    [
        "2020-01-13T18:30",
        "2020-01-13 18:30:00.000",
        "2020-01-13T17:30:00Z",
        "2020-01-13 12:30 -0500",
        "2020-01-13 18:30 CET",
        "2020-01-13 18:30 UTC+1",
        "2020/1/13 18:30",
        "20200113T183000",
        "13.01.2020 18.30",
        "13. 1. 20 18:30",
        "13/01/2020, 18:30",
        "1/13/20 6:30\N{NARROW NO-BREAK SPACE}PM",
        "13-Jan-20 18:30",
        "January 13th, 2020 at 6:30 p.m.",
        "Mon, 13 Jan 2020 17:30:00 GMT",
        "1578936600",
        "1578936600000",
        "43843,7708333333",
    ],
)
def test_spellings(text):
    assert parse_time(text, OSLO) == instant("2020-01-13T18:30+01:00")


@pytest.mark.parametrize(
    ("text", "iso"),
    [
        ("2020-07-13", "2020-07-13T00:00+02:00"),
        ("2020-07-13 24:00", "2020-07-14T00:00+02:00"),
        ("2020-07-13 12:15 am", "2020-07-13T00:15+02:00"),
        ("01.02.2020", "2020-02-01T00:00+01:00"),
        ("2020-03-29 02:30", "2020-03-29T03:30+02:00"),
        ("2020-10-25 02:30", "2020-10-25T02:30+02:00"),
        ("2020-10-25 02:30 CET", "2020-10-25T02:30+01:00"),
    ],
)
def test_midnights_and_clock_changes(text, iso):
    assert parse_time(text, OSLO) == instant(iso)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("01/02/2020", "day or the month first"),
        ("tomorrow", "not a date and time"),
        ("18:30", "not a date and time"),
        ("2020-02-30", "not a day of the calendar"),
        ("2020-01-13 25:00", "not a time of day"),
        ("2020-01-13 18:30 PST", "give an offset"),
        ("2020-01-13 18:30+99", "impossible offset"),
        ("9999-12-31 24:00", "not in the years"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_time(text, OSLO)
