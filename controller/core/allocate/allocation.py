"""First who is on, then the currents."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from controller.core.allocate.program import optimise
from controller.core.allocate.requests import CurrentRequest, Rank, request
from controller.core.allocate.solar import CLOUD_S, surplus_shares_a
from controller.core.allocate.timetable import Timetable
from controller.core.estimate.values import ConnectorEstimate, Estimate, Reals
from controller.core.grid.room import Indices, Mask, Room
from controller.core.leases import Setpoint

FAIR_WITHIN_A = 1.0
REACTIVE_STEP_A = 0.1
NEAR_PU = 0.015  # reactive power stays on while a voltage is this near its limit
TICK_S = 60.0  # the longest between runs while a battery lends, or a car waits with no plan to go by
_OFF = CurrentRequest(Rank.OFF)


@dataclass(frozen=True, slots=True)
class Allocation:
    """Mappings are by connector's id. The next run is given this, so as to change no more than it must."""

    targets: Mapping[int, Setpoint] = field(default_factory=dict)
    order: tuple[int, ...] = ()  # ids, those that come first first
    load: Reals = field(
        default_factory=lambda: np.zeros(0)
    )  # [constraint of the estimate], with the targets met
    held_back_by: Mapping[int, int] = field(
        default_factory=dict
    )  # a place among all of the site's constraints
    overloading: frozenset[int] = frozenset()  # disobedient, where nothing is left to cut
    optimised: bool = False  # as opposed to the greedy pass, in which nobody's current helps another
    binding: tuple[int, ...] = ()
    near_voltage_limit: bool = False
    lacking_sun_s: Mapping[int, float] = field(default_factory=dict)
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
    estimate = _with_doubt_on_starts(estimate)
    connectors, now_s, count = estimate.connectors, estimate.now_s, len(estimate.connectors)
    surplus_a, lacking_s = surplus_shares_a(estimate, timetable, previous.lacking_sun_s)
    requests = _requests(estimate, timetable, surplus_a, overrides_a)
    order = np.array(sorted(range(count), key=lambda i: requests[i][:2]), dtype=np.intp)

    # What a connector may draw whatever it is told comes off the top.
    low_a, high_a = estimate.reserved_a()
    obeys = estimate.spread([c.responsive for c in connectors])
    low_a, high_a = low_a * ~obeys, high_a * ~obeys
    high_a[:count] = [
        max(a, c.stuck_a) if c.stuck_a else a for a, c in zip(high_a.tolist(), connectors, strict=False)
    ]
    fixed, paid_a = estimate.worst(low_a, high_a), np.maximum(high_a[:count], 0)
    before = [previous.targets.get(c.id, Setpoint(0.0)) for c in connectors]
    before_a = estimate.drawn_under(before)

    # Where nobody's current helps another's, the greedy pass gives the answer. Elsewhere it says who is on.
    optimised = _has_help(estimate, requests)
    flowing_a = estimate.flowing_a() * obeys
    left = estimate.room - fixed
    helped = (
        _load(estimate, flowing_a, flowing_a) - np.maximum(flowing_a[:count], 0) @ estimate.harm[:count]
        if optimised
        else 0.0
    )
    room = Room(estimate.harm[:count], left - helped, paid_a)
    on = _serve(room, estimate, requests, order)
    currents_a = np.append(room.given_a * on, np.zeros(len(low_a) - count))
    binding: tuple[int, ...] = ()
    if optimised:
        ceiling = np.where(estimate.relief < 0, np.minimum(estimate.relief - fixed, 0), np.maximum(left, 0))
        starts = (paid_a, before_a, room.given_a * on, flowing_a)
        currents_a, binding = optimise(
            estimate, requests, order, ceiling, *starts, previous.binding, previous.near_voltage_limit
        )
        extra_a = _beyond(currents_a, paid_a)
        room = Room(
            estimate.harm[:count],
            left - _load(estimate, extra_a, flowing_a),
            np.maximum(currents_a[:count], paid_a),
        )
        on = currents_a[:count] > 0
    _serve_spare(room, requests, order[currents_a[order] >= 0], on)
    currents_a[:count] = np.where(on, room.given_a, np.minimum(currents_a[:count], 0))

    def load_of(targets: Sequence[Setpoint]) -> Reals:
        return fixed + _load(estimate, _beyond(estimate.drawn_under(targets), paid_a), flowing_a)

    targets = _rounded(estimate, currents_a, paid_a)
    load = load_of(targets)
    if (
        finer := _with_remainders(estimate, targets, currents_a, before_a, estimate.room - load)
    ) is not targets:
        targets, load = finer, load_of(finer)
    if targets != before and _close(connectors, requests, targets, before):
        kept, tolerance = load_of(before), estimate.tolerance
        if ((kept <= np.maximum(estimate.room + tolerance, load)) & (kept >= load - tolerance)).all():
            targets, load = (
                [Setpoint(*each[:2], c.phases) for each, c in zip(before, connectors, strict=True)],
                kept,
            )

    left = estimate.room - load
    held = [
        i
        for i, r in enumerate(requests)
        if r.rank < Rank.SPARE and currents_a[i] < max(r.wanted_a, r.start_a) - 0.05
    ]
    over = estimate.per_a[:count, left < -estimate.tolerance] > 0
    watchful = any(d and (d.battery or (timetable is None and d.informed)) for d in estimate.demands)
    times_s = [r.until_s for r in requests] + [since_s + CLOUD_S for since_s in lacking_s.values()]
    times_s += [now_s + (TICK_S if watchful else estimate.control.slot_s)] * bool(connectors)
    times_s += [timetable.next_edge_s(now_s)] if timetable else []
    return Allocation(
        targets={c.id: target for c, target in zip(connectors, targets, strict=True)},
        order=tuple(connectors[i].id for i in order.tolist()),
        load=load,
        held_back_by=_tightest(estimate, held, left),
        overloading=frozenset(c.id for i, c in enumerate(connectors) if c.stuck_a and over[i].any()),
        optimised=optimised,
        binding=binding,
        near_voltage_limit=bool((left[estimate.on_voltage] < NEAR_PU).any()),
        lacking_sun_s=lacking_s,
        follows_sun=bool(surplus_a),
        wants_room=optimised
        or bool(held)
        or any(
            r.rank < Rank.OFF and a < r.spare_a - 0.05
            for r, a in zip(requests, currents_a.tolist(), strict=False)
        ),
        until_s=min([time_s for time_s in times_s if time_s > now_s], default=math.inf),
    )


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
        if (ceiling_a := estimate.ceilings_a.get(c.id)) is not None:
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


