"""The judge, the optimum and the count of waits, on cases whose answer can be worked out by hand."""

import math

import pytest

from sim_chargers.replay.direct import run_uncontrolled
from sim_chargers.scoreboard.families import FAMILIES, Case, draw, quiet
from sim_chargers.scoreboard.optimum import HELD_WITHIN, optimum
from sim_chargers.scoreboard.scoring import score
from sim_chargers.scoreboard.waits import Waits
from sim_chargers.world.world import World
from tests.controller.core.awkward import Awkward, even, line, points, scenario
from tests.end_to_end.sites import T0, VOLTS, charger, load, stay

KWH_PER_A_H = 3 * VOLTS / 1000


def for_an_hour(name="cp1", **car):
    return stay(name, 0, 3600, 100, **car)


@pytest.mark.parametrize(
    ("loads", "mean_a"),
    [
        (even((0, 5)), 19.25),
        (even((0, 5), (610, 15), (620, 5)), 19.25 - 10 / 12),
        (even((0, 5), (1800, 19)), 19.25 / 2),
    ],
    ids=["steady", "a-kettle-costs-its-whole-step", "no-room-below-the-minimum"],
)
def test_the_optimum_on_one_fuse(loads, mean_a):
    best = optimum(scenario(points(1, 25), [for_an_hour()], loads))
    assert best.energy_kwh == pytest.approx(mean_a * KWH_PER_A_H, rel=1e-3)


def test_the_optimum_on_a_weak_line_stops_at_the_margin():
    values = line([charger("cp1", bus="far")], 0.8, 0, 0.94)
    best = optimum(scenario(values, [for_an_hour()], [(0, load(0, 0, 0, buses=2))]))
    assert best.excess < HELD_WITHIN
    assert best.energy_kwh == pytest.approx(0.055 * VOLTS / 0.8 * 0.945 * KWH_PER_A_H, rel=5e-3)


def test_the_judge_gives_an_episodes_time_depth_and_cause():
    # The car ramps to 20 A beside 6 A, which passes the fuse by itself. Later a kettle adds 9 A.
    car = for_an_hour(max_a=20, ramp_a_per_s=1)
    world = World(scenario(points(1, 25), [car], even((0, 6), (600, 0), (900, 9), (960, 0))))
    run_uncontrolled(world)
    own, kettle = world.judge.episodes
    assert (own.start_s - T0, own.end_s - T0, own.depth) == pytest.approx((20, 600, 1 / 25), abs=1e-3)
    assert own.cause_age_s >= 20
    assert (kettle.cause_age_s, kettle.reaction_s, kettle.depth) == pytest.approx((0, 60, 4 / 25), abs=1e-3)


def test_on_a_sagging_line_the_judge_finds_the_kettle_that_caused_an_episode():
    """Sags do not add up: beside a kettle the same car lowers the voltage by more than it did before."""
    values = line([charger("cp1", bus="far")], 0.8, 0, 0.9)
    loads = [(time_s, load(a, a, a, buses=2)[::-1]) for time_s, a in ((0, 12.75), (900, 20), (960, 12.75))]
    world = World(scenario(values, [for_an_hour(max_a=14.5)], loads))
    run_uncontrolled(world)
    [kettle] = world.judge.episodes
    assert (kettle.cause_age_s, kettle.reaction_s) == pytest.approx((0, 60))


@pytest.mark.parametrize(("other_a", "needless"), [(6, 1), (22, 0)])
def test_a_stop_is_needless_only_if_the_minimum_would_have_fitted(other_a, needless):
    site = Awkward(points(1, 25), loads=even((0, 6), (300, other_a)))
    waits = Waits(site.world)
    site.run(T0 + 300, waits.look)
    site.core.override({}, site.world.now_s)
    site.run(T0 + 900, waits.look)
    assert (waits.needless_stops, waits.longest_s) == (needless, pytest.approx(600 * needless, abs=15))


def test_a_controller_that_holds_cars_back_scores_less():
    awkward = scenario(points(1, 25), [stay("cp1", 30, 3600, 100)], even((0, 5)))
    timid = Case(awkward.site.with_control(margin_pct=50), awkward)
    assert score(Case(awkward.site, awkward)).energy_kwh > 0.97 * optimum(awkward).energy_kwh
    assert score(timid).energy_kwh < 0.5 * optimum(awkward).energy_kwh


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_is_drawn_alike_from_a_seed_and_runs(family):
    case = draw(family, 0)
    assert case.scenario.stays == draw(family, 0).scenario.stays != draw(family, 1).scenario.stays
    result = score(quiet(case, 240))
    assert not result.own_overloads
    assert 0 < result.energy_kwh < math.inf
