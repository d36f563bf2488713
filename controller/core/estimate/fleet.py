"""The chargers, their connectors and their sessions, kept up to date from the gateway's events."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

from controller.core.estimate import restarts, stops
from controller.core.estimate.charger import ChargerState
from controller.core.estimate.connector import Connector
from controller.core.estimate.needs import NeedEstimator, state_cars_needs
from controller.core.estimate.readings import credible, stated_power_w
from controller.core.estimate.shares import Shares
from controller.core.estimate.values import IDLE_A
from controller.core.leases import Lease
from controller.core.state.ledger import Ledger
from controller.core.state.memory import ChargerMemory
from controller.core.state.session import Need, Session
from controller.site.chargers import MAX_CONNECTORS
from controller.site.schema import Site
from ocpp_gateway import events

INSTANT_STOP_S = 5.0
TAKEN_BACK_KWH = 0.1


@dataclass(slots=True)
class StateChange:
    """What one event has changed."""

    connectors: list[Connector] = field(default_factory=list)
    demands: bool = False  # who wants what
    rewired: bool = False  # there is a connector more
    defaults: bool = False  # a charger cannot hold new cars as low as the fallbacks assumed
    # A reading that lies outside what was thought possible: by how much, and since when at most.
    surprise: tuple[Shares, float] | None = None


class ChargerFleet:
    """Owns the chargers and the ledger. Keeps each session on its connector, whatever is lost or repeated."""

    def __init__(
        self,
        site: Site,
        needs: NeedEstimator,
        sessions: Iterable[Session],
        memories: Iterable[ChargerMemory],
        now_s: float,
    ) -> None:
        self._control, self._needs = site.control, needs
        remembered = {memory.id: memory for memory in memories}
        self.chargers = {
            c.id: ChargerState(c, site.circuit_v(c), remembered.get(c.id)) for c in site.chargers
        }
        self.connectors: list[Connector] = []
        self.by_charger: dict[str, dict[int, Connector]] = {name: {} for name in self.chargers}
        self.defaults_due: dict[ChargerState, None] = {}
        self.changed_chargers: dict[str, ChargerState] = {}
        self._early_needs: dict[Connector, events.Needs] = {}
        self._change = StateChange()
        for charger in self.chargers.values():
            for number in range(1, charger.config.connectors + 1):
                self._connector(charger, number)
        sessions = sorted(sessions, key=lambda session: session.started_s)
        self.ledger = Ledger(sessions, {name: charger.max_w for name, charger in self.chargers.items()})
        for session in sessions:
            connector = self._connector_of(session)
            if connector and session.stayed:
                self._note_stopped(connector, session)
            if session.active:
                self._resume(session, now_s)
            elif session.interrupted and connector and not connector.session:
                self._interrupt(connector, session, now_s)
            else:
                needs.learn(session)

    def handle(self, event: events.Event, now_s: float) -> StateChange:
        self._change = change = StateChange()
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
                self._on_identified(event, now_s)
            case events.Authorised():
                self._on_authorised(event)
            case events.Cleared() if connector := self.find(charger.id, event.connector):
                connector.book.clear_before(event.serial, charger.idle_limit_a)
                connector.refresh(now_s)
                self._tell(connector, demands=False)
            case events.Violation():
                pass
            case _:
                self._on_link(charger, event, now_s)
        return change

    def reconfigure(self, site: Site, needs: NeedEstimator, now_s: float) -> list[Connector]:
        """For a changed site file. Connectors get new ids, in its order.

        Gives the new and the rewired. The others have yet to be told of a changed `control`.
        """
        self._control, self._needs = site.control, needs
        chargers, by_charger, changed = self.chargers, self.by_charger, list[Connector]()
        self.chargers, self.by_charger, self.connectors = {}, {}, []
        for config in site.chargers:
            voltage_v = site.circuit_v(config)
            charger = (
                chargers.pop(config.id) if config.id in chargers else ChargerState(config, voltage_v, None)
            )
            self.chargers[config.id] = charger
            if rewired := (charger.config, charger.voltage_v) != (config, voltage_v):
                charger.configure(config, voltage_v)
                charger.default_due_s, self.defaults_due[charger] = now_s, None
            known = by_charger.get(config.id, {})
            kept = {n: c for n, c in known.items() if n <= config.connectors or c.status or c.session}
            self.by_charger[config.id] = kept
            for connector in kept.values():
                connector.id = len(self.connectors)
                self.connectors.append(connector)
                if rewired:
                    connector.reconfigure(site.control, now_s)
                    changed.append(connector)
            changed += filter(
                None, (self._connector(charger, n) for n in range(1, config.connectors + 1) if n not in kept)
            )
        self.ledger.max_w = {name: charger.max_w for name, charger in self.chargers.items()}
        for name, charger in chargers.items():
            self.defaults_due.pop(charger, None)
            for session in (c.session for c in by_charger[name].values() if c.session and c.session.active):
                self.ledger.close(session, session.energy.read_s, "ChargerRemoved")
        for connector in [c for c in changed if c.awaits_restart and not c.config.auto_start]:
            connector.end(now_s)
        return changed

    def find(self, charger: str, number: int) -> Connector | None:
        return self.by_charger[charger].get(number)

    def dismiss(self, connector: Connector, for_good: bool, now_s: float) -> None:
        """Its car, which awaits a restart, is no longer counted among those that want current."""
        connector.end(now_s)
        if for_good:
            self._note_stopped(connector, connector.interrupted)
            self._forget_interruption(connector)

    def note_grants(self, connector: Connector) -> None:
        """Record what a restarted controller must assume."""
        session = connector.session
        if session and restarts.record_grants(session, connector, self._control.longest_lease_s):
            self.ledger.touch(session)

    def _on_link(self, charger: ChargerState, event: events.Event, now_s: float) -> None:
        connectors = list(self.by_charger[charger.id].values())
        match event:
            case events.Connected():
                charger.version, charger.ready, charger.seen = event.version, None, True
            case events.Disconnected():
                charger.version = charger.ready = None
                for connector in connectors:
                    connector.same_car = False
            case events.Booted():
                charger.lose_profiles()
                for connector in connectors:
                    if connector.session is not None:
                        connector.lose_profile(now_s)
                        self.note_grants(connector)
            case events.Ready():
                charger.ready, charger.in_watts, charger.default_due_s = event, event.unit == "W", now_s
                charger.ready_s = now_s
                for connector in connectors:
                    connector.book.reconnect()
                    connector.poll_s = (
                        now_s if connector.session or connector.status == "charging" else math.inf
                    )
            case events.Learned():
                charger.dialect = event.dialect
            case events.Capped():
                charger.profiles = event.profiles
            case events.ClockMeasured():
                charger.skew_s = event.skew_s
            case events.Answered():
                lasting_a = charger.lasting_default_a
                charger.answer_default(event, now_s)
                self._change.defaults = charger.lasting_default_a > lasting_a
        if charger.default_due_s < math.inf:
            self.defaults_due[charger] = None
        self.changed_chargers[charger.id] = charger
        for connector in connectors:
            connector.refresh(now_s)
            self._tell(connector, connector.session is not None and not isinstance(event, events.Answered))

    def _on_status(self, charger: ChargerState, event: events.Status, now_s: float) -> None:
        connector = self._connector(charger, event.connector)
        if connector is None or connector.status == event.state:
            return
        connector.see_status(event.state, now_s)
        self._tell(connector, demands=False)
        if event.state == "available":
            self._early_needs.pop(connector, None)
            if (session := connector.session) is not None:
                if session.active:
                    self.ledger.close(session, now_s, "ConnectorAvailable")
                self._vacate(session, now_s)
            self._forget_interruption(connector)
            self._note_stopped(connector, None)
            connector.vacated_s = now_s

    def _on_identified(self, event: events.Identified, now_s: float) -> None:
        if session := self.ledger.find(event.charger, event.transaction_id):
            session.id_tag = event.id_tag
            self.ledger.touch(session)
            connector = self._connector_of(session)
            if connector is not None and connector.session is session:
                connector.assume_phases(self._needs.phases(session, connector.config), now_s)
                self._tell(connector)

    def _on_authorised(self, event: events.Authorised) -> None:
        session = self.ledger.find(event.charger, event.transaction_id)
        if session and session.active and session.standing != event.standing:
            session.standing = event.standing
            self.ledger.touch(session)
            if connector := self._connector_of(session):
                self._tell(connector)

    def _on_start(self, charger: ChargerState, event: events.Started, now_s: float) -> None:
        session, new = self.ledger.start(event)
        if new:
            self._occupy(charger, session, Lease.assumed(charger.idle_limit_a), now_s)

    def _on_stop(self, charger: ChargerState, event: events.Stopped, now_s: float) -> None:
        known = self.ledger.stopped_by(event)
        repeated = known is None or known.stop_reported
        session = self.ledger.stop(known, event, now_s)
        if repeated:
            return
        connector, unprompted = self._connector_of(session), event.reason not in stops.DRIVERS_REASONS
        if connector is not None and connector.session is session:
            connector.vacated_s, connector.last_refused = now_s, session.refused
            by_zero, by_somebody = stops.causes(connector, event)
            self._note_stopped(connector, session if by_somebody else None)
            if by_zero:
                connector.same_car, unprompted = True, unprompted or charger.config.auto_start
                self._interrupt(connector, session, now_s)
            else:
                self._vacate(session, now_s)
        at_once = event.at_s - session.started_s < INSTANT_STOP_S and not session.charged_kwh
        if charger.note_stop(at_once and unprompted, now_s):
            self.defaults_due[charger] = None
            self._change.defaults = True

    def _interrupt(self, connector: Connector, session: Session, now_s: float) -> None:
        session.interrupted, connector.interrupted = True, session
        if connector.stopped or not connector.config.auto_start:
            self._vacate(session, now_s)
            return
        if connector.session is None:
            connector.begin(session, [Lease.assumed(0.0)], None, now_s)
        connector.await_restart(now_s)
        self.note_grants(connector)
        self._tell(connector)

    def _note_stopped(self, connector: Connector, session: Session | None) -> None:
        for each in filter(None, (connector.stopped, session)):
            if each.stayed != (each is session):
                each.stayed = each is session
                self.ledger.touch(each)
        connector.stopped = session

    def _forget_interruption(self, connector: Connector) -> None:
        if (session := connector.interrupted) is not None:
            session.interrupted, connector.interrupted = False, None
            self.ledger.touch(session)

    def _on_reading(self, charger: ChargerState, event: events.Reading, now_s: float) -> None:
        connector = self._connector(charger, event.connector)
        session, stated, event = connector.session if connector else None, event, credible(event, charger)
        if event.transaction_id is not None:
            session = self._session_of(charger, event, event.transaction_id, now_s)
        sound = event is stated
        if session is not None and (session.active or event.transaction_id is not None):
            sound &= self._book(session, connector, event)
            session.energy.set_aside += not sound
        charger.set_aside += not sound
        if connector is None or not event.live or (session is not None and session is not connector.session):
            return
        charger.note_reading(event, connector.status == "charging", now_s)
        event = connector.lone_current.spread(event)
        if not connector.confirms(event, now_s):
            car, active = connector.car, connector.active
            habits, since_s, before_a = (car.phases, car.idle), active.measured_s, active.measured_a or 0.0
            surprise_a = connector.measure(event, now_s)
            if max(map(abs, surprise_a)) > IDLE_A / 2 and since_s > -math.inf:
                if max(surprise_a) > 0 and (active.measured_a or 0.0) <= before_a:
                    since_s = max(since_s, active.settled_s)  # it has not come down, as it might until then
                self._change.surprise = (surprise_a, since_s)
            self._tell(connector, demands=habits != (car.phases, car.idle))

    def _book(self, session: Session, connector: Connector | None, event: events.Reading) -> bool:
        """False if a register in the reading is in doubt."""
        before_kwh = session.charged_kwh
        sound = self.ledger.read(session, event, stated_power_w(event, self.chargers[event.charger]))
        if event.live and event.soc is not None:
            session.state(Need(soc=event.soc))
        if connector and connector.session is session and session.charged_kwh < before_kwh - TAKEN_BACK_KWH:
            self._tell(connector)  # its car may have been left at 0 A on the strength of a spike
        return sound

    def _session_of(
        self, charger: ChargerState, event: events.Reading, transaction_id: str, now_s: float
    ) -> Session:
        """Takes up a transaction whose start we missed, or whose end we wrongly inferred."""
        session = self.ledger.find(event.charger, transaction_id, event.at_s)
        if session is None:
            session = self.ledger.open(event.charger, event.connector, transaction_id, event.at_s)
        else:
            drawing = abs(event.power_w or 0) > 230 * IDLE_A or any(
                abs(a or 0) > IDLE_A for a in event.current_a
            )
            ended_s = math.inf if session.stopped_s is None or session.stop_reported else session.stopped_s
            if not (event.live and drawing and event.at_s > ended_s):
                return session
            self.ledger.reopen(session, event.connector)
        self._occupy(charger, session, Lease.assumed(charger.rated_a), now_s, current=event.live)
        return session

    def _on_needs(self, charger: ChargerState, event: events.Needs, now_s: float) -> None:
        connector = self._connector(charger, event.connector)
        if connector is None:
            return
        if (session := connector.session) is None:
            self._early_needs[connector] = event
            return
        state_cars_needs(session, event, charger.config)
        connector.book.reconnect()  # needs are to be answered with a profile, and one before them is refused
        connector.assume_phases(event.phase_count, now_s)
        self.ledger.touch(session)
        self._tell(connector)

    def _occupy(
        self, charger: ChargerState, session: Session, lease: Lease, now_s: float, current: bool = False
    ) -> None:
        connector = self._connector(charger, session.connector or 0)
        if connector is None:
            return
        if (former := connector.session) is not None:
            if not current and former.started_s > session.started_s >= former.started_s - 365 * 86_400:
                self.ledger.close(session, former.started_s, "Superseded")  # replayed from an offline queue
                return
            if former.active:
                self.ledger.close(former, session.started_s, "Superseded")
            self._vacate(former, now_s)
        if (ended := connector.interrupted) and connector.same_car and session.id_tag in (None, ended.id_tag):
            session.continue_from(ended)
        self._forget_interruption(connector)
        self._note_stopped(connector, None)
        connector.begin(session, [lease], self._needs.phases(session, charger.config), now_s)
        self.note_grants(connector)
        if needs := self._early_needs.pop(connector, None):
            self._on_needs(charger, needs, now_s)
        self._tell(connector)

    def _vacate(self, session: Session, now_s: float) -> None:
        connector = self._connector_of(session)
        if connector is not None and connector.session is session:
            connector.end(now_s)
            self._needs.learn(session)
            self._tell(connector)

    def _resume(self, session: Session, now_s: float) -> None:
        charger = self.chargers.get(session.charger)
        connector = None if charger is None else self._connector(charger, session.connector or 0)
        if charger is None or connector is None:
            self.ledger.close(session, session.energy.read_s, "ChargerRemoved")
            return
        if connector.session is not None and connector.session.active:
            self.ledger.close(connector.session, session.started_s, "Superseded")
        self._forget_interruption(connector)
        restarts.allow_for_lost_time(session, now_s)
        leases = restarts.possible_leases(session, charger.rated_a, self._control.longest_lease_s, now_s)
        charger.seen = True
        connector.begin(session, leases, self._needs.phases(session, charger.config), now_s)
        connector.resumed = session.granted_a is not None

    def _connector_of(self, session: Session) -> Connector | None:
        return self.by_charger.get(session.charger, {}).get(session.connector or 0)

    def _connector(self, charger: ChargerState, number: int) -> Connector | None:
        """One that the site file does not list is taken on, with no fallback."""
        known = self.by_charger[charger.id]
        if number not in known and 1 <= number <= MAX_CONNECTORS:
            known[number] = Connector(len(self.connectors), charger, number, self._control)
            self.connectors.append(known[number])
            self._change.rewired = True
            self._tell(known[number], demands=False)
        return known.get(number)

    def _tell(self, connector: Connector, demands: bool = True) -> None:
        self._change.connectors.append(connector)
        self._change.demands |= demands