def _serve(room: Room, estimate: Estimate, requests: Sequence[CurrentRequest], order: Indices) -> Mask:
    """Minimums rank by rank. What needs require comes before the minimums of those who merely share."""
    on = np.zeros(len(requests), dtype=bool)
    if not requests:
        return on
    rank, start_a, required_a, wanted_a, weight = np.array([(r[0], *r[2:5], r.weight) for r in requests]).T
    priority = np.array([r.level for r in requests])

    def admit(among: Mask) -> None:
        if len(who := order[among[order]]):
            on[room.admit(who, start_a[who])] = True

    admit(rank < Rank.REQUIRED)
    for level in sorted(set(priority[required_a > 0].tolist()), reverse=True):
        admit((rank == Rank.REQUIRED) & (priority == level))
        who = np.flatnonzero(on & (required_a > 0) & (priority == level))
        room.share(who, required_a[who], required_a[who])
    admit(rank == Rank.SHARING)
    who = np.flatnonzero(on)
    room.share(who, wanted_a[who], weight[who])
    return on


def _serve_spare(room: Room, requests: Sequence[CurrentRequest], order: Indices, on: Mask) -> None:
    """What is left goes to any car that might have a use for it."""
    if len(
        who := np.array(
            [i for i in order.tolist() if requests[i].rank < Rank.OFF and not on[i]], dtype=np.intp
        )
    ):
        on[room.admit(who, np.array([requests[i].start_a for i in who]))] = True
    who = np.flatnonzero(on)
    room.share(
        who,
        np.array([max(requests[i].wanted_a, requests[i].spare_a) for i in who.tolist()]),
        np.ones(len(who)),
    )


