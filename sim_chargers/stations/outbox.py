"""What a station has yet to say, in order, across connections."""

from collections import deque
from dataclasses import dataclass, field

from ocpp_gateway.clock import Clock
from ocpp_gateway.events import Needs, Reading, Started, Status, Stopped
from sim_chargers.devices.charger import Charger
from sim_chargers.stations.reports import CHARGING_STATES, Report, Reporter, WireTransaction
from sim_chargers.stations.wire import Message


@dataclass(slots=True)
class QueuedReport:
    report: Report | None
    # Kept once worded, so that a message sent again after a lost link has the same sequence number.
    messages: deque[Message] = field(default_factory=deque)
    failures: int = 0

    @property
    def durable(self) -> bool:
        """Only what belongs to a transaction outlives a connection; the state is told afresh."""
        report = self.report
        if report is None or report.transaction is None:
            return False
        return bool(self.messages) or isinstance(report.event, Started | Reading | Stopped)


class Outbox:
    def __init__(self, charger: Charger, clock: Clock) -> None:
        self._charger = charger
        self._clock = clock
        self._entries: deque[QueuedReport] = deque()
        self.running: dict[int, WireTransaction] = {}  # by connector
        self.remote_start_ids: dict[int, int] = {}  # by connector, for the next start there
        self.online = False

    def __bool__(self) -> bool:
        return bool(self._entries)

    def collect(self, triggered: bool = False) -> None:
        """Take the device's events."""
        for event in self._charger.outbox:
            transaction: WireTransaction | None
            if isinstance(event, Started):
                remote_start_id = self.remote_start_ids.pop(event.connector, None)
                transaction = WireTransaction(event.transaction_id, remote_start_id=remote_start_id)
                self.running[event.connector] = transaction
            elif isinstance(event, Stopped):
                transaction = self.running.pop(event.connector or 0, None)
            elif isinstance(event, Reading | Status | Needs):
                transaction = self.running.get(event.connector)
            else:
                continue
            at_s = self._clock.now() if isinstance(event, Status | Needs) else event.at_s
            entry = QueuedReport(Report(event, at_s, transaction, not self.online, triggered))
            if self.online or entry.durable:
                self._entries.append(entry)
        self._charger.outbox.clear()

    def say(self, message: Message) -> None:
        self._entries.append(QueuedReport(None, deque([message])))

    def tell_status(self, connector: int, version_16: bool) -> None:
        """Queue a connector's present state. 2.x tells the socket's and the transaction's apart."""
        charger_id, now_s = self._charger.spec.id, self._clock.now()
        state = self._charger.connectors[connector].state if connector else "available"
        status = Status(charger_id, connector, state)
        self._entries.append(QueuedReport(Report(status, now_s)))
        if not version_16 and state in CHARGING_STATES:
            self._entries.append(QueuedReport(Report(status, now_s, self.running.get(connector))))

    def go_online(self, version_16: bool) -> None:
        """Queue the present state behind whatever is left to replay."""
        self.collect()
        self.online = True
        if version_16:
            self.tell_status(0, version_16)
        for number, socket in self._charger.connectors.items():
            self.tell_status(number, version_16)
            if socket.car and socket.transaction_id and socket.car.spec.tells_needs:
                self._entries.append(QueuedReport(Report(socket.needs(socket.car), self._clock.now())))

    def go_offline(self) -> None:
        self.online = False
        self._entries = deque(entry for entry in self._entries if entry.durable)

    def reword(self) -> None:
        """Forget the wording of an earlier OCPP version."""
        for entry in self._entries:
            entry.messages.clear()

    def head(self, reporter: Reporter) -> QueuedReport | None:
        """The entry whose first message is the next to send."""
        while self._entries:
            entry = self._entries[0]
            if not entry.messages and entry.report:
                entry.messages.extend(reporter.messages(entry.report))
            if entry.messages:
                return entry
            self._entries.popleft()
        return None

    def done(self, entry: QueuedReport) -> None:
        """The head's first message needs no further attempt."""
        entry.messages.popleft()
        entry.failures = 0
        if not entry.messages:
            self._entries.popleft()
