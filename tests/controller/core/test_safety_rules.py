"""The eight safety rules hold on random sites, and each of the checks notices when its rule is taken out."""

import dataclasses
import math

import pytest

from controller.core import core, leasing, outlook, tempo
from controller.core.guard import allocation, guard, headroom, other_load, wishes
from controller.core.state import charger, leases, outlet
from tests.controller.core.trial import Broken, Trial


# The larger seeds reach rare orders of events: a restart after a lapse, a discharge that others lean on.
@pytest.mark.parametrize("seed", [*range(48), 116, 552, 576, 612, 705, 799, 976, 1188])
def test_the_rules_hold(seed):
    assert Trial(seed).run().delivered_a != 0


@pytest.mark.parametrize("seed", range(48, 72))
def test_the_rules_hold_when_run_as_on_a_large_site(seed, monkeypatch):
    monkeypatch.setattr(tempo, "SMALL_SITE", 0)
    monkeypatch.setattr(tempo, "RENEWALS_AT_ONCE", 2)
    monkeypatch.setattr(headroom, "DENSE_ROWS", 0)
    monkeypatch.setattr(tempo, "BETWEEN_STAGES_S", seed % 3 // 2 * 0.25)
    assert Trial(seed).run().delivered_a != 0


def accepted_is_obeyed(patch):
    patch.setattr(outlet.Outlet, "budget", lambda self, *_: leases.Span(self.limit_a, self.limit_a))


def up_does_not_wait(patch):
    patch.setattr(allocation.Transition, "move", lambda self, i, target_a: target_a)


def limits_last_for_ever(patch):
    for module in (guard, leasing):
        patch.setattr(module, "schedule", lambda grant, *_: (grant,))


def fallbacks_rise_at_once(patch):
    def schedule(grant, fallback_a, lease_s, until_s):
        return grant, leases.Step(until_s, fallback_a)

    patch.setattr(guard, "schedule", schedule)


def six_amperes_for_all(patch):
    patch.setattr(guard, "fallbacks_a", lambda outlets, *_: [6.0] * len(outlets))


def new_cars_may_start(patch):
    patch.setattr(
        charger.Charger, "offer_default", lambda self, serial: setattr(self, "default_due_s", math.inf) or 6.0
    )


def the_last_reading_stands(patch):
    honest = other_load.OtherLoad._meter_flows
    patch.setattr(
        other_load.OtherLoad,
        "_meter_flows",
        lambda self, k, declared, _: honest(self, k, declared, -math.inf),
    )


def no_minimum_current(patch):
    patch.setattr(guard, "Claim", lambda i, a, floor_a, *rest: headroom.Claim(i, a, 0.0, *rest))


def no_rounding(patch):
    patch.setattr(headroom, "round_down", lambda current_a, step_a: current_a)


def no_minimum_times(patch):
    def hasty(views, *rest):
        for view in views:
            view.outlet.car.switched_s = -math.inf
        return wishes.wishes(views, *rest)

    patch.setattr(core, "wishes", hasty)


def wishes_win(patch):
    def granted(self, views, busy, wanted, now_s):
        planned = {wish.outlet: wish.current_a for wish in wanted if wish.current_a > 0}
        grants = yield from honest(self, views, busy, wanted, now_s)
        return [
            guard.Grant(g.outlet, (leases.Step(now_s, planned[g.outlet] // 1), leases.Step(now_s + 30, 0)))
            if g.outlet in planned
            else g
            for g in grants
        ]

    honest = guard.Guard.run
    patch.setattr(guard.Guard, "run", granted)


def _discharge_with(patch, later_s=0, **changes):
    honest = outlook._allow_discharge

    def allow(view, *rest):
        need, departure_s = view.session.need, view.departure_s
        view.departure_s += later_s
        view.session.need = dataclasses.replace(need, **changes)
        honest(view, *rest)
        view.session.need, view.departure_s = need, departure_s

    patch.setattr(outlook, "_allow_discharge", allow)


def no_consent_is_asked(patch):
    _discharge_with(patch, v2g=True)


def no_floor(patch):
    _discharge_with(patch, min_soc=0.0)


def no_departure_target(patch):
    _discharge_with(patch, later_s=1e6)


REMOVALS = [
    (1, accepted_is_obeyed, "fuse"),
    (2, up_does_not_wait, "fuse"),
    (3, limits_last_for_ever, "fallbacks"),
    (3, fallbacks_rise_at_once, "lease"),
    (4, six_amperes_for_all, "fallbacks"),
    (4, new_cars_may_start, "default"),
    (5, the_last_reading_stands, "fuse"),
    (6, no_minimum_current, "possible"),
    (6, no_rounding, "possible"),
    (6, no_minimum_times, "rest"),
    (7, wishes_win, "fuse"),
    (8, no_consent_is_asked, "consent"),
    (8, no_floor, "floor"),
    (8, no_departure_target, "target"),
]


@pytest.mark.parametrize(
    ("rule", "remove", "check"), REMOVALS, ids=[f"{r[0]}-{r[1].__name__}" for r in REMOVALS]
)
def test_removing_a_rule_is_noticed(rule, remove, check, monkeypatch):
    remove(monkeypatch)
    for seed in range(48):
        try:
            Trial(seed).run()
        except Broken as broken:
            if broken.check == check:
                return
    pytest.fail(f"rule {rule} is gone, and no run of the test above breaks the check {check!r}")
