import math
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controller.errors import InputError
from controller.site.loader import parse_site

HOURLY = f"daily: {list(range(24))}"


def site(source, folder=None):
    text = f"""
version: 1
timezone: Europe/Berlin
grid:
  buses: [{{id: main, load_kw: 3, profile: home}}]
  profiles: [{{id: home, {source}}}]
"""
    return parse_site(text, folder=folder) if folder else parse_site(text)


def from_file(folder, text):
    (folder / "shapes.csv").write_text(text)
    return site("file: shapes.csv", folder)


def at(text):
    return datetime.fromisoformat(text).replace(tzinfo=ZoneInfo("Europe/Berlin")).timestamp()


def factors(site, start, *hours):
    return 1 + site.profile_kva(at(start) + 3600 * np.array(hours))[:, 0, 0].real


def test_slots_get_the_mean_on_the_local_clock():
    assert factors(site(HOURLY), "2027-07-01 22:30", 0, 0.25, 1, 2, 2, 50) == pytest.approx(
        [22, (22 + 2 * 23) / 3, 11.5, 0, 11.5]
    )


def test_a_daily_shape_follows_the_clock_changes():
    assert factors(site(HOURLY), "2027-03-28 01:00", 0, 1, 2, 3) == pytest.approx([1, 3, 4])
    assert factors(site(HOURLY), "2027-10-31 01:00", 0, 1, 2, 3, 4) == pytest.approx([1, 2, 2, 3])
    assert factors(site(HOURLY), "2027-03-28 01:00", 0, 2) == pytest.approx([2])


@pytest.mark.parametrize("start", ["2027-03-27 12:00", "2027-10-30 12:00"])
def test_nothing_changes_before_the_next_change(start):
    shaped, now_s = site("daily: [1, 1, 5, 2, 2, 2, 3, 3, 3, 3, 0]"), at(start)
    for _ in range(12):
        change_s = shaped.next_profile_change_s(now_s)
        assert change_s > now_s + 1
        kva = shaped.profile_kva([now_s, now_s, change_s])
        assert kva[0] == pytest.approx(kva[1], abs=1e-6)
        now_s = change_s


def test_a_site_without_profiles_never_changes():
    plain = parse_site("version: 1\ngrid: {buses: [{id: main, load_kw: 3}]}")
    assert plain.profile_kva([0, 300]) is None
    assert plain.next_profile_change_s(0) == site("daily: [2]").next_profile_change_s(0) == math.inf


@pytest.mark.parametrize(
    "text",
    [
        "time,home\n06:00,0.5\n18:00,2\n",
        "Households\n\nTime;other;Home\n18:00:00;x;2,0\n6.00;x;0,5\n",
        "start\thome\n6 am\t50%\n6:00 PM\t200 %\n",
    ],
)
def test_a_daily_file_wraps_around_midnight(tmp_path, text):
    shaped = from_file(tmp_path, text)
    assert factors(shaped, "2027-01-15 00:00", 0, 6, 18, 24) == pytest.approx([2, 0.5, 2])
    assert [kva[0, 0] for kva in shaped.network.load_range_kva()] == pytest.approx([2, 0.5])


def test_a_dated_file_keeps_the_repeated_hour_and_starts_over(tmp_path):
    rows = [f"2027-10-31 0{hour}:00,{factor}" for hour, factor in ((1, 4), (2, 5), (2, 6), (3, 7))]
    shaped = from_file(tmp_path, "\n".join(["time,home", *rows]))
    assert factors(shaped, "2027-10-31 01:00", *range(6)) == pytest.approx([4, 5, 6, 7, 4])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,flat\n00:00,1", "line 1: the header has no column home"),
        ("time,home\n00:00,1\n00:00,2", "line 3: the time 00:00 is already on line 2"),
        ("time,home\n00:00,1\n24:00,2", "line 3: time: '24:00' is not a time of day"),
        ("time,home\n1,1\n2,2", "line 2: time: '1' is not a time of day"),
        ("time,home\n00:00,1\n01:00,-2", "line 3: home: a factor must be from 0"),
        ("time,home\n00:00,1\n01:00,", "line 3: home has no value"),
        ("time,home\n2027-01-01 00:00,1", "two rows or more"),
        ("time,home\n", "no rows"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        from_file(tmp_path, text)
