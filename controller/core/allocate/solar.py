"""Cars in `solar` mode follow the surplus as it is measured, and buy only what the plan means them to."""

import math
from collections.abc import Mapping

import numpy as np

from controller.core.allocate.timetable import Timetable
from controller.core.estimate.values import Estimate
from controller.core.grid.room import Room

CLOUD_S = 120.0  # a car rides out a cloud at its minimum for this long
CLOUD_SHARE = 1 / 8  # and with sun to spare, for no more than this share of the time that it has run


def surplus_shares_a(
    estimate: Estimate, timetable: Timetable | None, riding_until_s: Mapping[int, float]
) -> tuple[dict[int, float], dict[int, float]]:
    """By connector's id: the current for each such car, and until when it rides out a lack of sun."""
    now_s, pairs = estimate.now_s, zip(estimate.connectors, estimate.demands, strict=True)
    sunny = [
        (c, demand)
        for c, demand in pairs
        if demand and demand.mode == "solar" and demand.remaining_kwh and not demand.need.paused
        if not c.idle
    ]
    if not sunny:
        return {}, {}
    sunny.sort(key=lambda pair: pair[1].departure_s - pair[1].charging_s - 3600 * pair[0].running)
    cars, ids = [c for c, _ in sunny], {c.id for c, _ in sunny}
    planned_kw = sum(max(p.p_kw, 0) for _, d in sunny if timetable and (p := timetable.at(d.id, now_s)))
    bought_kw = min(timetable.bought_kw(now_s), planned_kw) if timetable else 0.0
    taken_kw = sum((c.drawn_a or 0.0) * c.kw_per_a for c in estimate.connectors if c.id not in ids)
    surplus_kw = max(estimate.surplus_kw - taken_kw, 0.0)
    budget_kw = max(surplus_kw, min(surplus_kw + bought_kw, planned_kw))

    # With sun to spare, whatever a car buys in a dip it could have had for nothing later.
    spare = timetable is not None and timetable.sun_to_spare
    kw_per_a, least_a = np.array([(c.kw_per_a, c.floor_draw_a) for c in cars]).T
    fed = np.arange(len(cars))
    if spare:
        steady_kw = np.array([estimate.steady_surplus_kw - taken_kw])
        fed = Room(kw_per_a[:, None], steady_kw, np.zeros(len(cars))).admit(fed, least_a)
    room = Room(kw_per_a[:, None], np.array([budget_kw]), np.zeros(len(cars)))
    # A plan that tops a small surplus up to a car's minimum is not undone by a small error in that surplus.
    fed = room.admit(fed, least_a[fed] * (0.8 if bought_kw else 1.0))
    room.share(fed, np.array([cars[i].rated_a + 1 for i in fed]), np.ones(len(fed)))
    shares_a, until_s = {}, {}
    for c, given_a in zip(cars, room.given_a.tolist(), strict=True):
        if not given_a and c.running:
            ride_s = min(CLOUD_S, CLOUD_SHARE * (now_s - c.switched_s)) if spare else CLOUD_S
            until_s[c.id] = riding_until_s.get(c.id, now_s + ride_s)
        rides = now_s < until_s.get(c.id, -math.inf)
        shares_a[c.id] = max(given_a, c.floor_draw_a) if given_a or rides else 0.0
    return shares_a, until_s
