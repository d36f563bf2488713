"""The chargers, their connectors and their sessions, kept up to date from the gateway's events."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

from controller.core.ledger import Ledger
from controller.core.state.car import IDLE_A
from controller.core.state.charger import Charger, ChargerMemory
from controller.core.state.leases import Lease, Step
from controller.core.state.outlet import Outlet
from controller.core.state.session import BATTERY_EFFICIENCY, Need, Session
from controller.site.chargers import MAX_CONNECTORS
from controller.site.schema import Site
from ocpp_gateway import events

NOTICEABLE_A = 0.2  # a reading that has moved less needs no run of the guard
INSTANT_STOP_S = 5.0
DRIVERS_REASONS = ("EVDisconnected", "Local", "Remote", "DeAuthorized", "EmergencyStop", "StoppedByEV")


@dataclass(slots=True)
class News:
    """Who needs to hear of an event."""

    outlets: list[Outlet] = field(default_factory=list)
    ended: list[Session] = field(default_factory=list)
    for_guard: bool = False  # at once
    frees_room: bool = False  # which can wait a moment
    for_planner: bool = False
    rewired: bool = False
    defaults_refused: bool = False


NO_NEWS = News()


class Fleet:
    def __init__(
        self, site: Site, sessions: Iterable[Session], memories: Iterable[ChargerMemory], now_s: float
    ) -> None:
        self._control = site.control
        self._sagging = site.network.has_impedance
        remembered = {memory.id: memory for memory in memories}
        self.chargers = {c.id: Charger(c, site.circuit_v(c), remembered.get(c.id)) for c in site.chargers}
        self.outlets: list[Outlet] = []
        self.connectors: dict[str, dict[int, Outlet]] = {name: {} for name in self.chargers}
        self.defaults_due: dict[Charger, None] = {}
        self.changed_chargers: dict[str, Charger] = {}
        self._early_needs: dict[Outlet, events.Needs] = {}
        self._news = News()
        for charger in self.chargers.values():
            for connector in range(1, charger.config.connectors + 1):
                self._outlet(charger, connector)
        sessions = list(sessions)
        self.ledger = Ledger(sessions)
        for session in sessions:
            if session.active:
                self._resume(session, now_s)

    def handle(self, event: events.Event, now_s: float) -> News:
        if isinstance(event, events.Reading) and self._confirms_full(event, now_s):
            return NO_NEWS
        self._news = news = News()
        charger = self.chargers[event.charger]
        match event:
            case events.Reading():
                self._on_reading(charger, event, now_s)
            case events.Status():
                self._on_status(charger, event, now_s)
            case events.Started():
                self._on_start(charger, event, now_s)
            case events.Stopped():
                self._on_stop(charger, event, now_s)
            case events.Needs():
                self._on_needs(charger, event, now_s)
            case events.Identified():
                if session := self.ledger.find(event.charger, event.transaction_id):
                    session.id_tag = event.id_tag
                    self.ledger.touch(session)
            case events.Violation():
                pass
            case _:
                self._on_link(charger, event, now_s)
        return news

    def note_grants(self, outlet: Outlet, now_s: float) -> bool:
        """Record what a restarted controller must assume. True if that has widened."""
        session = outlet.session
        if session is None:
            return False
        low_a, high_a, *_ = outlet.book.span(now_s, now_s, outlet.charger.skew_s)
        fallback_a = max(lease.steps[-1].limit_a for lease in outlet.book.leases)
        granted_a = (min(low_a, 0.0), max(high_a, 0.0))
        if (granted_a, fallback_a) == (session.granted_a, session.fallback_a):
            return False
        before_a = session.granted_a or (0.0, outlet.charger.rated_a)
        session.granted_a, session.fallback_a = granted_a, fallback_a
        self.ledger.touch(session)
        # Discharge relieves an overload, so it never waits for the disk.
        return granted_a[1] > before_a[1] or (
            granted_a[1] > 0 and outlet.limit_a > outlet.active.lowest_limit_a
        )

    def _confirms_full(self, event: events.Reading, now_s: float) -> bool:
        outlet = self.connectors[event.charger].get(event.connector)
        if outlet is None or (session := outlet.session) is None or self._sagging or not event.live:
            return False
        same = (event.transaction_id, event.import_wh) == (session.transaction_id, session.imported.last_wh)
        quiet = same and not event.power_w and event.export_wh == session.exported.last_wh
        if (
            quiet
            and event.soc in (None, session.need.soc)
            and event.import_wh
            and outlet.still_idle(event, now_s)
        ):
            session.imported.last_s = max(session.imported.last_s, event.at_s)
            return True
        return False

    def _on_link(self, charger: Charger, event: events.Event, now_s: float) -> None:
        outlets = list(self.connectors[charger.id].values())
        match event:
            case events.Connected():
                charger.version, charger.ready, charger.seen = event.version, None, True
            case events.Disconnected():
                charger.version = charger.ready = None
            case events.Booted():
                charger.lose_profiles()
                for outlet in outlets:
                    if outlet.session is not None:
                        outlet.book.add(Lease.assumed(charger.rated_a))
                        self.note_grants(outlet, now_s)
            case events.Ready():
                charger.ready, charger.in_watts, charger.default_due_s = event, event.unit == "W", now_s
                for outlet in outlets:
                    outlet.reconnect(now_s)
            case events.Learned():
                charger.dialect = event.dialect
            case events.ClockMeasured():
                charger.skew_s = event.skew_s
            case events.Answered():
                lasting_a = charger.lasting_default_a
                charger.answer_default(event.serial, event.outcome, now_s)
                self._news.defaults_refused = charger.lasting_default_a > lasting_a
        if charger.default_due_s < math.inf:
            self.defaults_due[charger] = None
        self.changed_chargers[charger.id] = charger
        for outlet in outlets:
            outlet.refresh(now_s)
            self._tell(outlet, planner=outlet.session is not None and not isinstance(event, events.Answered))

    def _on_status(self, charger: Charger, event: events.Status, now_s: float) -> None:
        outlet = self._outlet(charger, event.connector)
        if outlet is None or outlet.state == event.state:
            return
        outlet.state, outlet.state_s = event.state, now_s
        if event.state == "available":
            self._early_needs.pop(outlet, None)
            if (session := outlet.session) is not None:
                self.ledger.close(session, now_s, "ConnectorAvailable")
                self._vacate(session, now_s)
        elif event.state in ("charging", "suspended_ev") and outlet.surprised_by(event.state):
            outlet.ask_reading_s = now_s
            self._tell(outlet)

    def _on_start(self, charger: Charger, event: events.Started, now_s: float) -> None:
        session = self.ledger.find(event.charger, event.transaction_id)
        known = session is not None
        session = session or self.ledger.open(
            event.charger, event.connector, event.transaction_id, event.at_s
        )
        self.ledger.start(session, event)
        if not known:
            self._occupy(charger, session, Lease.assumed(charger.idle_limit_a), now_s)

    def _on_stop(self, charger: Charger, event: events.Stopped, now_s: float) -> None:
        known = self.ledger.find(event.charger, event.transaction_id)
        repeated = known is None or known.stop_reported
        session = self.ledger.stop(event)
        self._vacate(session, now_s)
        at_once = event.at_s - session.started_s < INSTANT_STOP_S and not session.charged_kwh
        if not repeated and charger.note_stop(at_once and event.reason not in DRIVERS_REASONS, now_s):
            self.defaults_due[charger] = None
            self._news.defaults_refused = self._news.for_guard = True

    def _on_reading(self, charger: Charger, event: events.Reading, now_s: float) -> None:
        outlet = self._outlet(charger, event.connector)
        session = outlet.session if outlet else None
        if event.transaction_id is not None:
            session = self._session_of(charger, event, event.transaction_id, now_s)
        if session is not None:
            self.ledger.read(session, event)
            if event.live and event.soc is not None:
                session.state(Need(soc=event.soc))
        if outlet is None or not event.live or (session is not None and session is not outlet.session):
            return
        if outlet.still_idle(event, now_s):
            self._news.outlets += [outlet] if event.voltage_v != events.UNREPORTED and self._sagging else []
            return
        car, before_a = outlet.car, (*outlet.active.unshown_a, *outlet.reactive.unshown_a)
        habits = (car.phase_count, car.idle, car.appetite_a == math.inf, car.stuck_a > 0)
        outlet.measure(event, now_s)
        self._news.outlets.append(outlet)
        after_a = (*outlet.active.unshown_a, *outlet.reactive.unshown_a)
        if habits != (car.phase_count, car.idle, car.appetite_a == math.inf, car.stuck_a > 0):
            self._tell(outlet, planner=habits[:2] != (car.phase_count, car.idle))
            return
        widened_a = [
            (new - old) * way for old, new, way in zip(before_a, after_a, (-1, 1, -1, 1), strict=True)
        ]
        self._news.for_guard |= max(widened_a) > NOTICEABLE_A
        self._news.frees_room |= min(widened_a) < -NOTICEABLE_A

    def _session_of(
        self, charger: Charger, event: events.Reading, transaction_id: str, now_s: float
    ) -> Session:
        """Takes up a transaction whose start we missed, or whose end we wrongly inferred."""
        session = self.ledger.find(event.charger, transaction_id)
        if session is None:
            session = self.ledger.open(event.charger, event.connector, transaction_id, event.at_s)
        else:
            drawing = abs(event.power_w or 0) > 230 * IDLE_A or any(
                abs(a or 0) > IDLE_A for a in event.current_a
            )
            ended_s = math.inf if session.stopped_s is None or session.stop_reported else session.stopped_s
            if not (event.live and drawing and event.at_s > ended_s):
                return session
            session.stopped_s = session.stop_reason = None
            session.connector = event.connector
        self._occupy(charger, session, Lease.assumed(charger.rated_a), now_s, current=event.live)
        return session

    def _on_needs(self, charger: Charger, event: events.Needs, now_s: float) -> None:
        outlet = self._outlet(charger, event.connector)
        if outlet is None:
            return
        if (session := outlet.session) is None:
            self._early_needs[outlet] = event
            return
        so_far_kwh = session.stored_kwh / BATTERY_EFFICIENCY
        # A car may raise the floor that its owner agreed to, never lower it.
        floor_soc = charger.config.min_soc if session.need.min_soc is None else session.need.min_soc
        need = Need(
            departure_s=event.departure_s,
            energy_kwh=None if event.energy_kwh is None else so_far_kwh + event.energy_kwh,
            capacity_kwh=event.capacity_kwh or None,
            soc=event.soc,
            min_soc=None if event.min_soc is None else max(event.min_soc, floor_soc),
            max_a=None if charger.config.dc else event.max_a,
            discharge_kw=event.discharge_kw,
        )
        session.state(need)
        self.ledger.touch(session)
        self._tell(outlet, planner=True)

    def _occupy(
        self, charger: Charger, session: Session, lease: Lease, now_s: float, current: bool = False
    ) -> None:
        outlet = self._outlet(charger, session.connector or 0)
        if outlet is None:
            return
        if (former := outlet.session) is not None:
            if not current and former.started_s > session.started_s >= former.started_s - 365 * 86_400:
                self.ledger.close(session, former.started_s, "Superseded")  # replayed from an offline queue
                return
            self.ledger.close(former, session.started_s, "Superseded")
            self._vacate(former, now_s)
        outlet.begin(session, [lease], now_s)
        self.note_grants(outlet, now_s)
        if needs := self._early_needs.pop(outlet, None):
            self._on_needs(charger, needs, now_s)
        self._tell(outlet, planner=True)

    def _vacate(self, session: Session, now_s: float) -> None:
        outlet = self.connectors[session.charger].get(session.connector or 0)
        if outlet is not None and outlet.session is session:
            outlet.end(now_s)
            self._news.ended.append(session)
            self._tell(outlet, planner=True)

    def _resume(self, session: Session, now_s: float) -> None:
        charger = self.chargers.get(session.charger)
        outlet = None if charger is None else self._outlet(charger, session.connector or 0)
        if charger is None or outlet is None:
            self.ledger.close(session, session.imported.last_s, "ChargerRemoved")
            return
        if outlet.session is not None:
            self.ledger.close(outlet.session, session.started_s, "Superseded")
        # Renewals are not stored, so the last may have gone out a moment ago.
        lapse = Step(now_s + self._control.lease_s, session.fallback_a)
        leases = [Lease.assumed(charger.rated_a)]
        if session.granted_a is not None:
            low_a, high_a = session.granted_a
            high_a = max(high_a, session.fallback_a)  # or so long ago that it has run out
            leases = [Lease((Step(now_s, low_a), lapse)), Lease((Step(now_s, high_a), lapse))]
        charger.seen = True
        outlet.begin(session, leases, now_s)

    def _outlet(self, charger: Charger, connector: int) -> Outlet | None:
        """A connector that the site file does not list is taken on, with no fallback."""
        known = self.connectors[charger.id]
        if connector not in known and 1 <= connector <= MAX_CONNECTORS:
            known[connector] = Outlet(charger, connector, self._control)
            self.outlets.append(known[connector])
            self._news.rewired = True
            self._tell(known[connector])
        return known.get(connector)

    def _tell(self, outlet: Outlet, planner: bool = False) -> None:
        self._news.outlets.append(outlet)
        self._news.for_guard = True
        self._news.for_planner |= planner
