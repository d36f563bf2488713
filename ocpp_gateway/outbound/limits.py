"""One charger's limits and defaults, and keeping them in force.

A limit is a TxProfile over a TxDefaultProfile, or where a charger takes no TxProfile a loan of the latter.
Only a limit that was accepted is ever sent again without a new command.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from ocpp_gateway.commands import Period, SetDefault, SetLimit
from ocpp_gateway.events import Cleared, ClockMeasured, Event, Needs, Started, Status, Stopped, Violation
from ocpp_gateway.inbound.transactions import Transaction
from ocpp_gateway.outbound.consent import Consents
from ocpp_gateway.outbound.leases import LeaseOrder, LeaseWriter
from ocpp_gateway.outbound.leftovers import Leftovers
from ocpp_gateway.outbound.loans import Loans
from ocpp_gateway.outbound.offers import LASTING_BACKDATE_S, Offers
from ocpp_gateway.outbound.pacing import PATIENCE_S, paced
from ocpp_gateway.outbound.profile import is_sendable, profile_id
from ocpp_gateway.outbound.reactive import ReactiveTransfer
from ocpp_gateway.transport.calls import ACCEPTED, UNKNOWN, UNSENT, Job, Reply, Request, Steps

_STOP_RACE_S = 5
# Under a rate limit, a cut to less than this share of the limit waits no longer than this.
_DEEP_CUT, _CUT_WAIT_S = 0.9, 3.0


class ChargerLimits:
    """`on_lost` is called when the charger may no longer hold something that was answered as accepted."""

    def __init__(
        self,
        offers: Offers,
        add_job: Callable[[Job], None],
        emit: Callable[[Event], None],
        on_lost: Callable[[], None],
    ) -> None:
        self._offers = offers
        self._mapping = offers.mapping
        self._discovery = offers.discovery
        self._admission = offers.reports.admission
        self._clock = offers.reports.clock
        self._add_job, self._emit = add_job, emit
        self._on_lost = on_lost
        # Each of these is by connector.
        self._accepted: dict[int, LeaseOrder] = {}
        self._unanswered: dict[int, LeaseOrder] = {}  # later than the accepted one, and perhaps in force
        self._without_tx_profile: set[int] = set()
        self._clears_too_much = False
        self._doubted_fallback: tuple[str, float] | None = None  # the transaction, and when
        self._writer = LeaseWriter(offers)
        self._loans = Loans(offers, self._writer, emit)
        self._defaults = self._loans.defaults
        self._leftovers = Leftovers(offers, self._clear, add_job)
        self._reactive = ReactiveTransfer(offers.mapping, offers.reports)
        self.consents = Consents(offers.mapping, offers.reports, add_job)

    @property
    def takes_discharge(self) -> bool:
        return self._mapping.has_setpoints or self._admission.negative_limit

    @property
    def takes_reactive(self) -> bool:
        return "W" in self._discovery.units if self._mapping.has_setpoints else self._reactive.works

    def schedule(self, connector: int) -> tuple[Period, ...]:
        """What a connector is known to follow. Empty if that is not known."""
        order, default = self._accepted.get(connector), self._defaults.accepted
        if order is not None and not order.transaction.ended:
            return order.periods
        return () if default is None else (default,)

    def forget_profiles(self) -> None:
        """Count on nothing that the charger was known to hold."""
        self._defaults.forget()
        self._writer.forget()

    def booted(self) -> None:
        self.forget_profiles()
        self._accepted.clear()
        self._loans.by_connector.clear()
        self._reactive.booted()
        self.consents.booted()

    def notice(self, event: Event) -> None:
        """Keep the default in force through whatever the charger reports."""
        match event:
            case Stopped():
                self._end_loans(lambda loan: loan.transaction.ended)
                doubted = self._doubted_fallback
                if doubted and doubted[0] == event.transaction_id and event.at_s <= doubted[1] + _STOP_RACE_S:
                    # The TxProfile was rejected because its transaction was already over.
                    self._discovery.learn_purpose(None)
            case Started():
                self._end_loans(
                    lambda loan: (
                        loan.connector == event.connector and loan.transaction.id != event.transaction_id
                    )
                )
            case Status(state="available" | "finishing"):
                self._end_loans(lambda loan: loan.connector == event.connector)
            case Needs():
                self._discovery.needs_stated()
                self._writer.forget_top(event.connector)
                self.consents.needs_stated(event.connector)
            case ClockMeasured() if self._defaults.skew_s - event.skew_s > LASTING_BACKDATE_S / 2:
                self.forget_profiles()
                self._renew_default()
            case Violation(kind="unknown_connector"):
                self._renew_default()

    def set_default(self, command: SetDefault) -> Steps[Reply]:
        default = Period(0, max(command.limit_a, 0), max(command.limit_w, 0), phases=command.phases)
        if not is_sendable([default]):
            return UNSENT
        self._offers.wired_phases = command.phases
        reply = yield from paced(lambda: self._defaults.install(default), self._clock.now() + PATIENCE_S)
        if reply.outcome == "accepted":
            self._leftovers.remove("TxDefaultProfile", None)
        return reply

    def set_limit(self, command: SetLimit, transaction: Transaction) -> Steps[Reply]:
        if not is_sendable(command.periods):
            return UNSENT
        if transaction.started_s is None:
            transaction.started_s = command.started_s
        order = LeaseOrder(command.connector, transaction, tuple(map(self._expressible, command.periods)))
        if any(period.limit_w < 0 or period.reactive_var for period in order.periods):
            yield from self.consents.before_setpoint(order.connector, transaction)
        reply = yield from paced(lambda: self._grant(order, command), self._clock.now() + PATIENCE_S)
        return (yield from self._reactive.follow(command)) if reply.outcome == "accepted" else reply

    def clear_limit(self, connector: int) -> Steps[Reply]:
        if connector in self._loans.by_connector:
            self._accepted.pop(connector, None)
            return (yield from self._loans.end(connector))
        reply = yield from self._clear_tx_profiles(connector)
        return ACCEPTED if reply.status == "unknown" else reply  # there was none to clear

    def _expressible(self, period: Period) -> Period:
        if not self.takes_discharge:
            period = replace(period, limit_a=max(period.limit_a, 0), limit_w=max(period.limit_w, 0))
        return period if self._mapping.has_setpoints else replace(period, reactive_var=0.0)

    def _grant(self, order: LeaseOrder, command: SetLimit) -> Steps[Reply]:
        if self._discovery.purpose == "TxProfile":
            reply = yield from self._as_tx_profile(order)
        else:
            reply = yield from self._lend_default(order)
        if reply.outcome == "accepted":
            self._accepted[order.connector] = order
            self._unanswered.pop(order.connector, None)
        elif reply.outcome == "unknown":
            self._unanswered[order.connector] = order
        elif reply.cause == "rate_limit" and not command.can_wait and self._cannot_wait(order, reply.retry_s):
            # A clear is under no rate limit. The car has the default until its new limit can follow.
            cleared = yield from self._clear_tx_profiles(order.connector, sparing=True)
            if cleared.outcome == "accepted" and not self._clears_too_much:
                self._emit(Cleared(command.charger, order.connector, command.serial))
            return replace(reply, outcome="unknown")
        return reply

    def _cannot_wait(self, order: LeaseOrder, until_s: float) -> bool:
        """Whether this is a deep cut, and the default would do in its place."""
        now_s, connector, default = self._clock.now(), order.connector, self._defaults.accepted
        no_way = self._clears_too_much or connector in self._loans.by_connector
        if until_s - now_s <= _CUT_WAIT_S or no_way or default is None:
            return False
        leases = (self._accepted.get(connector), self._unanswered.get(connector))
        earlier = [old for old in leases if old and old.transaction is order.transaction]
        before_a = max((old.period_at(now_s).limit_a for old in earlier), default=0.0)
        # The default lasts, so it must be no more than one of the leases would have left for good.
        lasting_a = max(lease.period_at(math.inf).limit_a for lease in (*earlier, order))
        after_a = max(order.period_at(now_s).limit_a, default.limit_a)
        return after_a < _DEEP_CUT * before_a and default.limit_a <= lasting_a

    def _as_tx_profile(self, order: LeaseOrder) -> Steps[Reply]:
        connector, transaction = order.connector, order.transaction
        self._without_tx_profile.discard(connector)
        reply = yield from self._writer.write(order, "TxProfile", connector)
        if reply.outcome == "accepted":
            self._discovery.learn_purpose("TxProfile")
            self._end_loans(lambda loan: loan.connector == connector)
            if transaction.start is None:
                self._leftovers.remove("TxProfile", connector)
            return reply
        self._discovery.refused("TxProfile", reply)
        if transaction.ended or not self._discovery.may_fall_back(reply):
            return reply
        if not reply.unsupported:
            self._doubted_fallback = transaction.id, self._clock.now()
        return (yield from self._lend_default(order))

    def _lend_default(self, order: LeaseOrder) -> Steps[Reply]:
        connector = order.connector
        if self._offers.reports.seems_over(order.transaction, connector):
            return UNSENT  # the next car would find the limit
        reply = yield from self._loans.lend(order)
        self._discovery.refused("TxDefaultProfile", reply)
        if reply.outcome != "accepted":
            return reply
        if not order.transaction.ended:
            self._discovery.learn_purpose("TxDefaultProfile")
        if connector in self._without_tx_profile:
            return reply
        # A TxProfile that was taken in silence, or left behind, would outrank the limit.
        self._without_tx_profile.add(connector)
        self._accepted[connector] = order
        cleared = yield from self._clear(self._mapping.clear_profiles("TxProfile", connector, None))
        return UNKNOWN if cleared.timed_out else reply

    def _end_loans(self, is_over: Callable[[LeaseOrder], bool]) -> None:
        for connector, loan in list(self._loans.by_connector.items()):
            if is_over(loan):
                self._accepted.pop(connector, None)
                self._add_job(Job(self._loans.end(connector), urgent=True))

    def _clear_tx_profiles(self, connector: int, *, sparing: bool = False) -> Steps[Reply]:
        if self._offers.abilities.stacks:
            request = self._mapping.clear_profiles("TxProfile", connector, None)
        else:
            top_reserved_id = self._discovery.capabilities.top_reserved_id
            request = self._mapping.clear_profile(profile_id(connector, "TxProfile", top_reserved_id))
        self._accepted.pop(connector, None)
        self._unanswered.pop(connector, None)
        self._writer.forget(connector)
        return (yield from self._clear(request, sparing=sparing))

    def _clear(self, request: Request, *, sparing: bool = False) -> Steps[Reply]:
        """Some chargers clear every profile, whatever the criteria. So all of ours are then sent again.

        Under a rate limit that would use up the turns that cuts need. With `sparing`, a charger which shows
        that it still has its defaults is taken to have the rest as well.
        """
        reply = yield request
        if reply.outcome not in ("accepted", "unknown"):
            return reply
        question = self._mapping.has_defaults() if sparing else None
        answer = None if question is None else (yield question)
        if answer is None or answer.outcome != "accepted":
            self._clears_too_much |= answer is not None and answer.status == "noprofiles"
            self.forget_profiles()
            for connector in self._accepted:
                self._renew_limit(connector)
            self._renew_default()
        return reply

    def _renew_limit(self, connector: int) -> None:
        def attempt() -> Steps[Reply]:
            order = self._accepted.get(connector)
            if order is None or order.transaction.ended:
                return ACCEPTED
            if connector in self._loans.by_connector:
                return (yield from self._loans.lend(order))
            reply = yield from self._writer.write(order, "TxProfile", connector)
            return ACCEPTED if order.transaction.ended else reply

        self._renew(attempt, ("renew limit", connector))

    def _renew_default(self) -> None:
        def attempt() -> Steps[Reply]:
            default = self._defaults.accepted
            return ACCEPTED if default is None else (yield from self._defaults.install(default))

        self._renew(attempt, "renew default")

    def _renew(self, attempt: Callable[[], Steps[Reply]], key: object) -> None:
        def steps() -> Steps[None]:
            if (yield from paced(attempt)).outcome != "accepted":
                self._on_lost()

        self._add_job(Job(steps(), urgent=True, key=key))
