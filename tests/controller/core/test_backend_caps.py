"""A back end's profiles and refusals, on simulated chargers with the real guard and planner."""

import math
import random

import numpy as np
import pytest

from controller.core.state.session import Need
from controller.files.prices import Prices
from controller.snapshot.snapshot import Snapshot
from ocpp_gateway.cap_profiles import CapProfile, CapRate, ConnectorCaps
from ocpp_gateway.events import Authorised, Capped
from sim_chargers.replay.direct import Direct
from sim_chargers.replay.simulation import planning
from sim_chargers.world.world import Scenario, Stay, World
from tests.end_to_end.sites import T0, charger, delivered_kwh, layout, site_of, stay

HOUR, DAY = 3600.0, 86_400.0


def cap(steps, purpose="TxDefaultProfile", level=0, unit="A", connector=0, **keys):
    offsets_s, rates = zip(*((at_s, CapRate(limit, unit)) for at_s, limit in steps), strict=True)
    return CapProfile(level, connector, purpose, level, offsets_s, rates, **{"start_s": T0, **keys})


class Capping:
    def __init__(self, chargers, stays, *caps, prices=None, **sections):
        site = site_of(layout(chargers, 100, 10, **sections))
        self.world = World(Scenario(site, T0, stays, meter_period_s=5))
        self.direct = Direct(self.world, site, prices or Prices.flat(0.2), planning("ga"))
        self.tell(Capped("cp1", caps))
        self.drawn = []  # times, and each connector's current

    def tell(self, event):
        self.direct.core.handle(event, self.world.now_s)

    def until(self, time_s):
        connectors = self.world.chargers["cp1"].connectors.values()
        self.direct.run(
            T0 + time_s, lambda now_s: self.drawn.append((now_s - T0, [c.draw_a[0] for c in connectors]))
        )
        return self.drawn[-1][1]

    def most_a(self, from_s, to_s):
        return max(sum(each_a) for at_s, each_a in self.drawn if from_s <= at_s < to_s)


def two_cars(**second):
    other = stay("other", 20, **second)
    return [stay("cp1"), Stay("cp1", 2, other.arrival_s, other.departure_s, other.car)]


@pytest.mark.parametrize(
    ("profiles", "limits"),
    [
        ([cap([(0, 20)]), cap([(0, 25)], level=1, duration_s=100)], [25, 20, 20]),
        (
            [cap([(0, 20)], level=5), cap([(0, 25)], "TxProfile", connector=1, transaction_id="t")],
            [25, 25, 25],
        ),
        ([cap([(0, 20)]), cap([(0, 25)], "TxProfile", connector=1, transaction_id="other")], [20, 20, 20]),
        ([cap([(0, 20)]), cap([(0, 25)], connector=1), cap([(0, 9)], connector=2)], [25, 25, 25]),
        ([cap([(0, 20), (100, 10)], start_s=None)], [20, 20, 10]),
        ([cap([(0, 20)], start_s=T0 - 3 * DAY, repeat_s=DAY, duration_s=100)], [20, None, None]),
        ([cap([(0, 20)], valid_from_s=T0 + 100, valid_to_s=T0 + 200)], [None, 20, None]),
    ],
)
def test_which_profile_rules(profiles, limits):
    caps = ConnectorCaps(profiles, 1, "t", T0 + 50)
    rates = [caps.steps(T0 + at_s, T0 + at_s)[0][1] for at_s in (60, 120, 200)]
    assert [rate and rate.limit for rate in rates] == limits


@pytest.mark.parametrize(("unit", "each"), [("A", 1), ("W", 3 * 230.94)])
def test_a_schedule_is_met_as_each_period_begins_and_the_car_rises_again(unit, each):
    steps = [(0, 20 * each), (600, 8 * each), (1200, 3 * each), (1800, 100 * each)]
    site = Capping([charger("cp1")], [stay("cp1", delay_s=10)], cap(steps, unit=unit))
    reached = [site.until(at_s)[0] for at_s in (580, 1180, 1790, 2100)]
    assert reached == pytest.approx([20, 8, 0, 32], abs=0.15)
    assert [site.most_a(at_s, at_s + 600) for at_s in (0, 600, 1200)] == pytest.approx([20, 8, 0], abs=0.15)


def test_a_cap_holds_through_the_fallback_and_says_why():
    site = Capping([charger("cp1")], [stay("cp1")])
    assert site.until(300) == [32]
    site.tell(Capped("cp1", (cap([(0, 8)]),)))
    assert site.until(301) == [8]
    assert "billing back end" in Snapshot(site.direct.core, site.world.now_s).state(("cp1", 1)).car.reason
    site.direct.kill()
    assert site.until(2000) == [8]


@pytest.mark.parametrize(("second_a", "shares_a"), [(32, [10, 10]), (7, [13, 7])])
def test_a_stations_maximum_is_shared(second_a, shares_a):
    site = Capping([charger("cp1", connectors=2)], two_cars(max_a=second_a), cap([(0, 20)], "StationMax"))
    assert site.until(600) == pytest.approx(shares_a, abs=0.6)
    assert site.most_a(0, 600) <= 20


def test_under_a_maximum_for_one_car_two_take_turns():
    site = Capping([charger("cp1", connectors=2)], two_cars(), cap([(0, 10)], "StationMax"))
    site.until(2 * HOUR)
    assert site.most_a(0, 2 * HOUR) <= 10
    each_kwh = [site.world.chargers["cp1"].visit(number).delivered_kwh for number in (1, 2)]
    assert each_kwh == pytest.approx([6.9, 6.9], rel=0.15)


@pytest.mark.parametrize("seed", range(8))
def test_random_schedules_are_never_exceeded_and_their_room_is_used(seed):
    chance = random.Random(seed)
    steps = [(900 * i, chance.choice((0, 7, 13, 20, 40))) for i in range(6)]
    cars = two_cars(delay_s=chance.uniform(0, 10), phase_count=chance.choice((1, 3)))
    site = Capping([charger("cp1", connectors=2)], cars, cap(steps, "StationMax"))
    site.until(5400)
    for at_s, limit_a in steps:
        assert 0.9 * limit_a <= site.most_a(at_s, at_s + 900) <= limit_a + 1e-6


def test_the_plan_fills_a_car_before_a_cap_takes_the_cheap_hours():
    first = stay("cp1", departure_s=4 * HOUR, energy_kwh=20)
    told = Stay("cp1", 1, first.arrival_s, first.departure_s, first.car, Need(first.departure_s, 20))
    prices = Prices(T0 + HOUR * np.arange(6.0), np.array([0.5, 0.4, 0.1, 0.1, 0.1]))
    caps = cap([(0, 32), (2 * HOUR, 0)])
    site = Capping([charger("cp1")], [told], caps, prices=prices, control={"mode": "cost"})
    site.until(HOUR)
    assert delivered_kwh(site.world, "cp1") < 5
    site.until(3.9 * HOUR)
    assert delivered_kwh(site.world, "cp1") == pytest.approx(20, abs=0.05)


@pytest.mark.parametrize(("standing", "ended"), [("refused", False), ("revoked", True)])
def test_a_refused_session_gets_nothing_and_a_revoked_one_is_ended_for_good(standing, ended):
    site = Capping([charger("cp1", auto_start=True)], [stay("cp1")])
    assert site.until(100) == [32]
    session = site.direct.core.session_at("cp1", 1)
    site.tell(Authorised("cp1", session.transaction_id, standing))
    site.until(HOUR)
    assert site.most_a(101, math.inf) == 0
    assert session.active != ended
    site.direct.kill()
    assert site.until(2 * HOUR) == [0]
