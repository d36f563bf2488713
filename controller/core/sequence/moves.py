"""Down before up: a current leaves its reserved range only into room that nobody else can still be using.

Room is signed, so this holds for help as well. To lower a discharge, a reactive current, or a load that
relieves another phase takes room on the constraints that it was helping, and waits until they have it.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from controller.core.allocate.allocation import REACTIVE_STEP_A, TOLERANCE, Allocation
from controller.core.estimate.values import IDLE_A, ConnectorEstimate, Estimate, Reals, SessionDemand
from controller.core.grid.room import Room
from controller.core.leases import Setpoint

# Shares of a margin, beyond `TOLERANCE`.
DOUBT_MAY_USE = 0.55  # for the doubt about what moves under way will do to a voltage
WITHDRAWAL_MAY_USE = 0.4  # so that cars which help one another can all come down, a step at a time
LEAST_STEP_A = 1.0  # and this much always, once nothing else moves
NOTICED_A = 2.0  # a rise of this size does not wait for other cars' small cuts to ride on their renewals
TINY_A = 0.02


class Move(NamedTuple):
    setpoint: Setpoint  # safe now
    fallback_a: float
    urgent: bool = False  # a limit is broken without it, or another car is waiting for it
    final: bool = True  # no further move is to be expected soon


@dataclass(frozen=True, slots=True)
class Moves:
    by_id: Mapping[int, Move] = field(default_factory=dict)  # a connector that is left out keeps its lease
    left: Reals = field(default_factory=lambda: np.zeros(0))  # [constraint]: what other load may rise by
    waiting: bool = False  # some target has not been reached
    until_s: float = math.inf


def sequence(estimate: Estimate, allocation: Allocation) -> Moves:
    connectors, count, per_a = estimate.connectors, len(estimate.connectors), estimate.per_a
    targets = [allocation.targets[c.id] for c in connectors]
    low_a, high_a = estimate.reserved_a()
    present_a, target_a = (
        estimate.drawn_under([c.setpoint for c in connectors]),
        estimate.drawn_under(targets),
    )
    movable = np.array(
        [connectors[i].commandable for i in (*range(count), *estimate.reactive * 2)], dtype=bool
    )
    target_a = np.where(movable, target_a, np.clip(target_a, low_a, high_a))
    bound = np.maximum(estimate.room + TOLERANCE * estimate.margin, allocation.load)

    # The load once the present limits have been followed tells which moves cannot wait.
    obeys = [c.responsive and not c.stuck_a and c.setpoint.current_a >= 0 for c in connectors]
    kept_a = np.append(
        np.where(obeys, np.minimum(high_a[:count], present_a[:count]), high_a[:count]), high_a[count:]
    )
    kept = estimate.worst(np.minimum(low_a, kept_a), kept_a)
    changes_a = (target_a - present_a) * movable
    tolerated = estimate.room + TOLERANCE * estimate.margin
    pressing_a = _needed_a(per_a, changes_a, np.where(kept > tolerated + 1e-9, kept - estimate.room, 0))
    large_a = np.where((np.abs(target_a) > np.abs(present_a) + NOTICED_A), changes_a, 0.0)
    wanted = kept + estimate.worst(np.minimum(large_a, 0), np.maximum(large_a, 0)) - bound
    urgent = (pressing_a > 0) | (_needed_a(per_a, changes_a, wanted * bool(large_a.any())) > 0)

    reached_a, left, moving = _reach(estimate, allocation, low_a, high_a, target_a, bound, pressing_a)
    reactive_a = dict(
        zip(estimate.reactive, np.subtract(*reached_a[count:].reshape(2, -1)).tolist(), strict=True)
    )
    urgent[list(estimate.reactive)] |= urgent[count:].reshape(2, -1).any(axis=0)
    crowded = (np.maximum(per_a[:count], 0) @ (left < -1e-9) > 0).tolist()
    moves, waiting, until_s = {}, False, math.inf
    rows = zip(
        connectors,
        estimate.demands,
        targets,
        reached_a.tolist(),
        target_a.tolist(),
        urgent.tolist(),
        strict=False,
    )
    for i, (c, demand, target, current_a, goal_a, needed) in enumerate(rows):
        if demand is None or not c.commandable:
            continue
        setpoint = _setpoint(
            c, target, _limit_a(c, target.current_a, current_a, goal_a), reactive_a.get(i), crowded[i]
        )
        waiting |= setpoint != target
        # A stop that is taken back must be so before the car has made it.
        needed |= c.setpoint.current_a == 0 < setpoint.current_a and (c.drawn_a or 0.0) >= IDLE_A
        if (held_s := _held_until_s(estimate, c, demand, setpoint, needed)) > estimate.now_s:
            until_s, waiting = min(until_s, held_s), True
        else:
            fallback_a = 0.0 if estimate.now_s < demand.parked_until_s else c.fallback_a
            moves[c.id] = Move(setpoint, fallback_a, needed, setpoint == target or not moving)
    return Moves(moves, tolerated - np.maximum(kept, allocation.load), waiting, until_s)


def _needed_a(per_a: Reals, changes_a: Reals, excess: Reals) -> Reals:
    """[variable]: how much of each change it takes to clear the excess, the largest changes first."""
    needed_a, rows = np.zeros(len(changes_a)), excess > 1e-9
    if rows.any():
        order = np.argsort(-np.abs(changes_a), kind="stable")
        relief = np.maximum(-per_a[:, rows][order] * changes_a[order, None], 0)
        remaining = np.maximum(excess[rows] - (relief.cumsum(axis=0) - relief), 0)
        share = np.divide(remaining, relief, out=np.zeros(relief.shape), where=relief > 0).max(axis=1)
        needed_a[order] = np.minimum(share, 1) * np.abs(changes_a[order])
    return needed_a


def _reach(
    estimate: Estimate,
    allocation: Allocation,
    low_a: Reals,
    high_a: Reals,
    target_a: Reals,
    bound: Reals,
    pressing_a: Reals,
) -> tuple[Reals, Reals, bool]:
    """[variable]: how far each may go. Also the room before any of them does, and whether something moves."""
    connectors, count, per_a = estimate.connectors, len(estimate.connectors), estimate.per_a
    worst = estimate.worst(low_a, high_a)
    left = bound - estimate.unsure - worst
    beyond_a = target_a - np.clip(target_a, low_a, high_a)
    moving = any(c.moving for c in connectors)
    who = np.flatnonzero(np.abs(beyond_a) > 1e-9)
    if not len(who):
        return target_a, left, moving

    free, doubt = left, estimate.voltage_doubt * estimate.on_voltage
    if doubt.any():
        under_way = np.array([connectors[i].moving for i in (*range(count), *estimate.reactive * 2)])
        shown = (np.clip(estimate.flowing_a(), low_a, high_a) * under_way) @ per_a
        unmeasured = estimate.worst(low_a * under_way, high_a * under_way) - shown
        free = np.minimum(left, (left + DOUBT_MAY_USE * estimate.margin - doubt * unmeasured) / (1 + doubt))

    way, from_a = np.sign(beyond_a[who]), (target_a - beyond_a)[who]
    size_a, effects = np.abs(beyond_a[who]), per_a[who] * way[:, None]
    back_a = np.minimum(size_a, np.maximum(-way * from_a, 0))  # the part that is towards zero
    everyone, sure_a = np.arange(len(who)), np.minimum(pressing_a[who], back_a)
    for k, i in enumerate(who.tolist()):
        if from_a[k] < 0 and (demand := estimate.demands[i]) and _must_stop_giving(estimate, demand):
            sure_a[k] = back_a[k]
    sure_a = (
        sure_a
        if moving
        else np.maximum(sure_a, np.minimum(back_a, LEAST_STEP_A * (estimate.margin == 0).any()))
    )
    allowance = WITHDRAWAL_MAY_USE * estimate.margin / (1 + doubt)
    back = Room(effects, free + estimate.unsure + allowance - sure_a @ np.maximum(effects, 0), sure_a)
    back.share(everyone, back_a, np.maximum(back_a, TINY_A))

    # A car that starts needs its whole minimum. The rest is shared in proportion to the moves.
    on = Room(effects, free - back.given_a @ np.maximum(effects, 0), back.given_a)
    place = {id: k for k, id in enumerate(allocation.order)}
    ready = [k for k in everyone.tolist() if back.given_a[k] >= back_a[k] - 1e-9 and size_a[k] > back_a[k]]
    least_a = {
        k: (connectors[i].floor_draw_a if way[k] > 0 else connectors[i].config.floor_a) - way[k] * from_a[k]
        for k in ready
        if (i := who[k]) < count
    }
    starting = sorted(
        (k for k, a in least_a.items() if a > back_a[k] + 1e-9), key=lambda k: place[connectors[who[k]].id]
    )
    started = on.admit(
        np.array(starting, dtype=np.intp), np.array([min(least_a[k], size_a[k]) for k in starting])
    )
    going = np.array(sorted({*ready} - {*starting} | {*started.tolist()}), dtype=np.intp)
    on.share(going, size_a[going], size_a[going])
    reached_a = target_a.copy()
    reached_a[who] = from_a + way * on.given_a
    return reached_a, left, moving


def _limit_a(c: ConnectorEstimate, target_a: float, reached_a: float, goal_a: float) -> float:
    """The limit for a car that may go to a draw of `reached_a`, on its way to `goal_a` under `target_a`."""
    present_a = c.setpoint.current_a
    if abs(reached_a - goal_a) < TINY_A:
        return target_a
    if (goal_a - reached_a) * reached_a < 0:  # towards zero, so it is rounded away from it
        size_a = min(abs(c.limit_for(reached_a)) + c.config.step_a, abs(present_a))
        return math.copysign(size_a, reached_a) if reached_a * present_a > 0 else 0.0
    limit_a = c.limit_for(reached_a) * (
        abs(reached_a) > (c.floor_draw_a if goal_a > 0 else c.config.floor_a) - TINY_A
    )
    return (
        present_a if present_a * target_a > 0 and abs(limit_a) < abs(present_a) <= abs(target_a) else limit_a
    )


def _setpoint(
    c: ConnectorEstimate, target: Setpoint, limit_a: float, reactive_a: float | None, crowded: bool
) -> Setpoint:
    if crowded and limit_a > c.harmless_a:  # within its reserved range, but it may really be drawing less
        limit_a = c.config.in_steps(c.harmless_a) if c.harmless_a >= c.least_a else 0.0
    if reactive_a is None or abs(reactive_a - target.reactive_a) < REACTIVE_STEP_A:
        return Setpoint(round(limit_a, 6) + 0.0, target.reactive_a, c.phases)
    # The inverter puts active current first, so more would displace reactive current that is still needed.
    if abs(reactive_a) > abs(target.reactive_a) and limit_a > c.harmless_a:
        limit_a = min(
            limit_a, max(c.harmless_a, c.limit_for(math.sqrt(max(c.rated_a**2 - reactive_a**2, 1e-6))))
        )
    return Setpoint(round(limit_a, 6) + 0.0, round(reactive_a, 1) + 0.0, c.phases)


def _must_stop_giving(estimate: Estimate, demand: SessionDemand) -> bool:
    return estimate.now_s >= demand.could_give_s + 2 * estimate.control.response_s


def _held_until_s(
    estimate: Estimate, c: ConnectorEstimate, demand: SessionDemand, setpoint: Setpoint, urgent: bool
) -> float:
    """Until when a connector is left on the lease that it has."""
    response_s = estimate.control.response_s
    if setpoint.current_a < 0 and not demand.discharge_a:
        return demand.could_give_s + 2 * response_s  # it can give no more, and those who lean on it come down
    if not c.resumed:
        return -math.inf
    # After a restart, a lease stands until the meters and its charger have said how things are.
    unheard = c.drawn_a is None and not urgent and estimate.now_s < c.connected_s + response_s
    return estimate.now_s + response_s / 4 if estimate.awaiting_meters or unheard else -math.inf
