import datetime as dt

import numpy as np
import pytest

from controller.forecast.habits import Habits, Past

EVENING_S = dt.datetime(2026, 1, 5, 18, tzinfo=dt.UTC).timestamp()
DAY_S, NOW_S = 86_400, EVENING_S + 21 * 86_400


def learned(days=20):
    """One driver stays the night. Another leaves after two hours, and three hours before the stated time."""
    habits = Habits(dt.UTC)
    for day in range(days):
        came_s = EVENING_S + day * DAY_S
        habits.learn(Past("sleeper", "cp1", came_s, came_s + 13 * 3600, 14))
        habits.learn(Past("hasty", "cp2", came_s, came_s + 2 * 3600, 6, came_s + 5 * 3600))
    return habits


def cheap_after_six_hours(hours):
    return np.where(hours[:-1] < 6, 0.4, 0.1)


@pytest.mark.parametrize(
    ("driver", "charger", "stay_h", "energy_kwh"),
    [("sleeper", "cp2", 13, 14), ("hasty", "cp1", 2, 6), ("new", "cp2", 2, 6)],
)
def test_a_driver_is_known_by_the_tag_or_else_by_the_charger(driver, charger, stay_h, energy_kwh):
    prospects = learned().prospects(driver, charger, NOW_S, 0, NOW_S)
    assert (prospects.cautious_stay_h, prospects.cautious_energy_kwh) == (stay_h, energy_kwh)


def test_only_a_driver_who_has_often_stayed_waits_for_the_cheap_hours():
    def wait_h(driver, days):
        now_s = EVENING_S + 7 * days * DAY_S
        return (
            learned(days)
            .prospects(driver, "", now_s, 0, now_s)
            .worthwhile_wait_h(7, None, cheap_after_six_hours)
        )

    assert (wait_h("sleeper", 60), wait_h("sleeper", 6), wait_h("hasty", 60)) == (6, 0, 0)


def test_a_car_that_has_outstayed_its_habit_is_like_those_that_stayed():
    assert learned().prospects("hasty", "cp2", NOW_S, 0, NOW_S + 3 * 3600).cautious_stay_h == 10


def test_too_little_history_gives_no_estimate():
    assert learned(2).prospects("sleeper", "cp1", NOW_S, 0, NOW_S) is None
    assert learned(2).earliness_s("hasty", "cp2") == 0


def test_a_stated_departure_is_doubted_by_as_much_as_drivers_have_left_early():
    assert learned().earliness_s("hasty", "cp2") == 3 * 3600
