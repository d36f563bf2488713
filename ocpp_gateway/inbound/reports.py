"""What one charger's reports mean, whatever their version. The mappings call this, and it collects events."""

import logging
import math
from collections import deque
from dataclasses import dataclass, replace

from ocpp_gateway.clock import Clock
from ocpp_gateway.events import (
    Booted,
    ClockMeasured,
    Event,
    Identified,
    Reading,
    Started,
    State,
    Status,
    Stopped,
    Violation,
)
from ocpp_gateway.fields import Json, instant_s, iso_time, records
from ocpp_gateway.inbound.registers import ImportRegister
from ocpp_gateway.inbound.samples import Sample, read_sample
from ocpp_gateway.inbound.skew import ChargerClock
from ocpp_gateway.inbound.transactions import Transaction, Transactions
from ocpp_gateway.settings import Admission, Settings

logger = logging.getLogger(__name__)

_LIVE_FOR_S = 15.0
_MAX_METER_VALUES = 1000


class Unsalvageable(Exception):
    """A call that says nothing we can use. Raised before anything is changed."""


@dataclass(frozen=True, slots=True)
class Dated:
    stamp_s: float | None  # on the charger's clock
    undated: bool  # no timestamp at all, as opposed to an unreadable one
    sample: Sample


class Reports:
    def __init__(
        self, admission: Admission, settings: Settings, id_tags: frozenset[str] | None, clock: Clock
    ):
        """`id_tags` are case-folded, as OCPP compares them."""
        self.admission = admission
        self.clock = clock
        self.charger_clock = ChargerClock(clock)
        self.transactions = Transactions()
        self.connector_count = admission.connectors
        self.states: dict[int, State] = {}  # as last told, by connector
        self.plug_states: dict[int, dict[int, State]] = {}  # 2.x: by EVSE, then by its own connectors
        self.remote_tags: deque[str] = deque(maxlen=16)
        self._heartbeat_s = settings.heartbeat_s
        self.id_tags = id_tags
        self._newest_s: dict[int, float] = {}
        self._events: list[Event] = []

    def take_events(self) -> list[Event]:
        events, self._events = self._events, []
        return events

    def tell(self, event: Event) -> None:
        self._events.append(event)

    def violation(self, kind: str) -> None:
        self.tell(Violation(self.admission.id, kind))

    @property
    def only_connector(self) -> int | None:
        """The connector that a message must mean when it names none."""
        return 1 if self.connector_count == 1 else None

    def boot(self, vendor: str, model: str) -> Json:
        self.charger_clock.booted()
        self.plug_states.clear()
        self.tell(Booted(self.admission.id, vendor, model))
        return {"status": "Accepted", "interval": self._heartbeat_s, **self.heartbeat()}

    def heartbeat(self) -> Json:
        return {"currentTime": iso_time(self.clock.now())}

    def authorise(self, id_tag: str) -> Json:
        tag = id_tag.casefold()
        known = self.id_tags is None or tag in self.id_tags or tag in self.remote_tags
        return {"status": "Accepted" if known else "Invalid"}

    def observe_clock(self, stamp_s: float | None, *, is_status: bool = False) -> None:
        if stamp_s is not None and self.charger_clock.observe(stamp_s, is_status=is_status):
            self.tell(ClockMeasured(self.admission.id, self.charger_clock.skew_s))

    def status(self, connector: int, state: State) -> None:
        self._notice(connector)
        self.states[connector] = state
        self.tell(Status(self.admission.id, connector, state))

    def start(
        self,
        transaction: Transaction,
        connector: int | None,
        stamp_s: float | None,
        id_tag: str,
        registers: Sample,
    ) -> None:
        if transaction.ended and transaction.start_stamp_s == stamp_s:
            return  # a duplicate that arrives after the end must not reopen it
        if transaction.started_s is None or transaction.ended:
            transaction.started_s = self._at_s(stamp_s)
            transaction.register = ImportRegister(registers.import_wh)
        transaction.ended = False
        transaction.start_stamp_s = stamp_s
        transaction.id_tag = id_tag or None
        transaction.unplaced_start = Started(
            self.admission.id,
            0,
            transaction.id,
            transaction.started_s,
            transaction.id_tag,
            registers.import_wh,
            registers.export_wh,
        )
        self.place(transaction, connector)

    def place(self, transaction: Transaction, connector: int | None) -> None:
        """Note a transaction's connector, and announce its start if that was waiting for it."""
        connector = transaction.connector = connector or transaction.connector
        if connector is None:
            return
        self._notice(connector)
        start, transaction.unplaced_start = transaction.unplaced_start, None
        if start is None:
            return
        for other in self.transactions.running_on(connector):
            if other is not transaction and (other.started_s or 0) <= start.at_s:
                other.ended = True
                self.tell(Stopped(self.admission.id, connector, other.id, start.at_s, reason="Superseded"))
        self.tell(replace(start, connector=connector, id_tag=transaction.id_tag))

    def identify(self, transaction: Transaction, id_tag: str) -> None:
        if id_tag and transaction.id_tag is None:
            transaction.id_tag = id_tag
            if transaction.unplaced_start is None:
                self.tell(Identified(self.admission.id, transaction.id, id_tag))

    def stop(self, transaction: Transaction, stamp_s: float | None, reason: str, registers: Sample) -> None:
        transaction.ended = True
        transaction.unplaced_start = None
        self.tell(
            Stopped(
                self.admission.id,
                transaction.connector,
                transaction.id,
                self._at_s(stamp_s),
                registers.import_wh,
                registers.export_wh,
                reason,
            )
        )

    def samples(self, meter_values: object) -> list[Dated]:
        """The usable meter values, oldest first."""
        dated = [
            Dated(instant_s(item.get("timestamp")), not item.get("timestamp"), sample)
            for item in records(meter_values)[-_MAX_METER_VALUES:]
            if (sample := read_sample(item, dc=self.admission.dc))
        ]
        return sorted(dated, key=lambda item: item.stamp_s or 0)

    def meter_values(self, connector: int, transaction: Transaction | None, meter_values: object) -> None:
        samples = self.samples(meter_values)
        if samples:
            self.observe_clock(samples[-1].stamp_s)
        # Connector 0 is the charger's main meter, whose registers are not a connector's.
        if connector:
            self.readings(connector, transaction, samples)

    def readings(
        self, connector: int, transaction: Transaction | None, samples: list[Dated], *, replayed: bool = False
    ) -> None:
        self._notice(connector)
        now_s = self.clock.now()
        for dated in samples:
            sample = dated.sample
            import_wh = sample.import_wh
            if transaction is not None and import_wh is not None:
                import_wh = transaction.register.sampled_wh(import_wh, dated.stamp_s, sample.power_w)
            if sample.rescaled or import_wh != sample.import_wh:
                self.violation("unit")
            at_s = now_s if dated.undated else self.charger_clock.ours_s(dated.stamp_s)
            oldest_s = max(now_s - _LIVE_FOR_S, self._newest_s.get(connector, -math.inf))
            live = not replayed and at_s is not None and at_s >= oldest_s
            if at_s is None:
                at_s = now_s
            if live:
                # Stamps are often cut to whole seconds, so within a second none is older than another.
                self._newest_s[connector] = math.floor(at_s)
            self.tell(
                Reading(
                    self.admission.id,
                    connector,
                    transaction.id if transaction else None,
                    at_s,
                    live,
                    sample.current_a,
                    sample.voltage_v,
                    sample.power_w,
                    sample.reactive_var,
                    import_wh,
                    sample.export_wh,
                    sample.soc,
                )
            )

    def _at_s(self, stamp_s: float | None) -> float:
        at_s = self.charger_clock.ours_s(stamp_s)
        return self.clock.now() if at_s is None else at_s

    def _notice(self, connector: int) -> None:
        if connector > self.connector_count:
            self.connector_count = connector
            self.violation("unknown_connector")
            logger.warning(
                "Charger %s reports connector %d, but the site file gives it connectors: %d",
                self.admission.id,
                connector,
                self.admission.connectors,
            )


def last_registers(samples: list[Dated], transaction: Transaction | None = None) -> Sample:
    registers = Sample()
    for dated in samples:
        if dated.sample.import_wh is not None:
            registers.import_wh = dated.sample.import_wh
        if dated.sample.export_wh is not None:
            registers.export_wh = dated.sample.export_wh
    if transaction is not None and registers.import_wh is not None:
        registers.import_wh = transaction.register.sampled_wh(registers.import_wh, samples[-1].stamp_s, None)
    return registers
