"""First who is on, then the currents."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from controller.core.allocate.budget import Budget
from controller.core.allocate.greedy import serve, serve_spare
from controller.core.allocate.program import optimise
from controller.core.allocate.requests import CurrentRequest, Rank, request
from controller.core.allocate.solar import surplus_shares_a
from controller.core.allocate.targets import settle
from controller.core.allocate.timetable import Timetable
from controller.core.estimate.values import Estimate, Reals, first_after
from controller.core.grid.room import Room
from controller.core.leases import Setpoint

NEAR_PU = 0.015  # reactive power stays on while a voltage is this near its limit
TICK_S = 60.0  # the longest between runs while a battery lends, or a car waits with no plan to go by
PATIENCE_S = 45.0  # how long a new car waits for a doubt about other load to clear by itself
_OFF = CurrentRequest(Rank.OFF)


@dataclass(frozen=True, slots=True)
class Allocation:
    """Mappings are by connector's id. The next run is given this, so as to change no more than it must."""

    targets: Mapping[int, Setpoint] = field(default_factory=dict)
    order: tuple[int, ...] = ()  # ids, in the order of service
    # [constraint of the estimate], with the targets met
    load: Reals = field(default_factory=lambda: np.zeros(0))
    # The constraint that keeps each from what it wants, as its place among all of the site's.
    held_back_by: Mapping[int, int] = field(default_factory=dict)
    overloading: frozenset[int] = frozenset()  # disobedient or out of reach, where nothing is left to cut
    optimised: bool = False  # as opposed to the greedy pass, in which nobody's current helps another
    binding: tuple[int, ...] = ()
    near_voltage_limit: bool = False
    riding_until_s: Mapping[int, float] = field(default_factory=dict)  # through a cloud
    follows_sun: bool = False
    wants_room: bool = False  # less other load would change it
    until_s: float = math.inf  # when time alone changes it


def allocate(
    estimate: Estimate,
    timetable: Timetable | None,
    previous: Allocation,
    overrides_a: Mapping[int, float] | None,
) -> Allocation:
    """`overrides_a`, by connector's id, take the place of all that the cars ask for."""
    estimate = _with_doubt_on_starts(_with_room_for_new_cars(estimate, previous))
    connectors, count, budget = estimate.connectors, len(estimate.connectors), Budget(estimate)
    surplus_a, riding_s = surplus_shares_a(estimate, timetable, previous.riding_until_s)
    requests = _requests(estimate, timetable, surplus_a, overrides_a)
    order = np.array(sorted(range(count), key=lambda i: requests[i][:2]), dtype=np.intp)
    before = [previous.targets.get(c.id, Setpoint(0.0)) for c in connectors]

    # Where nobody's current helps another's, the greedy pass gives the answer. Elsewhere it says who is on.
    optimised, harm, left = _has_help(estimate, requests), estimate.harm[:count], estimate.room - budget.fixed
    room = Room(harm, left + budget.help() if optimised else left, budget.paid_a)
    running = np.array([c.running for c in connectors], dtype=bool)
    on = serve(room, requests, order, running, np.clip(left + estimate.tolerance, 0, estimate.tolerance))
    currents_a = np.append(room.given_a * on, np.zeros(2 * len(estimate.reactive)))
    binding: tuple[int, ...] = ()
    if optimised:
        last = (estimate.drawn_under(before), previous.binding, previous.near_voltage_limit)
        currents_a, binding = optimise(estimate, budget, requests, order, currents_a[:count], *last)
        on, given_a = currents_a[:count] > 0, np.maximum(currents_a[:count], budget.paid_a)
        room = Room(harm, estimate.room - budget.load(currents_a), given_a)
    serve_spare(room, requests, order[currents_a[order] >= 0], on, _beside_reactive_a(estimate, currents_a))
    currents_a[:count] = np.where(on, room.given_a, np.minimum(currents_a[:count], 0))
    targets, load = settle(estimate, budget, requests, currents_a, before)

    left, asked = estimate.room - load, list(zip(requests, (currents_a + 0.05).tolist(), strict=False))
    held = [i for i, (r, a) in enumerate(asked) if r.rank < Rank.SPARE and a < max(r.wanted_a, r.start_a)]
    broken = left < -estimate.tolerance
    return Allocation(
        targets={c.id: target for c, target in zip(connectors, targets, strict=True)},
        order=tuple(connectors[i].id for i in order.tolist()),
        load=load,
        held_back_by=_tightest(estimate, held, left),
        overloading=frozenset(
            c.id for i, c in enumerate(connectors) if not c.obeys and harm[i, broken].any()
        ),
        optimised=optimised,
        binding=binding,
        near_voltage_limit=bool((left[estimate.on_voltage] < NEAR_PU).any()),
        riding_until_s=riding_s,
        follows_sun=bool(surplus_a),
        wants_room=optimised or bool(held) or any(r.rank < Rank.OFF and a < r.spare_a for r, a in asked),
        until_s=_next_change_s(estimate, timetable, requests, riding_s),
    )


