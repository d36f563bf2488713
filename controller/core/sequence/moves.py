"""Down before up: a current leaves its reserved range only into room that nobody else can still be using.

Room is signed, so this holds for help as well. To lower a discharge, a reactive current, or a load that
relieves another phase takes room on the constraints that it was helping, and waits until they have it.
Only an overload does not wait: it is cleared by cuts, and if they cannot do it, by taking help away.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from controller.core.allocate.allocation import Allocation
from controller.core.allocate.targets import REACTIVE_STEP_A
from controller.core.estimate.values import IDLE_A, ConnectorEstimate, Estimate, Reals, SessionDemand
from controller.core.grid.room import Mask
from controller.core.leases import Setpoint
from controller.core.sequence.reach import TINY_A, reach

NOTICED_A = 1.0  # a rise of this size waits for no renewal: its own, or those that bring others' small cuts


class Move(NamedTuple):
    setpoint: Setpoint  # safe now
    fallback_a: float
    urgent: bool = False  # a limit is broken without it, or another car is waiting for it
    final: bool = True  # no further move is to be expected soon
    can_wait: bool = False  # no limit that it loads is broken


@dataclass(frozen=True, slots=True)
class Moves:
    by_id: Mapping[int, Move] = field(default_factory=dict)  # a connector that is left out keeps its lease
    left: Reals = field(default_factory=lambda: np.zeros(0))  # [constraint]: what other load may rise by
    waiting: bool = False  # some target has not been reached
    until_s: float = math.inf


def sequence(estimate: Estimate, allocation: Allocation) -> Moves:
    connectors, count, per_a = estimate.connectors, len(estimate.connectors), estimate.per_a
    targets = [allocation.targets[c.id] for c in connectors]
    present_a, target_a = (estimate.drawn_under(each) for each in ([c.setpoint for c in connectors], targets))
    (low_a, high_a), movable = estimate.reserved_a(), estimate.spread([c.commandable for c in connectors])
    target_a = np.where(movable, target_a, np.clip(target_a, low_a, high_a))
    tolerated = estimate.room + estimate.tolerance
    bound = np.maximum(tolerated, allocation.load)

    # The load once the present limits have been followed tells which moves cannot wait.
    obeys = np.array([c.obeys and c.setpoint.current_a >= 0 for c in connectors], dtype=bool)
    kept_a = high_a.copy()
    kept_a[:count] = np.where(obeys, np.minimum(high_a[:count], present_a[:count]), high_a[:count])
    kept = estimate.worst(np.minimum(low_a, kept_a), kept_a)
    excess = np.where(kept > tolerated + 1e-9, kept - estimate.room, 0)
    pressing_a = _pressing_a(estimate, present_a, np.where(movable, target_a, present_a), obeys, excess)
    reached_a, left = reach(estimate, allocation.order, low_a, high_a, target_a, bound, pressing_a)

    changes_a = (target_a - present_a) * movable
    large_a = np.where(np.abs(target_a) > np.abs(present_a) + NOTICED_A, changes_a, 0.0)
    awaited = (kept + estimate.worst(np.minimum(large_a, 0), np.maximum(large_a, 0)) - bound) * large_a.any()
    urgent = (pressing_a > 0) | (_needed_a(per_a, changes_a, awaited) > 0)
    if excess.any():
        # A cut on one phase lowers the voltage of another, whose cars must then come down with it.
        made_a, pressed_a = (reached_a - present_a) * movable, pressing_a * np.sign(changes_a)
        pressed = kept + pressed_a @ per_a
        broken = (excess > 0) | (pressed > bound + 1e-9)
        urgent |= _needed_a(per_a, made_a - pressed_a, (pressed - estimate.room) * broken) > 0
        # Where a target counts on help that cannot come yet, cars go below their targets until it can.
        remaining = (kept + made_a @ per_a - bound) * broken
        cuts_a = _needed_a(per_a[:count], -_above_minimum_a(estimate, reached_a) * obeys, remaining)
        for i in np.flatnonzero(cuts_a > TINY_A).tolist():
            target_a[i] = reached_a[i] = reached_a[i] - cuts_a[i]
            targets[i], urgent[i] = targets[i]._replace(current_a=connectors[i].limit_for(target_a[i])), True
    urgent[list(estimate.reactive)] |= urgent[count:].reshape(2, -1).any(axis=0)

    # Each one's own cut counts as made, since that is all that it will do.
    full = left < -1e-9
    harm, cut_a = estimate.harm[:count, full], np.maximum(high_a - reached_a, 0)[:count, None]
    crowded = ((harm > 0) & (left[full] + harm * cut_a < -1e-9)).any(axis=1)
    reactive_a, moving = estimate.reactive_by_place(reached_a), any(c.moving for c in connectors)
    overloading = (estimate.harm[:count] @ excess > 0).tolist()
    moves, waiting, until_s = {}, False, math.inf
    rows = zip(
        *(each[:count].tolist() for each in (reached_a, target_a, urgent, np.asarray(crowded))), strict=True
    )
    for i, (current_a, goal_a, needed, is_crowded) in enumerate(rows):
        c, demand = connectors[i], estimate.demands[i]
        if demand is None or not c.commandable:
            continue
        limit_a = _limit_a(c, targets[i].current_a, current_a, goal_a)
        setpoint = _setpoint(c, targets[i], limit_a, reactive_a.get(i), is_crowded)
        arrived = setpoint == allocation.targets[c.id]
        waiting |= not arrived
        # A stop that is taken back must be so before the car has made it.
        needed |= c.setpoint.current_a == 0 < setpoint.current_a and (c.drawn_a or 0.0) >= IDLE_A
        needed |= max(setpoint.current_a, c.cap_a) < c.setpoint.current_a
        if (held_s := _held_until_s(estimate, c, demand, setpoint, needed)) > estimate.now_s:
            until_s, waiting = min(until_s, held_s), True
        else:
            fallback_a = 0.0 if estimate.now_s < demand.parked_until_s else c.fallback_a
            moves[c.id] = Move(setpoint, fallback_a, needed, arrived or not moving, not overloading[i])
    return Moves(moves, tolerated - np.maximum(kept, allocation.load), waiting, until_s)


def _pressing_a(estimate: Estimate, present_a: Reals, target_a: Reals, obeys: Mask, excess: Reals) -> Reals:
    """[variable]: the moves towards zero that clear the excess. Help is taken away only if cuts cannot."""
    if not excess.any():
        return np.zeros(len(present_a))
    down_a = np.clip(target_a, np.minimum(present_a, 0), np.maximum(present_a, 0)) - present_a
    cuts_a, count = np.minimum(down_a, 0), len(estimate.connectors)
    cuts_a[count:] = 0.0
    deepest_a = _above_minimum_a(estimate, present_a + cuts_a) * obeys - cuts_a[:count]
    beyond_cuts = excess - deepest_a @ estimate.harm[:count]
    return _needed_a(estimate.per_a, cuts_a, excess) + _needed_a(estimate.per_a, down_a - cuts_a, beyond_cuts)


def _above_minimum_a(estimate: Estimate, currents_a: Reals) -> Reals:
    """[connector]"""
    least_a = np.array([c.floor_draw_a for c in estimate.connectors])
    return np.asarray(np.maximum(currents_a[: len(least_a)] - least_a, 0))


def _needed_a(per_a: Reals, changes_a: Reals, excess: Reals) -> Reals:
    """[variable]: how much of each change it takes to clear the excess, those that do most first."""
    needed_a, rows = np.zeros(len(changes_a)), excess > 1e-9
    if rows.any():
        relief = np.maximum(-per_a[:, rows] * changes_a[:, None], 0)
        order = np.argsort(-(relief / excess[rows]).max(axis=1), kind="stable")
        relief = relief[order]
        remaining = np.maximum(excess[rows] - (relief.cumsum(axis=0) - relief), 0)
        share = np.divide(remaining, relief, out=np.zeros(relief.shape), where=relief > 0).max(axis=1)
        needed_a[order] = np.minimum(share, 1) * np.abs(changes_a[order])
    return needed_a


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
