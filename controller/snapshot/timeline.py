"""The site's power over the last hours, and as it is planned."""

import datetime as dt
import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controller.forecast.load import QUARTER_S, Quarter
from controller.site.schema import Site
from controller.snapshot.cars import moment
from controller.snapshot.snapshot import Snapshot

SAMPLE_S = 10.0
STEP_S = 60.0
PAST_S = 12 * 3600.0
AHEAD_S = 36 * 3600.0


@dataclass(frozen=True, slots=True)
class Stretch:
    start: dt.datetime
    end: dt.datetime
    total_kw: float
    charging_kw: float


@dataclass(frozen=True, slots=True)
class Price:
    start: dt.datetime
    end: dt.datetime
    price: float


@dataclass(frozen=True, slots=True)
class Timeline:
    past: list[Stretch]
    planned: list[Stretch]
    prices: list[Price]  # empty where the site has none
    max_kw: float | None


class Trace:
    """The mean of each minute. Before the start, the stored quarters of an hour stand in."""

    def __init__(self, site: Site, quarters: Iterable[Quarter], now_s: float) -> None:
        self._zone, root = site.zone, site.network.buses[0].id
        self.past: deque[Stretch] = deque(maxlen=round(PAST_S / STEP_S))
        self._samples_kw: list[tuple[float, float]] = []
        self._from_s = now_s
        for quarter in quarters:
            if quarter.bus == root and quarter.start_s > now_s - PAST_S:
                charging_kw = quarter.total_kw - sum(quarter.other_a) * site.nominal_v(root) / 1000
                self._add(quarter.start_s, quarter.start_s + QUARTER_S, quarter.total_kw, charging_kw)

    def sample(self, snapshot: Snapshot) -> None:
        now_s = snapshot.now_s
        self._samples_kw.append(snapshot.power_kw())
        if now_s - self._from_s > STEP_S - SAMPLE_S / 2:
            self._add(self._from_s, now_s, *np.mean(self._samples_kw, axis=0).tolist())
            self._from_s, self._samples_kw = now_s, []
            while self.past[0].end.timestamp() < now_s - PAST_S:
                self.past.popleft()

    def _add(self, from_s: float, to_s: float, total_kw: float, charging_kw: float) -> None:
        times = (moment(from_s, self._zone), moment(to_s, self._zone))
        self.past.append(Stretch(*times, round(total_kw, 2), round(charging_kw, 2)))


def timeline(snapshot: Snapshot, trace: Trace) -> Timeline:
    planned, now_s = _planned(snapshot), snapshot.now_s
    from_s = trace.past[0].start.timestamp() if trace.past else now_s
    to_s = max(planned[-1].end.timestamp() if planned else now_s, now_s + PAST_S)
    return Timeline(list(trace.past), planned, _prices(snapshot, from_s, to_s), _max_kw(snapshot.site))


def price_now(snapshot: Snapshot, now_s: float) -> float | None:
    prices = snapshot.prices
    unknown = math.isinf(prices.edges_s[0]) and prices.tariff is None and not prices.per_kwh.any()
    return None if unknown else round(prices.at(now_s), 5)


def _planned(snapshot: Snapshot) -> list[Stretch]:
    if (timetable := snapshot.timetable) is None:
        return []
    plan, now_s = timetable.plan, snapshot.now_s
    slots = np.flatnonzero((plan.edges_s[1:] > now_s) & (plan.edges_s[:-1] < now_s + AHEAD_S))
    if not len(slots):
        return []
    edges_s = np.maximum(plan.edges_s[slots[0] : slots[-1] + 2], now_s)
    other_kw, charging_kw = timetable.other_kw[slots], plan.p_kw.sum(axis=0)[slots]
    powers_kw = np.round([other_kw + charging_kw, charging_kw], 2).T.tolist()
    times = _moments(edges_s, snapshot.site.zone)
    return [Stretch(times[i], times[i + 1], *each_kw) for i, each_kw in enumerate(powers_kw)]


def _prices(snapshot: Snapshot, from_s: float, to_s: float) -> list[Price]:
    if price_now(snapshot, from_s) is None:
        return []
    edges_s = np.arange(from_s // QUARTER_S, to_s // QUARTER_S + 2) * QUARTER_S
    per_kwh = snapshot.prices.mean(edges_s).round(5)
    firsts = np.flatnonzero(np.diff(per_kwh, prepend=np.inf))
    times = _moments(np.append(edges_s[firsts], edges_s[-1]), snapshot.site.zone)
    return [Price(times[i], times[i + 1], price) for i, price in enumerate(per_kwh[firsts].tolist())]


def _moments(times_s: NDArray[np.float64], zone: dt.tzinfo) -> list[dt.datetime]:
    return [moment(time_s, zone) for time_s in times_s.tolist()]


def _max_kw(site: Site) -> float | None:
    """The tightest limit that all of the site's power passes, with its phases evenly loaded."""
    grid, limits_kw, i = site.network, [], 0
    tapped = {grid.index[charger.bus] for charger in site.chargers}
    while True:
        bus = grid.buses[i]
        limits_kw += [bus.max_kw, bus.max_a and bus.max_a * grid.present[i].sum() * grid.base_v[i] / 1000]
        if i in tapped or grid.nominal_kva[i].any() or grid.parent.count(i) != 1:
            return min((round(float(each), 2) for each in limits_kw if each is not None), default=None)
        i = grid.parent.index(i)
