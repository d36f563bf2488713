"""What chargers are told besides limits: to start, to stop, and whether a car may discharge."""

import math
from typing import NamedTuple

from controller.core.estimate.connector import Connector
from ocpp_gateway.commands import AllowDischarge, Command, RemoteStart, RemoteStop

ID_TAG = "feederwise"
LOCAL_START_S = 5.0  # a new car's charger, or its driver, gets this long to start it
RETRY_S = (30.0, 900.0)  # between starts that come to nothing: the first, doubling up to the second
STOP_AGAIN_S = 60.0  # for a session that its back end has refused, while that goes on
RESTARTS = 3  # after so many, a car whose transaction our 0 A has ended gives up its room


class _Starts(NamedTuple):
    tries: int = 0
    last_s: float = -math.inf

    @property
    def next_s(self) -> float:
        return self.last_s + min(RETRY_S[0] * 2 ** min(max(self.tries - 1, 0), 9), RETRY_S[1])


class Errands:
    """Remembers what each connector has been told, so that it is told once, or again after a while."""

    def __init__(self) -> None:
        self._stopped: dict[Connector, tuple[str, float]] = {}  # the session, and when
        self._consents: dict[Connector, tuple[str, float, bool]] = {}
        self._starts: dict[Connector, _Starts] = {}

    def due_s(self, c: Connector, offered_a: float, overloading: bool) -> float:
        """`offered_a` is what its car could have now."""
        if c.charger.ready is None:
            return math.inf
        if self._untold_consent(c) is not None:
            return -math.inf
        return min(self._stop_s(c, overloading), self._start_s(c, offered_a))

    def run(self, c: Connector, overloading: bool, serial: int, now_s: float) -> Command:
        """The one that is due."""
        name, session = c.config.id, c.session
        if session and now_s >= self._stop_s(c, overloading):
            self._stopped[c] = session.id, now_s
            return RemoteStop(name, serial, session.transaction_id)
        if session and (consent := self._untold_consent(c)) is not None:
            self._consents[c] = consent
            return AllowDischarge(name, c.number, session.transaction_id, consent[2])
        self._starts[c] = _Starts(self._starts_of(c).tries + 1, now_s)
        # The same car goes on under its own tag, so that its owner is the one who pays.
        id_tag = c.interrupted.id_tag if c.interrupted and c.same_car else None
        return RemoteStart(name, serial, c.number, id_tag or ID_TAG)

    def forget_consents(self) -> None:
        self._consents.clear()

    def has_failed(self, c: Connector) -> bool:
        return c.awaits_restart and self._starts_of(c).tries >= RESTARTS

    def _stop_s(self, c: Connector, overloading: bool) -> float:
        if c.session is None:
            return math.inf
        session_id, told_s = self._stopped.get(c, ("", 0.0))
        told = session_id == c.session.id
        # Its charger was told of a refusal, and ends the session itself, unless it goes on giving current.
        if c.session.standing == "revoked" or (c.session.refused and c.defiant):
            return told_s + STOP_AGAIN_S if told else -math.inf
        return (
            -math.inf if overloading and c.config.stop_if_disobedient and c.defiant and not told else math.inf
        )

    def _untold_consent(self, c: Connector) -> tuple[str, float, bool] | None:
        if not c.config.discharge_kw or c.session is None or c.awaits_restart:
            return None
        consent = (c.session.id, c.charger.ready_s, c.may_discharge)
        return None if self._consents.get(c) == consent else consent

    def _start_s(self, c: Connector, offered_a: float) -> float:
        if c.awaits_restart:
            return self._starts_of(c).next_s if offered_a > 0 else math.inf
        if c.config.auto_start and c.unstarted:
            return max(self._starts_of(c).next_s, max(c.status_s, c.charger.ready_s) + LOCAL_START_S)
        return math.inf

    def _starts_of(self, c: Connector) -> _Starts:
        """Only those for this car count, and only since a start last worked."""
        starts = self._starts.get(c, _Starts())
        if c.vacated_s >= starts.last_s and not c.last_refused:
            return _Starts(0, starts.last_s)
        return starts
