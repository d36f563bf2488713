"""What other load usually is at each time of day, from what the meters have shown."""

import datetime as dt
import math
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

QUARTER_S = 900
QUARTERS = 96
DAYS = 10  # of each kind: working days, and weekends
QUANTILE = 0.75  # a plan that counts on room which is not there leaves a car short
RECENT_S = 1800.0  # the time constant of the recent mean
KNOWN_SHARE = 0.9  # of the day, before there is a forecast


@dataclass(frozen=True, slots=True)
class Quarter:
    """The means of what one bus's meter showed."""

    bus: str
    start_s: float
    other_a: tuple[float, float, float]  # all but the chargers
    total_kw: float  # chargers included


@dataclass(slots=True)
class _Bus:
    past: dict[tuple[int, int], deque[Sequence[float]]] = field(default_factory=dict)
    # [weekend, quarter of the day, phase]
    usual_a: NDArray[np.float64] = field(default_factory=lambda: np.full((2, QUARTERS, 3), np.nan))
    peaks_kw: dict[dt.date, float] = field(default_factory=dict)
    start_s: float = 0.0
    noted_s: float = 0.0
    recent: NDArray[np.float64] = field(default_factory=lambda: np.zeros(5))  # sums: phases, time and weight
    samples: list[Sequence[float]] = field(default_factory=list)


class LoadHistory:
    def __init__(self, zone: dt.tzinfo, quarters: Iterable[Quarter] = ()) -> None:
        """`quarters` are in order of time."""
        self._zone = zone
        self._buses: dict[str, _Bus] = {}
        self._stale: set[tuple[str, int, int]] = set()
        self.unsaved: deque[Quarter] = deque(maxlen=10_000)  # for whoever stores them to take
        for quarter in quarters:
            self._learn(quarter)

    def observe(self, bus: str, other_a: Sequence[float], total_kw: float, now_s: float) -> None:
        known = self._buses.setdefault(bus, _Bus())
        start_s = now_s // QUARTER_S * QUARTER_S
        if start_s != known.start_s and known.samples:
            a, b, c, mean_kw = np.mean(known.samples, axis=0).round(2).tolist()
            self.unsaved.append(Quarter(bus, known.start_s, (a, b, c), mean_kw))
            self._learn(self.unsaved[-1])
            known.samples = []
        known.start_s = start_s
        known.samples.append((*other_a, total_kw))
        fading = math.exp(min(known.noted_s - now_s, 0) / RECENT_S)
        known.recent, known.noted_s = known.recent * fading + (*other_a, now_s, 1), now_s

    def recent_a(self, bus: str) -> tuple[NDArray[np.float64], float] | None:
        """[phase]: the mean of its other load lately. And the time that it stands for."""
        if bus not in self._buses or not (recent := self._buses[bus].recent)[4]:
            return None
        return recent[:3] / recent[4], float(recent[3] / recent[4])

    def peak_kw(self, bus: str, from_s: float) -> float:
        """The highest quarter of an hour, from the start of that day on."""
        first = dt.datetime.fromtimestamp(from_s, self._zone).date()
        peaks_kw = self._buses[bus].peaks_kw if bus in self._buses else {}
        return max((peak_kw for day, peak_kw in peaks_kw.items() if day >= first), default=0.0)

    def usual_a(self, bus: str, edges_s: NDArray[np.float64]) -> NDArray[np.float64] | None:
        """[slot, phase]. None until most of a day has been seen."""
        self._digest()
        if bus not in self._buses:
            return None
        usual_a = self._buses[bus].usual_a
        usual_a = np.where(np.isnan(usual_a), usual_a[::-1], usual_a)
        if np.isfinite(usual_a).mean() < KNOWN_SHARE:
            return None
        usual_a = np.where(np.isnan(usual_a), np.nanmax(usual_a, axis=(0, 1)), usual_a)
        first, last = (int(edge_s // QUARTER_S) for edge_s in (edges_s[0], edges_s[-1]))
        starts_s = np.arange(first, last + 2) * float(QUARTER_S)
        # The clocks' offset at the start serves throughout: a change moves the far end by an hour.
        weekday, quarter = self._local(starts_s[0])
        days, quarters = np.divmod(quarter + np.arange(len(starts_s) - 1), QUARTERS)
        currents_a = usual_a[((weekday + days) % 7 >= 5).astype(np.intp), quarters]
        areas = np.vstack([np.zeros(3), np.cumsum(currents_a * QUARTER_S, axis=0)])
        at_edges = np.column_stack([np.interp(edges_s, starts_s, area) for area in areas.T])
        return np.asarray(np.diff(at_edges, axis=0) / np.diff(edges_s)[:, None])

    def _local(self, time_s: float) -> tuple[int, int]:
        moment = dt.datetime.fromtimestamp(time_s, self._zone)
        return moment.weekday(), (moment.hour * 60 + moment.minute) * 60 // QUARTER_S

    def _learn(self, quarter: Quarter) -> None:
        weekday, of_day = self._local(quarter.start_s)
        known, key = self._buses.setdefault(quarter.bus, _Bus()), (int(weekday >= 5), of_day)
        known.past.setdefault(key, deque(maxlen=DAYS)).append(quarter.other_a)
        day = dt.datetime.fromtimestamp(quarter.start_s, self._zone).date()
        known.peaks_kw[day] = max(known.peaks_kw.get(day, 0.0), quarter.total_kw)
        self._stale.add((quarter.bus, *key))

    def _digest(self) -> None:
        for bus, weekend, of_day in self._stale:
            known = self._buses[bus]
            known.usual_a[weekend, of_day] = np.quantile(list(known.past[weekend, of_day]), QUANTILE, axis=0)
        self._stale.clear()
