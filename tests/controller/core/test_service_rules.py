"""Rules 9 to 12 hold on random awkward sites, and each check notices when its rule is taken out.

The checks look only at the simulated site, and at what was sent to it.
"""

import dataclasses
import math
import random

import numpy as np
import pytest

from controller.core.allocate import allocation, requests, targets
from controller.core.caps import Cap
from controller.core.estimate import estimator, other_load
from controller.core.estimate.car import CarEstimator
from controller.core.estimate.draw import Draw
from controller.core.estimate.headroom import Headroom
from controller.core.estimate.meter import Meter
from controller.core.estimate.past import SampleTime
from controller.core.grid.room import Room
from tests.controller.core.awkward import Awkward, even, line, points
from tests.end_to_end.sites import charger, stay

SEEDS = range(12)
FIRST_CURRENT_S, TURN_S, FREED_S = 180, 3600, 420  # as docs/architecture.md states them


def car(chance, name, arrival_s=30, **keys):
    habits = {
        "delay_s": chance.uniform(0.5, 5),
        "ramp_a_per_s": 0.3 * 12 ** chance.random(),
        "fall_a_per_s": 7,
    }
    return stay(name, arrival_s, **habits | {"offset_a": chance.uniform(-1, 0.4)} | keys)


def site_for(chance, values, stays, loads=(), late_s=9, **keys):
    devices = (chance.uniform(0, late_s), chance.uniform(0.02, 0.2), chance.choice((10, 30, 60)))
    return Awkward(values, stays, loads, *devices, **keys)


def fuse_for(room_a, other_a):
    """Its margin is 3 %, and its meter reads 1 % high."""
    return (room_a + other_a) * 1.01 / 0.97


def no_overload_behind_a_late_meter(chance):
    count, other_a = chance.randint(1, 4), chance.uniform(4, 15)
    stays = [car(chance, f"cp{i + 1}", chance.uniform(60, 400)) for i in range(count)]
    values = points(count, fuse_for(chance.uniform(7, 12) * count, other_a))
    site = site_for(chance, values, stays, even((0, other_a)), late_s=45).wait(800)
    assert not site.overloads_s()
    assert min(site.draws_a()) >= 5


def no_dip_on_a_line_that_is_weaker_than_declared(chance):
    count, r_ohm, kvar = chance.randint(1, 3), chance.uniform(0.3, 0.45), chance.choice((0, 4))
    chargers = [charger(f"cp{i + 1}", "2.1", bus="far", reactive_kvar=kvar) for i in range(count)]
    stays = [car(chance, f"cp{i + 1}", chance.uniform(20, 200), ramp_a_per_s=4) for i in range(count)]
    declared, true = (line(chargers, z * r_ohm, z * r_ohm / 2, 0.94) for z in (1, chance.uniform(1.2, 1.4)))
    site = site_for(chance, declared, stays, truth=true).wait(420)
    assert not site.overloads_s()
    assert site.world.state.v_pu.min() < 0.955


def room_is_used_once_a_doubt_has_ended(chance):
    """By 600 s a kettle has gone off, one car has finished, and another has shown a maximum of its own."""
    room_a, other_a, most_a = chance.uniform(26, 36), chance.uniform(4, 10), chance.uniform(6.5, 8)
    stays = [car(chance, "cp1"), car(chance, "cp2", max_a=most_a), car(chance, "cp3", energy_kwh=0.3)]
    loads = even((0, other_a), (chance.uniform(200, 400), other_a + 9), (600, other_a))
    site = site_for(chance, points(3, fuse_for(room_a, other_a)), stays, loads).wait(600 + FREED_S)
    offered_a = site.world.chargers["cp3"].connectors[1].offer_a[0]  # now and then, in case it wants more
    assert sum(site.draws_a()) + offered_a > room_a - 2


def all_run_if_their_minimums_fit(chance):
    count = chance.randint(2, 6)
    stays = [car(chance, f"cp{i + 1}", chance.uniform(30, 300)) for i in range(count)]
    values = points(count, fuse_for(count * chance.uniform(6.8, 9), 5))
    site = site_for(chance, values, stays, even((0, 5))).wait(300 + FIRST_CURRENT_S)
    assert min(site.draws_a()) >= 5
    assert all(len(site.pauses_s(name)) == 1 for name in site.drawn)


def cars_take_turns_if_not(chance):
    fed = chance.randint(1, 2)
    stays = [car(chance, f"cp{i + 1}", 10 + 200 * i) for i in range(fed + chance.randint(1, 2))]
    site = Awkward(points(len(stays), fuse_for(6.5 * fed + 2, 5)), stays, even((0, 5)), every_s=60).wait(5000)
    for i, name in enumerate(site.drawn):
        assert site.pauses_s(name)[0] < 10 + 200 * i + FIRST_CURRENT_S
        assert max(site.pauses_s(name)) < TURN_S


def no_limit_changes_while_nothing_does(chance):
    count = chance.randint(1, 4)
    stays = [car(chance, f"cp{i + 1}", chance.uniform(30, 200), offset_a=0) for i in range(count)]
    values = points(count, fuse_for(count * chance.uniform(8, 15), 12))
    site = site_for(chance, values, stays, even((0, 12))).wait(2100)
    assert [site.limits_a(name, 900) for name in site.drawn] == [[]] * count
    assert np.ptp(site.draws_a()) <= 1


