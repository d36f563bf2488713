"""Prices that follow the local clock and calendar."""

from dataclasses import dataclass
from datetime import datetime, time


@dataclass(frozen=True, slots=True)
class TariffPeriod:
    """It runs past midnight if `end` is not after `start`. Days and months are those of each moment."""

    per_kwh: float
    start: time
    end: time
    weekdays: frozenset[int]  # Monday is 0
    months: frozenset[int]  # January is 1

    def holds(self, month: int, weekday: int, at: time) -> bool:
        within = self.start <= at < self.end if self.start < self.end else not self.end <= at < self.start
        return within and weekday in self.weekdays and month in self.months


@dataclass(frozen=True, slots=True)
class Tariff:
    """Where periods overlap, the later one holds."""

    periods: tuple[TariffPeriod, ...]

    @property
    def changes(self) -> set[time]:
        return {time(), *(at for period in self.periods for at in (period.start, period.end))}

    def at(self, local: datetime) -> float:
        moment = (local.month, local.weekday(), local.time())
        return next(period.per_kwh for period in reversed(self.periods) if period.holds(*moment))

    def first_gap(self) -> tuple[int, int, time] | None:
        """A month, weekday and time that no period covers."""
        changes = sorted(self.changes)
        moments = ((month, day, at) for month in range(1, 13) for day in range(7) for at in changes)
        return next((each for each in moments if not any(p.holds(*each) for p in self.periods)), None)
