import pickle
from datetime import datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.errors import InputError
from controller.files.prices import Prices, merge_prices, read_prices

BERLIN = ZoneInfo("Europe/Berlin")


def instant(iso):
    return datetime.fromisoformat(iso).timestamp()


def hourly(first, hours):
    return Prices(instant(first) + 3600 * np.arange(hours + 1), np.arange(hours), BERLIN)


@pytest.fixture
def read(tmp_path):
    def read(*rows):
        (tmp_path / "prices.csv").write_text("\n".join(["start,price", *rows]))
        return read_prices(tmp_path / "prices.csv", BERLIN)

    return read


def test_rows_are_sorted_and_the_last_lasts_as_long_as_the_one_before(read):
    prices = read(
        "2027-01-15 01:15,-0.02", "2027-01-15 00:00,0.3", "2027-01-15 01:00,0", "2027-01-15 00:00,0.3"
    )
    assert list(prices.edges_s - instant("2027-01-15T00:00+01:00")) == [0, 3600, 4500, 5400]
    assert list(prices.per_kwh) == [0.3, 0, -0.02]


@pytest.mark.parametrize("direction", [1, -1])
def test_the_repeated_autumn_hour(read, direction):
    times = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
    prices = read(*[f"2026-10-25 {time},{index}" for index, time in enumerate(times)][::direction])
    assert list(prices.per_kwh) == [0, 1, 2, 3, 4, 5]
    assert set(np.diff(prices.edges_s)) == {1800}


@pytest.mark.parametrize("skipped", [[], ["2027-03-28 02:00,"], ["2027-03-28 02:00,9"]])
def test_the_missing_spring_hour(read, skipped):
    prices = read("2027-03-28 01:00,1", *skipped, "2027-03-28 03:00,2")
    assert list(prices.per_kwh) == [1, 2]
    assert set(np.diff(prices.edges_s)) == {3600}


def test_rows_without_a_price_at_the_end_are_left_out(read):
    prices = read("2027-01-15 00:00,1", "2027-01-15 01:00,", "2027-01-15 02:00,-")
    assert prices.edges_s[-1] == instant("2027-01-15T01:00+01:00")


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([], "has no prices"),
        (["2027-01-15,1", "2027-01-15,2"], "line 3: line 2 has the same start and another price"),
        (["2027-01-15,1", "2027-01-16,", "2027-01-17,1"], "line 3: the price has no value"),
        (["2027-01-15,NaN", "2027-01-16,1"], "line 2: the price has no value"),
        (["2027-01-15,cheap"], "line 2: price: 'cheap' is not a number"),
        (["2027-01-15,0,30"], "line 2: the row has more fields"),
        (["2027-01-15,1e300"], "line 2: .* not plausible"),
        ([f"2026-10-25 0{hour}:00,{n}" for n, hour in enumerate("23204")], "line 4: this time occurs twice"),
    ],
)
def test_refusals(read, rows, cause):
    with pytest.raises(InputError, match=cause):
        read(*rows)


def test_flat():
    prices = pickle.loads(pickle.dumps(Prices.flat(0.3)))
    assert prices.at(1e9) == 0.3
    assert list(prices.mean([0, 300, 2e9])) == [0.3, 0.3]
    assert prices.covers(0, 2e9)


def test_under_a_day_gives_the_nearest_price():
    prices = hourly("2027-01-15T00:00+01:00", 3)
    begin_s, end_s = prices.edges_s[[0, -1]]
    assert (prices.at(begin_s - 80_000), prices.at(end_s), prices.at(end_s + 80_000)) == (0, 2, 2)
    assert list(prices.mean([begin_s - 3600, begin_s + 7200, end_s + 3600])) == pytest.approx([1 / 3, 2])
    assert prices.covers(begin_s, end_s)
    assert not prices.covers(begin_s, end_s + 1)


def test_other_days_take_the_same_local_time_of_the_nearest_day():
    prices = pickle.loads(pickle.dumps(hourly("2027-01-15T00:00+01:00", 48)))
    assert prices.at(instant("2026-07-01T18:30+02:00")) == 18
    assert prices.at(instant("2027-07-01T18:30+02:00")) == 24 + 18
    assert prices.at(instant("2027-01-17T00:00+01:00")) == 24
    assert prices.at(instant("2027-01-14T00:00+01:00")) == 0


@settings(max_examples=60)
@given(
    st.sampled_from(["2026-10-24T07:15+02:00", "2026-10-25T00:00+02:00", "2027-03-28T00:00+01:00"]),
    st.integers(1, 50),
    st.sampled_from(["2026-10-23T12:00Z", "2027-03-26T12:00Z"]),
    st.lists(st.integers(0, 300), min_size=2, max_size=8, unique=True),
)
def test_the_mean_is_that_of_the_prices_at_each_moment(first, hours, origin, quarters):
    prices, origin_s = hourly(first, hours), instant(origin)
    quarters.sort()
    expected = [
        np.mean([prices.at(origin_s + 900 * quarter) for quarter in range(begin, end)])
        for begin, end in pairwise(quarters)
    ]
    assert list(prices.mean(origin_s + 900 * np.array(quarters))) == pytest.approx(expected)


@settings(max_examples=60)
@given(st.integers(1, 60), st.integers(-150, 150), st.integers(1, 100))
def test_merged_prices_are_the_newer_where_it_has_any_and_else_the_older(hours, shift_h, quarters):
    older = hourly("2026-10-24T00:00+02:00", hours)
    begin_s = older.edges_s[0] + 3600 * shift_h + 900
    newer = Prices(begin_s + 900 * np.arange(quarters + 1), -1 - np.arange(quarters), BERLIN)
    merged = merge_prices(older, newer)
    assert merged.edges_s[0] == min(older.edges_s[0], newer.edges_s[0])
    assert merged.edges_s[-1] == max(older.edges_s[-1], newer.edges_s[-1])
    for at_s in np.arange(merged.edges_s[0], merged.edges_s[-1], 900):
        assert merged.at(at_s) == (newer if newer.covers(at_s, at_s + 900) else older).at(at_s)


def test_prices_far_apart_or_flat_are_not_merged():
    newer = hourly("2027-01-15T00:00+01:00", 24)
    assert merge_prices(hourly("2026-01-15T00:00+01:00", 24), newer) is newer
    assert merge_prices(Prices.flat(0), newer) is newer
