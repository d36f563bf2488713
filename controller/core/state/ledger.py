"""Turns the chargers' transaction messages into sessions, each counted once whatever is repeated or lost."""

from collections import OrderedDict
from collections.abc import Iterable

from controller.core.state.session import Register, Session
from ocpp_gateway.events import Reading, Started, Stopped

REMEMBERED_PER_CHARGER = 50  # ended sessions that a late or repeated message can still find
SAVE_EVERY_S = 60.0
LONGEST_GAP_S = 900.0  # between two powers that are summed into energy


class Ledger:
    def __init__(self, sessions: Iterable[Session]) -> None:
        self._by_charger: dict[str, OrderedDict[str, Session]] = {}
        self._last_power: dict[tuple[str, str], tuple[float, float]] = {}
        self.changed: dict[tuple[str, str], Session] = {}
        for session in sessions:
            self._remember(session)

    def find(self, charger: str, transaction_id: str) -> Session | None:
        return self._by_charger.get(charger, OrderedDict()).get(transaction_id)

    def sessions(self) -> list[Session]:
        return [session for known in self._by_charger.values() for session in known.values()]

    def touch(self, session: Session) -> None:
        self.changed[session.charger, session.transaction_id] = session

    def open(self, charger: str, connector: int | None, transaction_id: str, at_s: float) -> Session:
        session = Session(charger, connector, transaction_id, at_s, Register(), Register())
        self._remember(session)
        self.touch(session)
        return session

    def start(self, session: Session, event: Started) -> None:
        session.connector = event.connector
        session.started_s = min(session.started_s, event.at_s)
        session.id_tag = event.id_tag or session.id_tag
        session.imported.begin(event.import_wh)
        session.exported.begin(event.export_wh)
        self.touch(session)

    def read(self, session: Session, reading: Reading) -> None:
        previous_s = session.imported.last_s
        session.imported.read(reading.import_wh, reading.at_s, reading.live)
        session.exported.read(reading.export_wh, reading.at_s, reading.live)
        if reading.live and reading.power_w is not None and session.active:
            key = (session.charger, session.transaction_id)
            previous_s, power_w = self._last_power.get(key, (reading.at_s, 0.0))
            gap_s = min(max(reading.at_s - previous_s, 0.0), LONGEST_GAP_S)
            energy_kwh = (power_w + reading.power_w) / 2 * gap_s / 3.6e6
            session.metered_import_kwh += max(energy_kwh, 0.0)
            session.metered_export_kwh += max(-energy_kwh, 0.0)
            self._last_power[key] = (max(reading.at_s, previous_s), reading.power_w)
        if not reading.live or reading.at_s // SAVE_EVERY_S != previous_s // SAVE_EVERY_S:
            self.touch(session)

    def stop(self, event: Stopped) -> Session:
        session = self.find(event.charger, event.transaction_id)
        if session is not None and session.connector is None and session.imported.last_wh != event.import_wh:
            # Transactions that began offline all stop with the same made-up id.
            renamed = f"{event.transaction_id}@{event.import_wh}"
            session = self.find(event.charger, renamed) or self.open(event.charger, None, renamed, event.at_s)
        if session is None:
            session = self.open(event.charger, event.connector, event.transaction_id, event.at_s)
        for register, value_wh in ((session.imported, event.import_wh), (session.exported, event.export_wh)):
            register.read(value_wh, max(event.at_s, register.last_s), live=False)
        if not session.stop_reported:
            self.close(session, event.at_s, event.reason)
            session.stop_reported = True
        self.touch(session)
        return session

    def close(self, session: Session, at_s: float, reason: str) -> None:
        session.stopped_s, session.stop_reason = max(at_s, session.started_s), reason or None
        self._last_power.pop((session.charger, session.transaction_id), None)
        self.touch(session)

    def _remember(self, session: Session) -> None:
        known = self._by_charger.setdefault(session.charger, OrderedDict())
        known[session.transaction_id] = session
        if len(known) > REMEMBERED_PER_CHARGER:
            del known[next((key for key, old in known.items() if not old.active), next(iter(known)))]
