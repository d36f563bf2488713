"""A back end's charging profiles. They are held here as caps, and the charger never sees them."""

import json
import math
from collections.abc import Callable
from dataclasses import replace

from ocpp_gateway.backend.records import BilledTransaction, HeldProfile, LinkRecord
from ocpp_gateway.backend.store import LinkStore
from ocpp_gateway.backend.tags import GRANT_S
from ocpp_gateway.cap_profiles import CapProfile, CapPurpose, CapRate
from ocpp_gateway.clock import Clock
from ocpp_gateway.fields import Json, instant_s, integer, number, records, word

MAX_PROFILES, MAX_PERIODS, MAX_BYTES = 20, 500, 65_536  # each for all of a charger's together
PURPOSES: dict[str, CapPurpose] = {
    "chargepointmaxprofile": "StationMax",
    "chargingstationmaxprofile": "StationMax",
    "txdefaultprofile": "TxDefaultProfile",
    "txprofile": "TxProfile",
}
_REPEATS_S = {"daily": 86_400.0, "weekly": 7 * 86_400.0}
# Of OCPP 2.1. Each asks for more than an upper limit at known times, and would be accepted and not followed.
_NO_CAPS = (
    *("setpoint", "setpointReactive", "dischargeLimit", "limitAtSoC", "useLocalTime", "randomizedDelay"),
    *("dynUpdateInterval", "v2xBaseline", "v2xFreqWattCurve", "v2xSignalWattCurve"),
)
_LIMITS = ("limit", "limit_L2", "limit_L3")


class Unfit(Exception):
    """A profile that cannot be followed, with a reason code of OCPP 2.x."""


def read_profile(held: HeldProfile) -> CapProfile:
    """Raises Unfit."""
    fields = json.loads(held.text)
    schedule = next(iter(records(fields.get("chargingSchedule"))), {})  # of several, a car would choose one
    periods = records(schedule.get("chargingSchedulePeriod"))
    profile_id, level = (
        integer(fields.get("chargingProfileId", fields.get("id"))),
        integer(fields.get("stackLevel")),
    )
    purpose, kind = (
        PURPOSES.get(word(fields.get("chargingProfilePurpose"))),
        word(fields.get("chargingProfileKind")),
    )
    if purpose is None:
        raise Unfit("UnsupportedPurpose")
    if profile_id is None or level is None or kind not in ("absolute", "relative", "recurring", "dynamic"):
        raise Unfit("InvalidProfile")
    if (purpose == "StationMax" and held.connector) or (
        purpose == "TxProfile" and not (held.connector or held.tag)
    ):
        raise Unfit("InvalidProfile")
    if any(_asks_for_more(part) for part in (fields, schedule, *periods)):
        raise Unfit("UnsupportedParam")
    offsets_s = tuple(_at_least_zero(period.get("startPeriod")) for period in periods)
    repeat_s = _REPEATS_S.get(word(fields.get("recurrencyKind"))) if kind == "recurring" else None
    if not periods or list(offsets_s) != sorted(offsets_s) or (kind == "recurring" and repeat_s is None):
        raise Unfit("InvalidSchedule")
    start_s = None if kind == "relative" else _time_s(schedule, "startSchedule")
    if kind == "dynamic" or (start_s is None and purpose == "StationMax"):
        start_s = held.set_s
    duration = schedule.get("duration")
    return CapProfile(
        profile_id,
        held.connector,
        purpose,
        level,
        offsets_s,
        tuple(_rate(period, word(schedule.get("chargingRateUnit"))) for period in periods),
        start_s,
        math.inf if duration is None else _at_least_zero(duration),
        repeat_s,
        _time_s(fields, "validFrom") or -math.inf,
        math.inf if (to_s := _time_s(fields, "validTo")) is None else to_s,
        held.transaction_id,
    )


def _asks_for_more(part: Json) -> bool:
    if word(part.get("operationMode")) not in ("", "chargingonly"):
        return True
    return any(part.get(key) is not None and (part[key] or key.startswith("setpoint")) for key in _NO_CAPS)