def cars_are_lowered_before_one_is_stopped(chance):
    count = chance.randint(2, 4)
    stays = [car(chance, f"cp{i + 1}") for i in range(count)]
    loads = even((0, 4), (chance.uniform(300, 360), 4 + count * chance.uniform(3, 5)))
    site = site_for(chance, points(count, fuse_for(12 * count, 4)), stays, loads).wait(600)
    assert [len(site.pauses_s(name)) for name in site.drawn] == [1] * count
    assert max(site.draws_a()) < 10


def no_rest_follows_a_stop_that_was_not_made(chance):
    """A cap of nothing is lifted before the car has had the time to stop."""
    stays = [car(chance, "cp1", delay_s=chance.uniform(8, 10))]
    site = site_for(chance, points(1, 25), stays, even((0, 6))).wait(chance.uniform(300, 400))
    site.core.set_cap("test", Cap(0.0, site.world.now_s + chance.uniform(1, 6)), site.world.now_s)
    site.wait(90)
    assert 0 in site.limits_a("cp1", 300)
    assert max(site.pauses_s("cp1")[1:], default=0) < 15


def meters_are_never_late(patch):
    patch.setattr(Meter, "date", lambda self, sample, now_s: setattr(self, "taken", SampleTime.at(now_s)))


def impedances_are_never_doubted(patch):
    honest = Headroom.estimate
    patch.setattr(Headroom, "estimate", lambda *a: dataclasses.replace(e := honest(*a), doubt=0 * e.doubt))


def readings_free_nothing(patch):
    def measure(self, current_a, now_s):
        high_a = self.unmeasured_a[1]
        honest(self, current_a, now_s)
        self.unmeasured_a = (self.unmeasured_a[0], high_a)

    honest = Draw.measure
    patch.setattr(Draw, "measure", measure)


def other_load_never_falls(patch):
    patch.setattr(other_load.OtherLoadEstimator, "_since", lambda self, _: [self.most, *self._values])


def no_car_has_a_maximum_of_its_own(patch):
    patch.setattr(CarEstimator, "ev_max_a", math.inf)


def the_first_car_takes_all(patch):
    def serve(room, asked, order, *_):
        for i in order:
            if asked[i].wanted_a and len(who := room.admit(np.array([i]), np.array([asked[i].start_a]))):
                room.share(who, np.array([asked[i].wanted_a]), np.ones(1))
        return room.given_a > 0

    patch.setattr(allocation, "serve", serve)


def no_turns(patch):
    patch.setattr(requests, "_turn", lambda running, since_s: (float(not running), 0.0))


def new_cars_join_the_queue(patch):
    honest = allocation.request
    patch.setattr(
        allocation,
        "request",
        lambda c, d, *rest: honest(c._replace(switched_s=max(c.switched_s, d.started_s)), d, *rest),
    )


def a_change_costs_nothing(patch):
    patch.setattr(targets, "_close", lambda *_: False)
    patch.setattr(other_load, "PLATEAU_S", 0)


def the_first_car_to_rise_keeps_its_lead(patch):
    honest = Room.share
    patch.setattr(Room, "share", lambda self, who, to_a, weight: honest(self, who, to_a, weight * 1.5**who))


def every_stop_is_followed_by_a_rest(patch):
    def estimate(self, now_s):
        stopped = self.has_drawn and not self.running
        return honest(self, now_s)._replace(rests_until_s=self.switched_s + 60 if stopped else -math.inf)

    honest = estimator.estimate_of
    patch.setattr(estimator, "estimate_of", estimate)


REMOVALS = [
    (9, no_overload_behind_a_late_meter, meters_are_never_late),
    (9, no_dip_on_a_line_that_is_weaker_than_declared, impedances_are_never_doubted),
    (10, room_is_used_once_a_doubt_has_ended, readings_free_nothing),
    (10, room_is_used_once_a_doubt_has_ended, other_load_never_falls),
    (10, room_is_used_once_a_doubt_has_ended, no_car_has_a_maximum_of_its_own),
    (11, all_run_if_their_minimums_fit, the_first_car_takes_all),
    (11, cars_take_turns_if_not, no_turns),
    (11, cars_take_turns_if_not, new_cars_join_the_queue),
    (12, no_limit_changes_while_nothing_does, a_change_costs_nothing),
    (12, no_limit_changes_while_nothing_does, the_first_car_to_rise_keeps_its_lead),
    (12, cars_are_lowered_before_one_is_stopped, the_first_car_takes_all),
    (12, no_rest_follows_a_stop_that_was_not_made, every_stop_is_followed_by_a_rest),
]
CHECKS = list(dict.fromkeys(check for _, check, _ in REMOVALS))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("check", CHECKS)
def test_the_rules_hold(check, seed):
    check(random.Random(seed))


@pytest.mark.parametrize(("rule", "check", "remove"), REMOVALS)
def test_removing_a_rule_is_noticed(rule, check, remove, monkeypatch):
    remove(monkeypatch)
    for seed in SEEDS:
        try:
            check(random.Random(seed))
        except AssertionError:
            return
    pytest.fail(f"rule {rule} is gone, and no run of the test above notices")
