"""Runs the four stages in turn: estimate, allocate, sequence, lease."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from controller.core import scheduler
from controller.core.allocate.allocation import Allocation, allocate
from controller.core.allocate.fallbacks import fallbacks_a
from controller.core.allocate.timetable import Timetable
from controller.core.errands import Errands
from controller.core.estimate.connector import Connector
from controller.core.estimate.estimator import Estimator, Urgency
from controller.core.estimate.summaries import lease_state_of
from controller.core.estimate.values import Estimate
from controller.core.grid.room import EPSILON
from controller.core.grid.slopes import ACTIVE, Slopes
from controller.core.lease import commands
from controller.core.lease.issuer import Issuer
from controller.core.lease.schedule import early_s
from controller.core.lease.tenure import tenures
from controller.core.leases import Lease, Setpoint
from controller.core.scheduler import Scheduler
from controller.core.sequence import shedding
from controller.core.sequence.moves import Move, Moves, sequence
from ocpp_gateway.commands import Command, RequestReading, SetLimit
from ocpp_gateway.events import Answered

PLAN_LIFE_SLOTS = 3
PAUSE = (None, None)  # two steps long, since the stage before has used up the wait for the first
NOTICED = 0.1  # of a margin: a change of other load that is worth a run


@dataclass(slots=True)
class Orders:
    cuts: list[SetLimit] = field(default_factory=list)  # these go first
    commands: list[Command] = field(default_factory=list)

    def __iter__(self) -> Iterator[Command]:
        return itertools.chain(self.cuts, self.commands)


class Guard:
    """Passes each stage's output to the next, and tells the estimator what went on the wire.

    It keeps the last output of each. Moves that were safe at the last run stay so until news calls for
    another, so renewals and moves that wait for one need no run of their own.
    """

    def __init__(self, estimator: Estimator, serials: Iterator[int], now_s: float) -> None:
        self._estimator, self.serials = estimator, serials
        self.timetable: Timetable | None = None
        self.overrides_a: Mapping[int, float] | None = None
        self.errands = Errands()
        self._awaited: dict[int, Connector] = {}  # by serial
        self._begin(Allocation(), now_s)

    def reconfigure(self, before: Sequence[Connector], now_s: float) -> None:
        """After a reload. `before` are the connectors by their former ids."""
        kept, allocation = set(self._estimator.fleet.connectors), self.allocation
        ids = {id: connector.id for id, connector in enumerate(before) if connector in kept}
        self._awaited = {serial: c for serial, c in self._awaited.items() if c in kept}
        targets = {ids[id]: target for id, target in allocation.targets.items() if id in ids}
        self._begin(Allocation(targets, tuple(ids[id] for id in allocation.order if id in ids)), now_s)
        for connector in self._estimator.fleet.connectors:  # a run comes only to those that have a move
            if self._errand_due_s(connector) < math.inf:
                self._plan_look(connector, now_s)
        if not self._small:
            self.scheduler.note_reload(now_s)
            self._estimator.other_load_moved = True  # a limit may be lower

    def _begin(self, allocation: Allocation, now_s: float) -> None:
        self._control = self._estimator.site.control
        self.scheduler = Scheduler(self._control.response_s, now_s)
        self.estimate: Estimate | None = None
        self.allocation, self._moves, self._issuer = allocation, Moves(), Issuer(self._control)
        self._pending: dict[int, Move] = {}  # by connector's id
        self._stages: Iterator[None] = iter(())  # what is left of a run
        self._overtaken: set[int] = set()  # connectors with urgent news since that run's estimate
        self._stale_s = self._defaults_s = math.inf
        self._supporters = [c for c in self._estimator.fleet.connectors if c.config.can_support]
        self.set_fallbacks(now_s, lower_only=False)

    def set_fallbacks(self, now_s: float, lower_only: bool = True) -> None:
        """A charger out of reach may keep its old fallback for good, so while we run none is ever raised."""
        connectors, headroom = self._estimator.fleet.connectors, self._estimator.headroom
        found_a = fallbacks_a(
            [c.config for c in connectors],
            np.array([c.charger.rated_a for c in connectors]),
            np.array([c.charger.lasting_default_a for c in connectors]),
            Slopes(headroom.constraints, ((c.config, None, ACTIVE) for c in connectors)),
            headroom.room_without_meters,
            self._estimator.metering.all_declared,
        )
        for connector, fallback_a in zip(connectors, found_a, strict=True):
            if fallback_a < connector.fallback_a or (fallback_a > connector.fallback_a and not lower_only):
                connector.fallback_a = fallback_a
                connector.refresh(now_s)  # a limit that is only assumed depends on it
                self._estimator.touch(connector, now_s)
        self.wake(now_s)

    def wake(self, now_s: float) -> None:
        self.heed(now_s)
        self.scheduler.wake(Urgency.NOW, now_s)

    def start_afresh(self, now_s: float) -> None:
        """No move of the last run stands."""
        self._pending = {}
        self._overtaken.update(connector.id for connector in self._estimator.busy)
        self.wake(now_s)

    def take_answer(self, event: Answered, now_s: float) -> bool:
        if (connector := self._awaited.pop(event.serial, None)) is None:
            return False
        connector.answer(event.serial, event.outcome, event.cause, now_s)
        self._estimator.fleet.note_grants(connector)
        self._estimator.touch(connector, now_s)
        self.heed(now_s)
        return True

    def catch_up(self, now_s: float) -> None:
        """With what time alone has done to the connectors."""
        if now_s >= self.scheduler.due_s:
            for connector in [c for c in self._estimator.busy if now_s >= c.steady_until_s]:
                self._estimator.touch(connector, now_s)
            self.heed(now_s)

    def heed_meters(self, now_s: float) -> None:
        self._stale_s = self._estimator.next_doubt_s(now_s) if now_s < self._stale_s else self._stale_s
        self.heed(now_s)

    @property
    def due_s(self) -> float:
        if self.scheduler.paused:
            return self.scheduler.due_s
        return min(self.scheduler.due_s, self._stale_s, self._defaults_s)

    @property
    def _small(self) -> bool:
        return len(self._estimator.busy) <= scheduler.SMALL_SITE

    def heed(self, now_s: float) -> None:
        """Schedule whatever the estimator's changes call for."""
        estimator, waiting = self._estimator, self._moves.waiting or self.allocation.optimised
        if estimator.touched:
            for connector, urgency in estimator.touched.items():
                if urgency == Urgency.NOW:
                    self._pending.pop(connector.id, None)
                    self._overtaken.add(connector.id)
                if urgency > Urgency.FREES_ROOM or waiting:
                    self.scheduler.wake(urgency, now_s)
                self._plan_look(connector, now_s)
            estimator.touched.clear()
        if estimator.fleet.defaults_due:
            self._defaults_s = min(
                self._defaults_s, *(each.default_due_s for each in estimator.fleet.defaults_due)
            )
        if estimator.other_load_moved and self.estimate is None and self.allocation.order and not self._small:
            estimator.other_load_moved = False  # the first run after a reload is not waited for
            if (estimator.headroom.excess(estimator.chargers, now_s) > estimator.headroom.tolerance).any():
                self.scheduler.shed_s = now_s
        elif estimator.other_load_moved and self.estimate is not None:
            estimator.other_load_moved, headroom = False, estimator.headroom
            risen, left = headroom.risen(now_s), headroom.unreachable.copy()
            if len(left) > self.estimate.constraints.max(initial=-1):
                left[self.estimate.constraints] = self._moves.left
            if (risen > np.maximum(left, 0) + EPSILON).any():
                self.scheduler.wake(Urgency.NOW, now_s)
                self.scheduler.shed_s = math.inf if self._small else now_s
            elif (
                self.allocation.follows_sun
                or self._moves.waiting
                or (
                    self.allocation.wants_room
                    and (np.abs(risen[self.estimate.constraints]) > NOTICED * self.estimate.margin).any()
                )
            ):
                self.scheduler.wake(Urgency.SOON, now_s)

    def step(self, orders: Orders, now_s: float) -> None:
        """Each command is in `orders` before it counts as sent."""
        scheduler = self.scheduler
        if now_s >= scheduler.shed_s:
            self._shed(orders, now_s)
            return
        if not scheduler.paused:
            self.catch_up(now_s)
            if now_s >= self._defaults_s:
                self._offer_defaults(orders, now_s)
            if now_s >= self._stale_s:
                self._stale_s = math.inf
                scheduler.wake(Urgency.NOW, now_s)
            looks = self._looks(now_s)
            # What a battery may give is judged afresh for each lease.
            if now_s < scheduler.guard_s and not any(self._renews_discharge(c, now_s) for c in looks):
                self._lease(looks, orders, now_s)
                return
            if now_s < scheduler.prepare_until_s and self.works_ahead(now_s):
                scheduler.put_off_run(now_s)
                return
            self._stages = self._run(now_s)
        if now_s >= scheduler.resume_s and self._finishes(now_s):
            self.heed(now_s)
            self._lease(self._looks(now_s), orders, now_s)

    def works_ahead(self, now_s: float) -> bool:
        """A large site prepares a run or a plan in batches, so that no cut waits for all of that."""
        if self._small or not self._estimator.prepare(scheduler.PREPARED_AT_ONCE, now_s):
            return False
        self.heed(now_s)
        return True

    def _finishes(self, now_s: float) -> bool:
        try:
            return not any(self.scheduler.pause(now_s) for _ in self._stages)
        except Exception:
            self._give_up(now_s)  # nothing is renewed until a run succeeds
            raise

    def _give_up(self, now_s: float) -> None:
        self._pending = {}
        self.scheduler.give_up_run(now_s)

    def _looks(self, now_s: float) -> list[Connector]:
        """A small site renews early, many leases in one step. A large one is better off with them spread."""
        within_s = early_s(self._control.longest_lease_s) if self._small else 0.0
        return [self._estimator.fleet.connectors[id] for id in self.scheduler.looks(within_s, now_s)]

    def _renews_discharge(self, connector: Connector, now_s: float) -> bool:
        stale = self.estimate is None or now_s > self.estimate.now_s + 1
        move = self._pending.get(connector.id)
        return (
            stale
            and move is not None
            and move.setpoint.current_a < 0
            and self._due(connector, now_s)[1] <= now_s
        )

    def _run(self, now_s: float) -> Iterator[None]:
        """On a large site it pauses between the stages, so that a meter's news need not wait for them all."""
        estimator = self._estimator
        if self.timetable and now_s > self.timetable.plan.edges_s[0] + PLAN_LIFE_SLOTS * self._control.slot_s:
            self.timetable = None
        estimate, touched = estimator.estimate(now_s), {*estimator.touched}
        exposure = (
            estimator.headroom.exposure([*estimator.busy]) if Issuer.needs_tenures(self._control) else None
        )
        estimator.touched.clear()
        self._overtaken.clear()
        self.scheduler.begin_run(len(estimate.connectors), now_s)
        yield from PAUSE
        allocation = allocate(estimate, self.timetable, self.allocation, self.overrides_a)
        yield from PAUSE
        self.estimate, self.allocation, self._moves = estimate, allocation, sequence(estimate, allocation)
        estimator.other_load_moved = self.scheduler.paused  # it may have, meanwhile
        before, tenures_before = self._pending, self._issuer.tenures.by_id
        self._issuer = Issuer(self._control, tenures(estimate, exposure, self._moves) if exposure else None)
        estimator.probe.patience_s = self._issuer.patience_s
        self._stale_s = estimator.next_doubt_s(now_s)
        self._pending = {id: move for id, move in self._moves.by_id.items() if id not in self._overtaken}
        self.scheduler.end_run(min(allocation.until_s, self._moves.until_s, estimator.next_change_s(now_s)))
        if self._issuer.tenures.waiting:
            self.scheduler.wake_at(now_s + self._control.response_s)
        for connector in estimator.busy:
            if (
                connector in touched
                or before.get(connector.id) != self._pending.get(connector.id)
                or tenures_before.get(connector.id) != self._issuer.tenures.by_id.get(connector.id)
                or connector.id in allocation.overloading
            ):
                self._plan_look(connector, now_s)

    def _shed(self, orders: Orders, now_s: float) -> None:
        estimator, connectors = self._estimator, self._estimator.fleet.connectors
        excess = estimator.headroom.excess(estimator.chargers, now_s)
        rows, constraints = np.flatnonzero(excess > EPSILON), estimator.headroom.constraints
        known = [
            each for id in reversed(self.allocation.order) if (each := estimator.busy.get(connectors[id]))
        ]
        cuts = shedding.cuts_a(
            known,
            lambda c: constraints.per_a(c.config, c.sure_phases)[0, rows].tolist(),
            excess[rows].tolist(),
        )
        batch = list(itertools.islice(cuts, scheduler.CUTS_AT_ONCE)) if len(rows) else []
        self._give_up(now_s)  # those moves were safe with less other load
        helping = self._helping(now_s)
        for c, limit_a in batch:
            self._send(
                connectors[c.id],
                Move(Setpoint(limit_a, 0.0, c.phases), c.fallback_a, True),
                helping,
                orders,
                now_s,
            )
        self.scheduler.note_shedding(len(batch) < scheduler.CUTS_AT_ONCE, self._control.usual_lease_s, now_s)

    def _lease(self, connectors: list[Connector], orders: Orders, now_s: float) -> None:
        """Cuts first, and on a large site a batch at a time."""
        polls: list[Command] = []
        helping, pending, small = self._helping(now_s), self._pending, self._small
        for connector in sorted(connectors, key=lambda c: not (c.id in pending and pending[c.id].urgent)):
            others = len(orders.commands) + len(polls)
            if not small and (
                others >= scheduler.OTHERS_AT_ONCE or len(orders.cuts) >= scheduler.CUTS_AT_ONCE
            ):
                self.scheduler.note_full_batch(now_s if others else -math.inf)
                break
            setpoint, due_s = self._due(connector, now_s)
            if now_s >= due_s:
                self._send(
                    connector, pending[connector.id]._replace(setpoint=setpoint), helping, orders, now_s
                )
            if connector.poll(now_s):
                polls.append(RequestReading(connector.config.id, connector.number))
            if now_s >= self._errand_due_s(connector):
                self._run_errand(connector, orders, now_s)
            self._plan_look(connector, now_s)
        orders.commands += polls

    def _helping(self, now_s: float) -> list[Lease] | None:
        leases = [c.book.latest for c in self._supporters if c.setpoint.supports and c.responsive(now_s)]
        return leases if self._supporters else None

    def _due(self, connector: Connector, now_s: float) -> tuple[Setpoint, float]:
        if (
            (move := self._pending.get(connector.id)) is None
            or not connector.commandable
            or connector.awaits_restart
        ):
            return connector.setpoint, math.inf
        return self._issuer.due(connector.id, move, lease_state_of(connector, now_s), now_s)

    def _errand_due_s(self, connector: Connector) -> float:
        move = self._pending.get(connector.id)
        offered_a = move.setpoint.current_a if move else 0.0
        return self.errands.due_s(connector, offered_a, connector.id in self.allocation.overloading)

    def _run_errand(self, connector: Connector, orders: Orders, now_s: float) -> None:
        if self.errands.has_failed(connector):
            self._estimator.dismiss(connector, False, now_s)
            self.scheduler.wake(Urgency.NOW, now_s)
        else:
            overloading = connector.id in self.allocation.overloading
            orders.commands.append(self.errands.run(connector, overloading, next(self.serials), now_s))

    def _plan_look(self, connector: Connector, now_s: float) -> None:
        poll_s = connector.poll_s if connector.charger.ready else math.inf
        due_s = min(max(self._errand_due_s(connector), now_s), self._due(connector, now_s)[1])
        steady_until_s = connector.steady_until_s if connector in self._estimator.busy else math.inf
        self.scheduler.look_at(connector.id, min(due_s, poll_s, steady_until_s))

    def _send(
        self, connector: Connector, move: Move, helping: list[Lease] | None, orders: Orders, now_s: float
    ) -> None:
        state = lease_state_of(connector, now_s)
        lease = self._issuer.lease(connector.id, move, state, helping, next(self.serials), now_s)
        command = commands.set_limit(lease, state, move.can_wait)
        cut = move.setpoint.current_a < state.setpoint.current_a or move.urgent
        (orders.cuts if cut else orders.commands).append(command)
        self._awaited[lease.serial] = connector
        connector.send(lease, now_s, move.can_wait)
        self._estimator.fleet.note_grants(connector)
        self._estimator.touch(connector, now_s)
        del self._estimator.touched[connector]  # our own move is no news
        self.scheduler.look_at(connector.id, connector.steady_until_s)
        if move.setpoint[:2] != state.setpoint[:2] and (move.setpoint.current_a == 0) != (
            state.setpoint.current_a == 0
        ):
            self.scheduler.wake_at(now_s + min(self._control.min_on_s, self._control.min_off_s))

    def _offer_defaults(self, orders: Orders, now_s: float) -> None:
        waiting = self._estimator.fleet.defaults_due
        for charger in list(waiting):
            if charger.ready is not None and now_s >= charger.default_due_s:
                limit_a = charger.offer_default(serial := next(self.serials))
                orders.commands.append(
                    commands.set_default(charger.config, charger.voltage_v, limit_a, serial)
                )
            if charger.ready is None or charger.default_due_s == math.inf:
                del waiting[charger]
        self._defaults_s = min((charger.default_due_s for charger in waiting), default=math.inf)
