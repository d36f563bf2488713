"""What one charger's reports mean, whatever their version. The mappings call this, and it collects events."""

import logging
import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace

from ocpp_gateway.clock import Clock
from ocpp_gateway.events import (
    Booted,
    ClockMeasured,
    Event,
    Reading,
    State,
    Status,
    Violation,
)
from ocpp_gateway.fields import Json, iso_time
from ocpp_gateway.inbound.lifecycle import Lifecycle
from ocpp_gateway.inbound.meter_values import SAME_MOMENT_S, Dated, read_meter_values
from ocpp_gateway.inbound.plugs import Plugs
from ocpp_gateway.inbound.samples import Sample
from ocpp_gateway.inbound.skew import ChargerClock
from ocpp_gateway.inbound.transactions import Mark, Transaction, Transactions, is_placeholder
from ocpp_gateway.settings import Admission, Settings

logger = logging.getLogger(__name__)

_LIVE_FOR_S = 15.0


class Unsalvageable(Exception):
    """A call that says nothing we can use. Raised before anything is changed."""


class Reports:
    def __init__(
        self, admission: Admission, settings: Settings, id_tags: frozenset[str] | None, clock: Clock
    ):
        """`id_tags` are case-folded, as OCPP compares them."""
        self.admission = admission
        self.clock = clock
        self.charger_clock = ChargerClock(clock)
        self.transactions = Transactions()
        self.lifecycle = Lifecycle(
            admission.id, self.transactions, clock, self.charger_clock, self.tell, self._notice
        )
        self.connector_count = admission.connectors
        self.states: dict[int, State] = {}  # as last told, by connector
        self._freed_s: dict[int, float] = {}  # when each last said that it was free
        self.plugs = Plugs()
        self.gets_tx_profiles: Callable[[], bool] = lambda: True
        self.on_unplaced: Callable[[list[int]], None] = lambda evses: None  # that a transaction may be on
        self.asked_evse: int | None = None  # whose transaction has been triggered, to learn which that is
        self.remote_tags: deque[str] = deque(maxlen=16)
        self.given_id: int | None = None  # by a back end, to the 1.6 start that is being read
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
        self.plugs.forget_states()
        self.tell(Booted(self.admission.id, vendor, model))
        return {"status": "Accepted", "interval": self._heartbeat_s, **self.heartbeat()}

    def follow_clock(self, step_s: float) -> None:
        self.charger_clock.follow_ours(step_s)
        self.transactions.follow_clock(step_s)
        self._newest_s.clear()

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
        if state == "available":
            self.transactions.accounted_for.add(connector)
            self._freed_s[connector] = self.clock.now()
        self.tell(Status(self.admission.id, connector, state))

    def seems_over(self, transaction: Transaction, connector: int) -> bool:
        """Its connector has been free since well after its start, so its stop is still in a queue."""
        if transaction.started_s is None or self.states.get(connector) != "available":
            return False
        return transaction.started_s < self._freed_s[connector] - _LIVE_FOR_S

    def evse_status(self, evse: int) -> None:
        """Tell what the plugs of a 2.x EVSE add up to, if that is known."""
        state = self.plugs.state(evse)
        if state is None:
            self._notice(evse)
            return
        for transaction in self.transactions.running_on(evse):
            if state == "available":
                transaction.state = None
            elif state == "occupied":
                state = transaction.state or state  # which says more
        self.status(evse, state)

    def stopped_transaction(self, named: str, stop: Mark, connector: int | None = None) -> Transaction | None:
        connectors = {connector} if connector else set(range(1, self.connector_count + 1))
        return self.transactions.stopped(named, stop, connectors)

    def samples(self, meter_values: object) -> list[Dated]:
        return read_meter_values(meter_values, dc=self.admission.dc)

    def meter_values(self, connector: int, named: str, meter_values: object) -> None:
        """Those of a message that is only that. `named` is the transaction id that it has, if any."""
        samples = self.samples(meter_values)
        stamp_s = samples[-1].stamp_s if samples else None
        self.observe_clock(stamp_s)
        # Connector 0 is the charger's main meter, whose registers are not a connector's.
        if not connector and is_placeholder(named):
            return
        connector = connector or self.only_connector or 0
        transaction = self.transactions.sampled(named, connector or None, stamp_s)
        if transaction is None and not is_placeholder(named):
            transaction = self.transactions.get(named)
        if transaction is not None:
            self.lifecycle.place(transaction, connector or None)
            connector = transaction.connector or 0
        if connector:
            self.readings(connector, transaction, samples)

    def readings(
        self, connector: int, transaction: Transaction | None, samples: list[Dated], *, replayed: bool = False
    ) -> None:
        self._notice(connector)
        now_s = self.clock.now()
        for dated in samples:
            sample = dated.sample
            at_s = now_s if dated.undated else self.charger_clock.ours_s(dated.stamp_s)
            if (
                dated.context == "begin"
                and transaction
                and self.lifecycle.takes_as_begin(transaction, sample)
            ):
                # Under a later date, the start's registers would look like a meter that has run backwards.
                if at_s is None or at_s > (transaction.started_s or 0) + SAME_MOMENT_S:
                    sample = replace(sample, import_wh=None, export_wh=None)
                if sample == Sample():
                    continue
            if sample.rescaled:
                self.violation("unit")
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
                    sample.import_wh,
                    sample.export_wh,
                    sample.soc,
                )
            )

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
