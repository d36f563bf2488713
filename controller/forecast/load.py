"""What other load usually is at each time of day, from what the meters have shown."""

import datetime as dt
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

QUARTER_S = 900
QUARTERS = 96
DAYS = 10  # of each kind: working days, and weekends
QUANTILE = 0.75  # a plan that counts on room which is not there leaves a car short
KNOWN_SHARE = 0.9  # of the day, before there is a forecast


@dataclass(frozen=True, slots=True)
class Quarter:
    """The mean other load under one bus's meter."""

    bus: str
    start_s: float
    current_a: tuple[float, float, float]


@dataclass(slots=True)
class _Bus:
    past: dict[tuple[int, int], deque[Sequence[float]]] = field(default_factory=dict)
    # [weekend, quarter of the day, phase]
    usual_a: NDArray[np.float64] = field(default_factory=lambda: np.full((2, QUARTERS, 3), np.nan))
    start_s: float = 0.0
    samples_a: list[Sequence[float]] = field(default_factory=list)


class LoadHistory:
    def __init__(self, zone: dt.tzinfo, quarters: Iterable[Quarter] = ()) -> None:
        """`quarters` are in order of time."""
        self._zone = zone
        self._buses: dict[str, _Bus] = {}
        self._stale: set[tuple[str, int, int]] = set()
        self.unsaved: deque[Quarter] = deque(maxlen=10_000)  # for whoever stores them to take
        for quarter in quarters:
            self._learn(quarter)

    def observe(self, bus: str, current_a: Sequence[float], now_s: float) -> None:
        known = self._buses.setdefault(bus, _Bus())
        start_s = now_s // QUARTER_S * QUARTER_S
        if start_s != known.start_s and known.samples_a:
            a, b, c = np.mean(known.samples_a, axis=0).round(2).tolist()
            self.unsaved.append(Quarter(bus, known.start_s, (a, b, c)))
            self._learn(self.unsaved[-1])
            known.samples_a = []
        known.start_s = start_s
        known.samples_a.append(current_a)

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
        past, key = self._buses.setdefault(quarter.bus, _Bus()).past, (int(weekday >= 5), of_day)
        past.setdefault(key, deque(maxlen=DAYS)).append(quarter.current_a)
        self._stale.add((quarter.bus, *key))

    def _digest(self) -> None:
        for bus, weekend, of_day in self._stale:
            known = self._buses[bus]
            known.usual_a[weekend, of_day] = np.quantile(list(known.past[weekend, of_day]), QUANTILE, axis=0)
        self._stale.clear()
