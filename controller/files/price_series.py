"""The price of energy as a function of time."""

import math
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from controller.files.tariff import Tariff

MAX_GAP_S = 7 * 86_400.0

_DAY = timedelta(days=1)
_LONGEST_DAY_S = 25 * 3600


@dataclass(frozen=True, eq=False)
class Prices:
    """Steps of constant price.

    Outside their span, the price is that at the same time of day in `zone` on the nearest day that is
    covered, or the nearest price if less than a day is covered. A `tariff` is added to them at all times, so
    read prices with `at` and `mean`.
    """

    edges_s: NDArray[np.float64]  # [step + 1], rising
    per_kwh: NDArray[np.float64]  # [step]
    zone: tzinfo = UTC
    tariff: Tariff | None = None

    def __post_init__(self) -> None:
        for name in ("edges_s", "per_kwh"):
            array = np.array(getattr(self, name), dtype=np.float64)
            array.flags.writeable = False
            object.__setattr__(self, name, array)
        if not 0 < len(self.per_kwh) == len(self.edges_s) - 1 or not np.all(np.diff(self.edges_s) > 0):
            raise ValueError("prices need rising edges, one more than there are steps")

    @classmethod
    def flat(cls, value: float) -> "Prices":
        return cls(np.array([-math.inf, math.inf]), np.array([value]))

    def covers(self, from_s: float, to_s: float) -> bool:
        return bool(self.edges_s[0] <= from_s and to_s <= self.edges_s[-1])

    def at(self, t_s: float) -> float:
        added = 0.0 if self.tariff is None else self.tariff.at(self._local(t_s))
        if not self.edges_s[0] <= t_s < self.edges_s[-1] and self._repeats():
            t_s = self._on_covered_day_s(t_s)
        return float(self.per_kwh[np.searchsorted(self.edges_s[1:-1], t_s, side="right")]) + added

    def mean(self, edges_s: ArrayLike) -> NDArray[np.float64]:
        """The time-weighted price of each slot between these rising edges."""
        edges = np.asarray(edges_s, dtype=np.float64)
        if len(edges) < 2:
            return np.empty(0)
        changes_s, per_kwh = self._steps(float(edges[0]), float(edges[-1]))
        first = np.searchsorted(changes_s, edges[:-1], side="right")
        last = np.searchsorted(changes_s, edges[1:], side="left")
        # A slot inside one step gets its price exactly, so that rounding never breaks a tie between slots.
        means = per_kwh[first]
        mixed = last > first
        if mixed.any():
            low, high = first[0], max(first[-1], last[-1])
            knots_s = np.concatenate((edges[:1], changes_s[low:high], edges[-1:]))
            integral = np.concatenate(([0.0], np.cumsum(per_kwh[low : high + 1] * np.diff(knots_s))))
            means[mixed] = np.diff(np.interp(edges, knots_s, integral))[mixed] / np.diff(edges)[mixed]
        return means

    def _steps(self, from_s: float, to_s: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The times at which the price changes, and the prices around them, valid over this span."""
        if self.tariff is None and (self.covers(from_s, to_s) or not self._repeats()):
            return self.edges_s[1:-1], self.per_kwh
        first, last = self._local(from_s).date(), self._local(to_s).date()
        days = [_steps_of_day(self, first + count * _DAY) for count in range((last - first).days + 1)]
        return np.concatenate([starts for starts, _ in days])[1:], np.concatenate([each for _, each in days])

    def _local(self, t_s: float) -> datetime:
        return datetime.fromtimestamp(t_s, self.zone)

    def _repeats(self) -> bool:
        # Local times subtract by the wall clock, so the 23 hours of a spring day count as a day.
        return len(self.per_kwh) > 1 and self._local(self.edges_s[-1]) - self._local(self.edges_s[0]) >= _DAY

    def _on_covered_day_s(self, t_s: float) -> float:
        local = self._local(t_s)
        if t_s < self.edges_s[0]:
            days = -((local - self._local(self.edges_s[0])) // _DAY)
        else:
            days = -((local - self._local(self.edges_s[-1])) // _DAY) - 1
        return (local + days * _DAY).timestamp()


def merge_prices(older: Prices, newer: Prices) -> Prices:
    """`newer` where it has prices, and `older` before and after. The zone and the tariff are `newer`'s.

    In a gap between the two, the nearest day of `older` stands in. If the gap is over a week, or if either
    has no span, as a flat price has not, `older` is dropped.
    """
    (old_from_s, old_to_s), (new_from_s, new_to_s) = older.edges_s[[0, -1]], newer.edges_s[[0, -1]]
    from_s, to_s = min(old_from_s, new_from_s), max(old_to_s, new_to_s)
    if math.isinf(to_s - from_s) or max(new_from_s - old_to_s, old_from_s - new_to_s) > MAX_GAP_S:
        return newer
    under = replace(older, tariff=None)
    gaps_s = ((old_to_s, new_from_s), (new_to_s, old_from_s))
    stand_ins_s = [under._steps(begin_s, end_s)[0] for begin_s, end_s in gaps_s if begin_s < end_s]
    edges_s = np.concatenate((older.edges_s, *stand_ins_s))
    outside = ((from_s <= edges_s) & (edges_s < new_from_s)) | ((new_to_s < edges_s) & (edges_s <= to_s))
    edges_s = np.union1d(edges_s[outside], newer.edges_s)
    first = int(np.searchsorted(edges_s, new_from_s))
    before, after = under.mean(edges_s[: first + 1]), under.mean(edges_s[first + len(newer.per_kwh) :])
    return replace(newer, edges_s=edges_s, per_kwh=np.concatenate((before, newer.per_kwh, after)))


@lru_cache(maxsize=1024)
def _steps_of_day(prices: Prices, day: date) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The starts and prices of one local day. A planner asks for the same days hundreds of times."""
    edges, zone = prices.edges_s, prices.zone
    begin_s, end_s = (datetime.combine(each, time(), zone).timestamp() for each in (day, day + _DAY))
    outer = edges[(edges <= edges[0] + _LONGEST_DAY_S) | (edges >= edges[-1] - _LONGEST_DAY_S)]
    outer = outer[np.isfinite(outer)]
    # Whole hours are among them because that is when clocks change.
    times = {datetime.fromtimestamp(edge, zone).time() for edge in outer} | {time(hour) for hour in range(24)}
    times |= prices.tariff.changes if prices.tariff else set()
    repeated = [
        datetime.combine(day, each.replace(fold=fold), zone).timestamp() for each in times for fold in (0, 1)
    ]
    starts_s = np.unique(np.concatenate(([begin_s], repeated, edges)))
    starts_s = starts_s[(begin_s <= starts_s) & (starts_s < end_s)]
    middles_s = (starts_s + np.append(starts_s[1:], end_s)) / 2
    per_kwh = np.array([prices.at(middle_s) for middle_s in middles_s])
    changed = np.concatenate(([True], per_kwh[1:] != per_kwh[:-1]))
    return starts_s[changed], per_kwh[changed]