def _with_room_for_new_cars(estimate: Estimate, previous: Allocation) -> Estimate:
    """A start waits while other load is unsure. If that lasts, the others make room for the doubt too."""
    if not estimate.unsure.any():
        return estimate
    kept_waiting = [
        i
        for i, (c, demand) in enumerate(zip(estimate.connectors, estimate.demands, strict=True))
        if c.switched_s == -math.inf and demand and estimate.now_s > demand.started_s + PATIENCE_S
        if previous.targets.get(c.id, Setpoint(0.0)).current_a > 0
    ]
    if not kept_waiting:
        return estimate
    needed = np.max([estimate.harm[i] * estimate.connectors[i].floor_draw_a for i in kept_waiting], axis=0)
    # Only where a running car could keep its minimum beside the new one: a doubt is no reason for a stop.
    room = estimate.room - estimate.unsure
    return replace(estimate, room=np.where((needed > 0) & (room > 2 * needed), room, estimate.room))


def _with_doubt_on_starts(estimate: Estimate) -> Estimate:
    """A running car can feel its way to a voltage limit in steps. One that starts has only the one step."""
    stopped = [i for i, c in enumerate(estimate.connectors) if not c.running]
    if not (stopped and estimate.doubt.any()):
        return estimate
    per_a, harm, more = estimate.per_a.copy(), estimate.harm.copy(), estimate.harm[stopped] * estimate.doubt
    per_a[stopped] += more
    harm[stopped] += more
    return replace(estimate, per_a=per_a, harm=harm)


def _requests(
    estimate: Estimate,
    timetable: Timetable | None,
    surplus_a: Mapping[int, float],
    overrides_a: Mapping[int, float] | None,
) -> list[CurrentRequest]:
    found, now_s = [], estimate.now_s
    for c, demand in zip(estimate.connectors, estimate.demands, strict=True):
        if demand is None or not c.commandable:
            asked = _OFF
        elif overrides_a is not None:
            wanted_a = c.bias.draw_a(overrides_a.get(c.id, 0.0))
            asked = (
                CurrentRequest(Rank.REQUIRED, (0, 0), c.floor_draw_a, wanted_a, wanted_a)
                if wanted_a
                else _OFF
            )
        else:
            planned = timetable.at(demand.id, now_s) if timetable else None
            asked = request(c, demand, planned, surplus_a.get(c.id), estimate.control, now_s)
        # A car on phases that are only assumed gets its minimum, until a reading shows them.
        ceiling_a = min(estimate.ceilings_a.get(c.id, math.inf), c.least_a if c.phases_assumed else math.inf)
        if not c.cap_a:  # it may still give
            asked = _OFF._replace(giving_a=asked.giving_a, reactive_a=asked.reactive_a, until_s=asked.until_s)
        elif (ceiling_a := min(ceiling_a, c.cap_a)) < math.inf:
            start_a, *more_a = (min(a, c.bias.draw_a(ceiling_a)) for a in asked[2:6])
            lowered = asked._replace(
                start_a=start_a, required_a=more_a[0], wanted_a=more_a[1], spare_a=more_a[2]
            )
            asked = lowered if ceiling_a >= c.least_a else _OFF
        found.append(asked if c.responsive else asked._replace(giving_a=0.0, reactive_a=0.0))
    return found


def _has_help(estimate: Estimate, requests: Sequence[CurrentRequest]) -> bool:
    if (
        estimate.on_voltage.any()
        or estimate.relief.any()
        or any(r.giving_a or r.reactive_a for r in requests)
    ):
        return True
    active = estimate.per_a[: len(requests)]
    return bool((active.min(axis=0, initial=0) * active.max(axis=0, initial=0)).any())


def _beside_reactive_a(estimate: Estimate, currents_a: Reals) -> Reals:
    """[connector]: an inverter puts active current first, so any more would displace its reactive current."""
    most_a = np.full(len(estimate.connectors), math.inf)
    for i, reactive_a in estimate.reactive_by_place(currents_a).items():
        if reactive_a:
            most_a[i] = math.sqrt(max(estimate.connectors[i].rated_a ** 2 - reactive_a**2, 0.0))
    return most_a


def _tightest(estimate: Estimate, held: list[int], left: Reals) -> dict[int, int]:
    if not held or not len(left):
        return {}
    rows = (estimate.harm[held] / (np.maximum(left, 0) + 1e-9)).argmax(axis=1)
    return dict(
        zip([estimate.connectors[i].id for i in held], estimate.constraints[rows].tolist(), strict=True)
    )


def _next_change_s(
    estimate: Estimate,
    timetable: Timetable | None,
    requests: Sequence[CurrentRequest],
    riding_s: Mapping[int, float],
) -> float:
    now_s = estimate.now_s
    watchful = any(d and (d.battery or (timetable is None and d.informed)) for d in estimate.demands)
    times_s = [r.until_s for r in requests] + [*riding_s.values()]
    times_s += [now_s + (TICK_S if watchful else estimate.control.slot_s)] if requests else []
    times_s += [timetable.next_edge_s(now_s)] if timetable else []
    return first_after(times_s, now_s)
