"""Asking a charger for a sample, for the state of its connectors, or to ask for the time."""

from collections import Counter

from ocpp_gateway.events import Event, Violation
from ocpp_gateway.inbound.reports import Reports
from ocpp_gateway.transport.calls import UNSENT, Pause, Reply, Request, Steps
from ocpp_gateway.versions.mapping import Mapping

# Each unanswered trigger keeps a limit waiting for a whole time-out.
_MAX_UNANSWERED = 2
_MAX_PLUGS = 4
_STATUS_WITHIN_S = 5.0
_HEARTBEAT_WITHIN_S = 1.0


class Triggers:
    """For one connection."""

    def __init__(self, mapping: Mapping, reports: Reports) -> None:
        self._mapping = mapping
        self._reports = reports
        self._unanswered: Counter[str] = Counter()
        self._garbled: Counter[str] = Counter()
        self._promised: str | None = None  # the message that its next call should be

    def notice(self, event: Event) -> None:
        """MicroOcpp on 2.0.1 promises a TransactionEvent, and sends a call that OCPP does not have."""
        if (message := self._promised) is not None:
            garbled = isinstance(event, Violation) and event.kind == "unknown_action"
            self._garbled[message], self._promised = (self._garbled[message] + 1) * garbled, None

    def reading(self, connector: int) -> Steps[Reply]:
        return self._trigger(self._mapping.trigger_reading(connector))

    def time(self) -> Steps[None]:
        """A charger sets its clock by the answer to a heartbeat. A status then shows whether it has."""
        yield from self._trigger(Request("TriggerMessage", {"requestedMessage": "Heartbeat"}))
        yield Pause(self._reports.clock.now() + _HEARTBEAT_WITHIN_S)
        yield from self.statuses()

    def statuses(self) -> Steps[bool]:
        """Whether any was promised.

        On 2.x the request must name a plug (F06.FR.12). The transaction's own is the one that matters.
        """
        promised = False
        for connector in range(1, self._reports.connector_count + 1):
            plug = self._reports.plugs.in_use(connector) or 1
            reply = yield from self._trigger(self._mapping.trigger_status(connector, plug))
            promised |= reply.outcome == "accepted"
        return promised

    def other_plugs(self, evse: int) -> Steps[None]:
        """Find out whether an EVSE with a free plug has a car on another, and tell its state if not."""
        plugs, promised = self._reports.plugs, []
        for plug in range(1, _MAX_PLUGS + 1):
            if plugs.is_in_doubt(evse) and not plugs.has_reported(evse, plug):
                if (yield from self._trigger(self._mapping.trigger_status(evse, plug))).outcome != "accepted":
                    break
                promised.append(plug)
        if plugs.is_in_doubt(evse) and not all(plugs.has_reported(evse, plug) for plug in promised):
            yield Pause(self._reports.clock.now() + _STATUS_WITHIN_S)
        if plugs.is_in_doubt(evse):
            plugs.use(evse, None)
            self._reports.evse_status(evse)

    def unplaced_transactions(self, evses: list[int]) -> Steps[None]:
        """Their events name no EVSE. So each is asked in turn, and the event that follows is its own."""
        reports = self._reports
        for evse in (evse for evse in evses if not reports.transactions.running_on(evse)):
            reports.asked_evse = evse
            try:
                if (yield from self.reading(evse)).outcome == "accepted":
                    yield Pause(reports.clock.now() + _STATUS_WITHIN_S)
            finally:
                reports.asked_evse = None

    def _trigger(self, request: Request) -> Steps[Reply]:
        message = request.payload["requestedMessage"]
        if max(self._unanswered[message], self._garbled[message]) >= _MAX_UNANSWERED:
            return UNSENT
        reply = yield request
        self._promised = message if reply.outcome == "accepted" else None
        if reply.unsupported:
            self._unanswered[message] = _MAX_UNANSWERED
        elif reply.timed_out:
            self._unanswered[message] += 1
        else:
            self._unanswered[message] = 0
        return reply
