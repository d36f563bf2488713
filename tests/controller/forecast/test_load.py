import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controller.forecast.load import LoadHistory

ZONE = ZoneInfo("Europe/Berlin")
MONDAY_S = dt.datetime(2026, 1, 5, tzinfo=ZONE).timestamp()
DAY_S = 86_400


def watched(days):
    """30 A from 18:00 to 20:00 on working days, and 5 A at all other times."""
    history = LoadHistory(ZONE)
    for offset_s in range(0, int(days * DAY_S), 300):
        busy = offset_s // DAY_S % 7 < 5 and 18 <= offset_s % DAY_S / 3600 < 20
        history.observe("main", [30 if busy else 5, 1, 0], 7 if busy else 1, MONDAY_S + offset_s)
    return history


def evening_a(history, day):
    return history.usual_a("main", MONDAY_S + day * DAY_S + 3600 * np.array([17.0, 18, 19, 21]))


def test_working_days_and_weekends_each_have_their_own_evening():
    history = watched(7.1)
    assert evening_a(history, 8) == pytest.approx(np.array([[5, 1, 0], [30, 1, 0], [17.5, 1, 0]]))
    assert evening_a(history, 12)[:, 0] == pytest.approx([5, 5, 5])


def test_there_is_no_forecast_until_most_of_a_day_has_been_seen():
    assert evening_a(watched(0.5), 1) is None
    assert evening_a(watched(1), 5)[1, 0] == 30  # a first weekend goes by the working days


def test_stored_quarters_give_the_same_forecast_and_peak():
    history = watched(7.1)
    restored = LoadHistory(ZONE, history.unsaved)
    assert (evening_a(restored, 8) == evening_a(history, 8)).all()
    assert [restored.peak_kw("main", MONDAY_S + day * DAY_S) for day in (0, 5)] == [7, 1]