def _rate(period: Json, unit: str) -> CapRate:
    if unit not in ("a", "w"):
        raise Unfit("UnsupportedRateUnit")
    limits = [_at_least_zero(period.get(key)) for key in _LIMITS if key == "limit" or key in period]
    phases = integer(period.get("numberPhases"))
    # Watts that are given for each phase add up, and the least holds for all.
    limit = min(limits) * (len(limits) if unit == "w" else 1)
    return CapRate(limit, "A" if unit == "a" else "W", phases if phases in (1, 2, 3) else None)


def _at_least_zero(value: object) -> float:
    if (read := number(value)) is None or read < 0:
        raise Unfit("InvalidSchedule")
    return read


def _time_s(fields: Json, key: str) -> float | None:
    if fields.get(key) is None:
        return None
    if (read := instant_s(fields[key])) is None:
        raise Unfit("InvalidSchedule")
    return read


class HeldProfiles:
    def __init__(self, record: LinkRecord, store: LinkStore, clock: Clock) -> None:
        self._record, self._store, self._clock = record, store, clock
        self._held = [(each, read_profile(each)) for each in record.profiles]

    def caps(self) -> tuple[CapProfile, ...]:
        return tuple(cap for _, cap in self.in_force())

    def in_force(self) -> list[tuple[HeldProfile, CapProfile]]:
        """Those that are over are forgotten."""
        if self._held:
            now_s, running = self._clock.now(), {t.id for t in self._record.transactions if not t.ended}
            self.clear(
                lambda held, cap: (
                    now_s >= min(cap.valid_to_s, held.set_s + GRANT_S if held.tag else math.inf)
                    or (held.transaction_id is not None and held.transaction_id not in running)
                )
            )
        return [(held, cap) for held, cap in self._held if not held.tag]

    def set(self, new: HeldProfile) -> None:
        """Raises Unfit, and then nothing has changed."""
        self.in_force()
        cap = read_profile(new)
        kept = [*(pair for pair in self._held if not _replaces((new, cap), pair)), (new, cap)]
        periods, size = sum(len(each.rates) for _, each in kept), sum(len(held.text) for held, _ in kept)
        if len(kept) > MAX_PROFILES or periods > MAX_PERIODS or size > MAX_BYTES:
            raise Unfit("TooManyElements")
        self._keep(kept)

    def clear(self, matches: Callable[[HeldProfile, CapProfile], bool]) -> bool:
        """Whether any did."""
        kept = [pair for pair in self._held if not matches(*pair)]
        if any_matched := len(kept) < len(self._held):
            self._keep(kept)
        return any_matched

    def bind(self, transaction: BilledTransaction) -> None:
        """Give it the profile that came with its remote start, once its tag and its connector are known."""
        connector, name = transaction.connector, transaction.id
        own = [held for held, _ in self._held if held.tag and held.tag == transaction.tag]
        fitting = [held for held in own if held.connector in (0, connector)]
        if fitting and connector and name:
            waiting = max(fitting, key=lambda held: held.connector)
            bound = replace(waiting, connector=connector, transaction_id=name, tag="")
            self._keep(
                [*(pair for pair in self._held if pair[0] is not waiting), (bound, read_profile(bound))]
            )

    def _keep(self, held: list[tuple[HeldProfile, CapProfile]]) -> None:
        self._held, self._record.profiles = held, [each for each, _ in held]
        self._store.touch()


def _replaces(new: tuple[HeldProfile, CapProfile], old: tuple[HeldProfile, CapProfile]) -> bool:
    """By its id, or by taking its place. On 2.x several share a place if they are valid at other times."""
    (held, cap), (former, other) = new, old
    if held.tag or former.tag:  # it waits for its own transaction
        return False
    same_place = (cap.connector, cap.purpose, cap.stack_level) == (
        other.connector,
        other.purpose,
        other.stack_level,
    )
    overlap = max(cap.valid_from_s, other.valid_from_s) < min(cap.valid_to_s, other.valid_to_s)
    return cap.id == other.id or (same_place and (overlap or held.version == "1.6"))
