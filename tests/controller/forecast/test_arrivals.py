import datetime as dt
import json

import pytest

from controller.files.prices import read_prices
from controller.files.sessions import read_sessions
from controller.forecast.arrivals import BUSY, MOST_DEMANDS, expected_cars
from controller.forecast.habits import Past
from controller.site.loader import parse_site
from sim_chargers.replay.simulation import compare, recorded

CHARGERS = [
    {"id": "one", "bus": "main", "phases": ["L1"], "max_a": 32},
    {"id": "three", "bus": "main", "phases": ["L2", "L3", "L1"], "max_a": 16},
    {"id": "across", "bus": "main", "phases": ["L1", "L2"], "line_to_line": True, "max_a": 10},
]
FILE = {"timezone": "Europe/Berlin", "grid": {"buses": [{"id": "main"}]}, "control": {"mode": "cost"}}
SITE = parse_site(json.dumps({"version": 1, "chargers": CHARGERS, **FILE}))
MONDAY = dt.date(2026, 3, 23)  # the clocks go forward on the Sunday after


def at(day, hour):
    return dt.datetime.combine(MONDAY + dt.timedelta(day), dt.time(hour), SITE.zone).timestamp()


def came(day, hour, kwh=10, stay_h=8, charger="one"):
    return Past(None, charger, at(day, hour), at(day, hour) + 3600 * stay_h, kwh)


def test_the_usual_car_is_expected_at_its_hour_though_the_clocks_have_changed():
    (car,) = expected_cars(SITE, [came(day, 18) for day in range(5)], at(7, 12), at(8, 7))
    assert (car.bus, car.phases, car.mode, car.min_kw) == ("main", (0,), "cost", 0)
    assert (car.arrival_s - at(7, 18), car.departure_s - at(8, 2)) == pytest.approx((0, 0), abs=1)
    assert (car.energy_kwh, car.max_kw) == pytest.approx((10 * BUSY, 7.39 * BUSY), rel=1e-3)


def test_a_day_without_a_car_counts_and_weekends_count_apart():
    past = [came(0, 18), came(5, 10, kwh=30)]
    assert [car.energy_kwh for car in expected_cars(SITE, past, at(7, 0), at(7, 23))] == [10 * BUSY / 5]
    assert [car.energy_kwh for car in expected_cars(SITE, past, at(12, 0), at(12, 23))] == [30 * BUSY / 2]


def test_weekdays_stand_in_until_a_weekend_has_been_seen():
    assert len(expected_cars(SITE, [came(4, 18)], at(5, 12), at(5, 23))) == 1


@pytest.mark.parametrize(
    ("past", "now", "until"),
    [
        ([], (1, 0), (2, 0)),
        ([came(1, 6, stay_h=1)], (1, 8), (3, 0)),
        ([came(0, 18)], (1, 19), (2, 7)),
        ([came(0, 18)], (1, 8), (1, 17)),
        ([came(0, 18)], (30, 8), (31, 0)),
        ([came(0, 18, charger="removed"), came(0, 18, kwh=0), came(0, 18, stay_h=0)], (1, 8), (2, 0)),
    ],
    ids=["no past", "no whole day", "its hour is over", "beyond the plan", "too long ago", "of no use"],
)
def test_nobody_is_expected(past, now, until):
    assert expected_cars(SITE, past, at(*now), at(*until)) == ()


def test_many_sessions_are_pooled_by_wiring_and_keep_their_energy():
    past = [came(0, h, 2, stay_h, c["id"]) for h in range(1, 24) for stay_h in (1, 4, 12) for c in CHARGERS]
    cars = expected_cars(SITE, past, at(1, 0), at(2, 0))
    assert len({car.id for car in cars}) == len(cars) <= MOST_DEMANDS
    assert {(car.phases, car.line_to_line) for car in cars} == {
        ((0,), False),
        ((0, 1, 2), False),
        ((0, 1), True),
    }
    assert sum(car.energy_kwh for car in cars) == pytest.approx(2 * len(past) * BUSY)


def test_no_more_is_expected_than_the_charger_can_give():
    (car,) = expected_cars(SITE, [came(0, 9, kwh=50, stay_h=2, charger="across")], at(1, 0), at(2, 0))
    assert car.energy_kwh == pytest.approx(2 * 4.0 * BUSY)


def test_the_controller_keeps_the_cheap_hours_for_the_car_that_comes_every_night(tmp_path):
    chargers = [{"id": name, "bus": "main", "phases": ["L1"], "max_a": 32} for name in "ab"]
    grid = {"buses": [{"id": "main", "max_a": 32}]}
    site = parse_site(json.dumps({"version": 1, **FILE, "grid": grid, "chargers": chargers}))
    nightly = [f"b{day},b,2026-03-{day} 21:00,2026-03-{day} 23:30,14" for day in (23, 24, 25)]
    rows = ["id,charger,arrival,departure,energy_kwh", *nightly, "a,a,2026-03-25 17:00,2026-03-25 23:30,14"]
    (tmp_path / "sessions.csv").write_text("\n".join(rows))
    (tmp_path / "prices.csv").write_text("start,price\n2026-03-25 16:00,0.3\n2026-03-25 21:00,0.1\n")
    records = read_sessions(tmp_path / "sessions.csv", site.zone).records
    prices, tonight = read_prices(tmp_path / "prices.csv", site.zone), records[2:]

    def delivered_kwh(earlier):
        result = compare(recorded(site, tonight, True, earlier), tonight, prices, False, lambda done: None)
        return result.controlled.energy_delivered_kwh

    assert delivered_kwh(records[:2]) == pytest.approx(28, abs=0.1)
    assert delivered_kwh([]) < 19
