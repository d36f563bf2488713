import json
import math
from dataclasses import replace
from datetime import datetime, timedelta, timezone

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from controller.meters.config import MeterConfig
from controller.meters.payload import MAX_BYTES
from controller.meters.reader import Keepalive, MeterReader, RawField


def reader_of(**keys):
    return MeterReader(MeterConfig(**{"id": "grid", "bus": "main", "topic": "m", **keys}), 230, 30)


def test_fields_show_value_and_age_by_grid_phase():
    reader = reader_of(phases=["L2", "L1"])
    reader.read("m", b'{"voltage_v": [231]}', True, 0)
    reader.read("m", b'{"current_a": [1, 2]}', False, 0)
    reader.read("m", b'{"power_w": [460, "n/a"]}', False, 30)
    reader.read("other", b"1", False, 30)
    assert reader.fields(35) == {
        "current_a L1": RawField(2, 35, False),
        "current_a L2": RawField(1, 35, False),
        "voltage_v L2": RawField(231, None, False),
        "power_w L1": RawField(None, 5, False),
        "power_w L2": RawField(460, 5, True),
    }
    assert (reader.messages, reader.retained, reader.malformed) == (3, 1, 1)
    assert reader.problem == "power_w L1 is 'n/a', which is no reading"


def test_the_keepalive_fits_twice_in_the_time_out():
    assert reader_of().keepalive is None
    reader = reader_of(preset="victron", topic="boat/N/c06/grid/+")
    assert reader.keepalive == Keepalive("boat/R/c06/keepalive", b"", 15)
    assert reader_of(preset="victron", topic="N/c06/grid/30", timeout_s=600).keepalive.period_s == 30


def test_on_change_can_be_set_for_any_meter():
    reader = reader_of(on_change=True)
    reader.read("m", b'{"current_a": [1, 2, 3]}', False, 0)
    assert reader.read("m", b'{"current_a": [4]}', False, 1).current_a == (4, 2, 3)


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b'{"current_a": [1]}' + b" " * MAX_BYTES, "larger than"),
        (b"[" * 60_000, "nested deeper"),
        (b'{"current_a": [' + b"9" * 60_000 + b"]}", "no reading"),
        (b"\xff\xfe", "not UTF-8"),
        (b'{"current_a": [1', "not valid JSON"),
        (b"{}", "no reading"),
    ],
    ids=range(6),
)
def test_malformed_messages_are_counted(payload, cause):
    reader = reader_of()
    assert reader.read("m", payload, False, 0) is None
    assert reader.malformed == 1
    assert cause in reader.problem


def test_brackets_in_text_are_not_nesting():
    payload = json.dumps({"note": '"' + "[" * 99, "current_a": [1]}).encode()
    assert reader_of().read("m", payload, False, 0).current_a == (1, None, None)


NOW_S = 1_800_000_000  # 2027-01-15T08:00:00Z
zones = st.integers(-1439, 1439).map(lambda minutes: timezone(timedelta(minutes=minutes)))
stamps = st.recursive(
    st.none()
    | st.booleans()
    | st.floats()
    | st.floats(NOW_S - 60, NOW_S + 60)
    | st.text(st.characters())
    | st.datetimes(timezones=st.none() | zones).map(datetime.isoformat),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.just("time"), inner),
    max_leaves=2,
)


@given(stamps)
@example("0001-01-01T00:00:00+23:59")
@example("9999-12-31T23:59:59-23:59")
@example("2027-01-15T08:00:00\ud800")
def test_whatever_its_stamp_a_message_is_read_the_same(stamp):
    reader = reader_of()
    sample = reader.read("m", json.dumps({"time": stamp, "current_a": [1, 2, 3]}).encode(), False, NOW_S)
    assert replace(sample, taken_s=None) == reader_of().read("m", b'{"current_a": [1, 2, 3]}', False, NOW_S)
    assert sample.taken_s is None or NOW_S - 30 <= sample.taken_s <= NOW_S
    assert reader.malformed == 0


def test_age_counts_from_arrival_and_not_from_the_stamp():
    reader = reader_of()
    assert reader.read("m", b'{"time": 71, "total_w": 5}', False, 100).taken_s == 71
    assert reader.fields(130) == {"total_w": RawField(5, 30, True)}


values = st.none() | st.floats() | st.floats(-1e4, 1e4) | st.sampled_from(["", "1e3", "x", True])
keys = st.sampled_from(["current_a", "voltage_v", "power_w", "reactive_var", "total_w"])


@given(st.lists(st.dictionaries(keys, values | st.lists(values, max_size=4)), max_size=4))
def test_whatever_comes_a_sample_is_finite(documents):
    reader = reader_of()
    for document in documents:
        if sample := reader.read("m", json.dumps(document).encode(), False, 0):
            numbers = (*sample.current_a, *sample.voltage_v, sample.total_w)
            assert all(number is None or math.isfinite(number) for number in numbers)
    assert reader.messages == len(documents)


@given(st.lists(st.tuples(st.integers(-60, 60), st.booleans()), min_size=1, max_size=8))
def test_in_either_order_the_halves_of_a_step_invent_no_headroom(steps):
    reader = reader_of(preset="mbmd")
    before_a, told_a = None, None
    for true_a, power_first in steps:
        halves = [("m/Power/L1", 230 * true_a), ("m/Current/L1", abs(true_a))]
        for topic, value in halves if power_first else reversed(halves):
            sample = reader.read(topic, b"%d" % value, False, 0)
            if sample and sample.current_a[0] is not None:
                told_a = sample.current_a[0]
                least_a = true_a if before_a is None else min(true_a, before_a)
                assert told_a >= least_a - 0.15 * abs(least_a) - 0.21  # what an assumed voltage leaves open
        assert told_a == pytest.approx(true_a)
        before_a = true_a
