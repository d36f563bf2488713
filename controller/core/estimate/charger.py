"""A charger's link, and the default profile that governs its connectors between sessions."""

import math

from controller.core.state.memory import ChargerMemory
from controller.site.chargers import ChargerConfig
from ocpp_gateway.cap_profiles import CapProfile
from ocpp_gateway.events import UNREPORTED, Answered, Cause, Dialect, Lack, Reading, Ready, Version

RETRY_DEFAULT_S = 30.0
RETRY_REFUSED_DEFAULT_S = 900.0
BEYOND_RATING = 1.15
INSTANT_STOPS = 2  # in a row: one may be a loose plug


class ChargerState:
    def __init__(self, config: ChargerConfig, voltage_v: float, memory: ChargerMemory | None) -> None:
        self.id = config.id
        self.configure(config, voltage_v)
        self.set_aside = 0  # samples that were in doubt
        self.seen = memory is not None
        self.version: Version | None = None  # None while offline
        self.ready: Ready | None = None
        self.ready_s = -math.inf
        self.in_watts = config.dc
        # It has given a one-phase car only its share of the watts for all. Some do so whatever they are told.
        self.divides_watts = False
        self.skew_s = 0.0
        self.profiles: tuple[CapProfile, ...] = ()  # its back end's
        self.dialect = memory.dialect if memory else Dialect()
        self.default_a = memory.default_a if memory else None
        self.default_due_s = math.inf
        self.refuses_zero_default = False
        self.refuses_default = False
        self.default_cause: Cause = ""  # why its default has yet to be taken
        self.currents_s = self.power_s = -math.inf  # when it last reported them
        self.bare_readings = 0  # since then, without currents, while a car was charging
        self._instant_stops = 0
        self._offer: tuple[int, float] | None = None

    def configure(self, config: ChargerConfig, voltage_v: float) -> None:
        self.config, self.voltage_v = config, voltage_v
        self.terminals = len(config.circuits)
        self.rated_a = config.rated_a(voltage_v)
        # A car may draw a little over its limit, at the top of the voltage band.
        self.max_w = BEYOND_RATING * self.rated_a * voltage_v * self.terminals

    @property
    def idle_limit_a(self) -> float:
        """The most that a car which plugs in now could draw before it hears from us."""
        if self.default_a is None:
            return self.rated_a
        return max(self.default_a, self._offer[1] if self._offer else 0.0)

    @property
    def lasting_default_a(self) -> float:
        """The default that fallbacks must leave room for."""
        if self.refuses_default:
            return self.idle_limit_a
        return self.config.default_a or (self.config.floor_a if self.refuses_zero_default else 0.0)

    def lacks(self, ability: Lack) -> bool:
        return self.ready is not None and ability in self.ready.lacks

    def note_reading(self, reading: Reading, charging: bool, now_s: float) -> None:
        self.power_s = self.power_s if reading.power_w is None else now_s
        if reading.current_a != UNREPORTED:
            self.currents_s, self.bare_readings = now_s, 0
        else:
            self.bare_readings += charging

    def inherit(self, former: "ChargerState") -> None:
        """What it has shown, and is not stored."""
        self.refuses_default, self.refuses_zero_default = former.refuses_default, former.refuses_zero_default
        self.set_aside, self.in_watts = former.set_aside, former.in_watts
        self.divides_watts, self.profiles = former.divides_watts, former.profiles

    def memory(self) -> ChargerMemory:
        return ChargerMemory(self.id, None if self.default_a is None else self.idle_limit_a, self.dialect)

    def offer_default(self, serial: int) -> float:
        limit_a = self.config.default_a or (self.config.floor_a if self.refuses_zero_default else 0.0)
        self._offer, self.default_due_s = (serial, limit_a), math.inf
        return limit_a

    def answer_default(self, answer: Answered, now_s: float) -> None:
        if self._offer is None or self._offer[0] != answer.serial:
            return
        offered_a, outcome, self.default_cause = self._offer[1], answer.outcome, answer.cause
        if outcome == "accepted":
            self.default_a, self.refuses_default = offered_a, False
        elif answer.cause == "no_smart_charging":
            self.refuses_default, self.default_due_s = True, now_s + RETRY_REFUSED_DEFAULT_S
        elif outcome != "rejected" or answer.cause:
            if self.default_a is not None:
                self.default_a = self.idle_limit_a
            self.default_due_s = now_s + RETRY_DEFAULT_S
        elif offered_a == 0:
            self.refuses_zero_default, self.default_due_s = True, now_s
        else:
            self.refuses_default, self.refuses_zero_default = True, False
            self.default_due_s = now_s + RETRY_REFUSED_DEFAULT_S
        self._offer = None

    def note_stop(self, unprompted_and_at_once: bool, now_s: float) -> bool:
        """Some chargers end a session that starts at 0 A. True if this one has just shown that it does."""
        self._instant_stops = self._instant_stops + 1 if unprompted_and_at_once and self.default_a == 0 else 0
        if self._instant_stops < INSTANT_STOPS or self.refuses_zero_default:
            return False
        self.refuses_zero_default, self.default_due_s = True, now_s
        return True

    def lose_profiles(self) -> None:
        self.default_a = self._offer = self.ready = None
