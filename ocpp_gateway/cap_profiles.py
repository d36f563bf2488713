"""A back end's charging profiles, and which of them rules when. They reach no charger, and cap what we grant.

Times are seconds since the epoch. A back end's clock is taken to be right.
"""

import bisect
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

CapPurpose = Literal["StationMax", "TxDefaultProfile", "TxProfile"]


class CapRate(NamedTuple):
    limit: float
    unit: Literal["A", "W"]  # amperes on each phase, or watts on all
    phases: int | None = None  # as the profile states them


@dataclass(frozen=True, slots=True)
class CapProfile:
    id: int
    connector: int  # 0 for all
    purpose: CapPurpose
    stack_level: int
    offsets_s: tuple[float, ...]  # [period], in order
    rates: tuple[CapRate, ...]  # [period]
    start_s: float | None = None  # None: when the transaction starts
    duration_s: float = math.inf
    repeat_s: float | None = None
    valid_from_s: float = -math.inf
    valid_to_s: float = math.inf
    transaction_id: str | None = None  # of a TxProfile, as the charger knows it

    def at(self, time_s: float, started_s: float) -> tuple[CapRate | None, float]:
        """Its rate, if it has one then, and until when that answer holds."""
        start_s = started_s if self.start_s is None else self.start_s
        if time_s >= self.valid_to_s:
            return None, math.inf
        if time_s < (first_s := max(start_s, self.valid_from_s)):
            return None, first_s
        until_s = self.valid_to_s
        if self.repeat_s:
            start_s += (time_s - start_s) // self.repeat_s * self.repeat_s
            start_s += self.repeat_s * (start_s + self.repeat_s <= time_s)  # by rounding, at the very end
            until_s = min(until_s, start_s + self.repeat_s)
        if time_s >= (end_s := start_s + self.duration_s):
            return None, until_s
        begun = bisect.bisect_right(self.offsets_s, time_s, key=lambda offset_s: start_s + offset_s)
        next_s = start_s + self.offsets_s[begun] if begun < len(self.offsets_s) else math.inf
        return self.rates[begun - 1] if begun else None, min(until_s, end_s, next_s)


class CapStack:
    """Profiles that replace one another: the highest that has a rate rules, even if a lower one says less."""

    def __init__(self, profiles: Iterable[CapProfile], started_s: float) -> None:
        self._started_s = started_s
        self._profiles = sorted(
            profiles, key=lambda p: (p.purpose == "TxProfile", p.stack_level, p.connector), reverse=True
        )

    def at(self, time_s: float) -> tuple[CapRate | None, float]:
        until_s = math.inf
        for profile in self._profiles:
            rate, change_s = profile.at(time_s, self._started_s)
            until_s = min(until_s, change_s)
            if rate is not None:
                return rate, until_s
        return None, until_s


class ConnectorCaps:
    """What bears on one connector: a cap of its own, and the station's, which all connectors share."""

    def __init__(
        self, profiles: Sequence[CapProfile], connector: int, transaction_id: str | None, started_s: float
    ) -> None:
        own = [
            each
            for each in profiles
            if each.purpose != "StationMax" and each.connector in (0, connector)
            if each.purpose != "TxProfile" or each.transaction_id == transaction_id
        ]
        self._own = CapStack(own, started_s)
        self._station = CapStack((each for each in profiles if each.purpose == "StationMax"), started_s)

    def steps(self, from_s: float, to_s: float) -> list[tuple[float, CapRate | None, CapRate | None]]:
        """From each time on: its own cap and the station's. The last is the first change after `to_s`."""
        found, time_s = [], from_s
        while time_s < math.inf:
            (own, own_s), (station, station_s) = self._own.at(time_s), self._station.at(time_s)
            found.append((time_s, own, station))
            if time_s > to_s:
                break
            time_s = min(own_s, station_s)
        return found
