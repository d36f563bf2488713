"""Turns the guard's grants into commands, renews them, and follows up on what a charger does with them."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from controller.core import tempo
from controller.core.fleet import Fleet
from controller.core.guard import pacing
from controller.core.guard.guard import Grant, Guard
from controller.core.guard.wishes import PLAN_WAIT_S
from controller.core.state.leases import Lease, Step, schedule
from controller.core.state.outlet import PATIENCE_S, Outlet
from ocpp_gateway.commands import Command, RemoteStop, RequestReading, SetDefault, SetLimit


@dataclass(slots=True)
class Orders:
    commands: list[Command] = field(default_factory=list)
    pressing: int = 0  # how many of those, from the first, must not wait: they include every cut
    # Limits beyond what the stored session allows for. They go once that is on disk.
    after_saving: list[SetLimit] = field(default_factory=list)


class Leasing:
    def __init__(self, fleet: Fleet, guard: Guard, lease_s: float, serial: Callable[[], int]) -> None:
        self._fleet, self._guard, self._lease_s, self._serial = fleet, guard, lease_s, serial
        self.awaited: dict[int, Outlet] = {}  # by serial
        self._stopped: dict[Outlet, str] = {}  # the session that was last told to stop there

    def lease(self, grant: Grant, orders: Orders, now_s: float) -> None:
        outlet, serial, session = grant.outlet, self._serial(), grant.outlet.session
        assert session is not None
        cut = grant.steps[0].limit_a < outlet.limit_a or grant.steps[0].is_setpoint
        outlet.send(Lease(grant.steps, serial, outlet.charger.skew_s), now_s)
        self._guard.levers.update(outlet)
        self.awaited[serial] = outlet
        periods = tuple(map(outlet.period, grant.steps))
        command = SetLimit(
            session.charger, serial, outlet.connector, session.transaction_id, periods, session.started_s
        )
        if self._fleet.note_grants(outlet, now_s):
            orders.after_saving.append(command)
        else:
            orders.commands.append(command)
            orders.pressing = len(orders.commands) if cut else orders.pressing

    def renew(self, busy: list[Outlet], until_s: float, orders: Orders, now_s: float) -> float:
        """Extend the oldest leases to `until_s`, and say when to come back."""
        due = [outlet for outlet in busy if pacing.may_renew(outlet, now_s) and pacing.renewable(outlet)]
        for outlet in sorted(due, key=pacing.must_renew_s)[: tempo.RENEWALS_AT_ONCE]:
            steps = schedule(Step(now_s, outlet.limit_a), outlet.lapse_a(now_s), self._lease_s, until_s)
            self.lease(Grant(outlet, steps), orders, now_s)
        if len(due) > tempo.RENEWALS_AT_ONCE:
            return now_s + tempo.renewal_gap_s(len(busy), self._lease_s)
        return self.next_renewal_s(busy, now_s)

    def next_renewal_s(self, busy: Iterable[Outlet], now_s: float) -> float:
        """When a lease must be renewed, or a command has gone unanswered for too long."""
        next_s = math.inf
        for outlet in busy:
            if now_s < outlet.unanswered_s + PATIENCE_S < next_s:
                next_s = outlet.unanswered_s + PATIENCE_S
            if (renew_s := pacing.must_renew_s(outlet)) < next_s and outlet.commandable:
                if renew_s > now_s:
                    next_s = renew_s
                elif pacing.renewable(outlet):
                    return now_s + tempo.renewal_gap_s(len(self._fleet.outlets), self._lease_s)
        return next_s

    def offer_defaults(self, orders: Orders, now_s: float) -> float:
        """Says when to come back."""
        waiting = self._fleet.defaults_due
        for charger in list(waiting):
            if charger.ready is None or charger.default_due_s == math.inf:
                del waiting[charger]
            elif now_s >= charger.default_due_s:
                serial = self._serial()
                limit_a = charger.offer_default(serial)
                count = charger.terminals if charger.config.dc or limit_a >= charger.rated_a else 1
                limit_w = limit_a * charger.voltage_v * count * charger.config.output_ratio
                orders.commands.append(SetDefault(charger.id, serial, limit_a, limit_w))
        return min((charger.default_due_s for charger in waiting), default=math.inf)

    def follow_up(self, outlet: Outlet, orders: Orders, now_s: float) -> float:
        """Ask for a reading after a change, stop a charger that will not obey, and say when to come back."""
        if outlet.charger.ready is None:
            return math.inf
        if now_s >= outlet.ask_reading_s:
            outlet.ask_reading_s = math.inf
            if outlet.in_doubt(now_s):
                orders.commands.append(RequestReading(outlet.charger.id, outlet.connector))
                if now_s < (settled_s := max(outlet.active.settled_s, outlet.reactive.settled_s)):
                    outlet.ask_reading_s = settled_s
        session, next_s = outlet.session, outlet.ask_reading_s
        if session is None:
            return next_s
        defiant = outlet in self._guard.overloading and outlet.car.stuck_a > outlet.active.highest_limit_a
        if defiant and outlet.config.stop_if_disobedient and self._stopped.get(outlet) != session.id:
            self._stopped[outlet] = session.id
            orders.commands.append(RemoteStop(outlet.charger.id, self._serial(), session.transaction_id))
        rest_s = outlet.control.min_on_s if outlet.limit_a else outlet.control.min_off_s
        for time_s in (session.started_s + PLAN_WAIT_S, outlet.car.switched_s + rest_s + 1e-3):
            if now_s < time_s < next_s:
                next_s = time_s
        return next_s