def _beyond(currents_a: Reals, paid_a: Reals) -> Reals:
    active_a = currents_a[: len(paid_a)]
    return np.append(
        np.where(active_a > 0, np.maximum(active_a - paid_a, 0), active_a), currents_a[len(paid_a) :]
    )


def _load(estimate: Estimate, currents_a: Reals, flowing_a: Reals) -> Reals:
    """[constraint]. A car's active current helps only as far as it is seen to flow: it may not take more."""
    count = len(estimate.connectors)
    sure_a = np.clip(flowing_a, np.minimum(currents_a, 0), np.maximum(currents_a, 0))
    sure_a[count:] = currents_a[count:]
    return estimate.worst(np.minimum(sure_a, currents_a), np.maximum(sure_a, currents_a))


def _rounded(estimate: Estimate, currents_a: Reals, paid_a: Reals) -> list[Setpoint]:
    """Only what a car can do: 0, or at least its minimum, in its charger's steps."""
    reactive_a, targets = estimate.reactive_by_place(currents_a), []
    for i, (c, current_a, free_a) in enumerate(
        zip(estimate.connectors, currents_a.tolist(), paid_a.tolist(), strict=False)
    ):
        limit_a = c.limit_for(current_a)
        if 0 < current_a <= free_a:  # it takes that anyway, which is no reason to allow it
            limit_a = min(limit_a, max(c.harmless_a, c.least_a))
        steps = round(reactive_a.get(i, 0.0) / REACTIVE_STEP_A)
        targets.append(Setpoint(limit_a, round(steps * REACTIVE_STEP_A, 6) + 0.0, c.phases))
    return targets


def _with_remainders(
    estimate: Estimate, targets: list[Setpoint], currents_a: Reals, before_a: Reals, left: Reals
) -> list[Setpoint]:
    """What rounding has left over is handed out a step each, first to those who have it now."""
    ceilings = (estimate.harm[: len(targets)] @ (1 / np.maximum(left, 1e-9))).tolist()
    short = [
        (now_a - was_a, i, c.bias.draw_a(target.current_a + c.config.step_a) - now_a)
        for i, (c, target, exact_a, was_a) in enumerate(
            zip(estimate.connectors, targets, currents_a.tolist(), before_a.tolist(), strict=False)
        )
        if 0 < (now_a := c.bias.draw_a(target.current_a)) < exact_a - 1e-3 and c.obeys
        if target.current_a + c.config.step_a <= c.rated_a
        and ceilings[i] * c.config.step_a * len(targets) > 1
    ]
    if not short:
        return targets
    _, who, steps_a = map(np.array, zip(*sorted(short), strict=True))
    raised = targets.copy()
    for i in Room(estimate.harm[: len(targets)], left, np.zeros(len(targets))).admit(who, steps_a).tolist():
        raised[i] = raised[i]._replace(
            current_a=round(raised[i].current_a + estimate.connectors[i].config.step_a, 6)
        )
    return raised


def _close(
    connectors: Sequence[ConnectorEstimate],
    requests: Sequence[CurrentRequest],
    new: Sequence[Setpoint],
    old: Sequence[Setpoint],
) -> bool:
    """Whether the same cars are on at nearly the same currents, and exactly so if they get all they ask."""
    for c, asked, (now_a, reactive_a, _), (was_a, was_reactive_a, _) in zip(
        connectors, requests, new, old, strict=True
    ):
        if (
            abs(reactive_a - was_reactive_a) >= FAIR_WITHIN_A
            or abs(was_reactive_a) > c.reactive_max_a + REACTIVE_STEP_A
        ):
            return False
        if now_a != was_a:
            top_a = c.limit_for(max(asked.start_a, asked.wanted_a, asked.spare_a))
            if (
                abs(now_a - was_a) >= FAIR_WITHIN_A
                or min(now_a, was_a) <= 0
                or max(now_a, was_a - 1e-6) >= top_a
            ):
                return False
    return True


def _tightest(estimate: Estimate, held: list[int], left: Reals) -> dict[int, int]:
    if not held or not len(left):
        return {}
    rows = (estimate.harm[held] / (np.maximum(left, 0) + 1e-9)).argmax(axis=1)
    return dict(
        zip([estimate.connectors[i].id for i in held], estimate.constraints[rows].tolist(), strict=True)
    )
