"""The cars that are still to come, estimated from those that came on like days."""

import datetime as dt
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.site.schema import Site
from solver.problem import Demand, Mode

DAYS = 28
AHEAD_S = 36 * 3600.0  # later arrivals will be seen coming by later plans
BUSY = 1.5  # room is kept for this many times the usual arrivals: missing it costs more than wasting it
MOST_DEMANDS = 18  # each slows the planner; a site with more places than this gets one for each

# Cars are pooled by place, by arrival in bins of some hours, and by stays on either side of some hours.
# The first of these that gives few enough pools is used.
_POOLINGS = ((2.0, (3.0, 8.0)), (4.0, (5.0,)), (8.0, (5.0,)), (12.0, (5.0,)), (12.0, ()), (np.inf, ()))


class _Place(NamedTuple):
    """What sets a car's effect on the grid, and how it is planned."""

    bus: str
    phases: tuple[int, ...]
    line_to_line: bool
    mode: Mode


@dataclass(frozen=True, slots=True)
class _Stay:
    day: dt.date
    # Its place's number, seconds from midnight, seconds plugged in, kWh and kW from the grid.
    row: tuple[int, float, float, float, float]


class Arrivals:
    def __init__(self, site: Site) -> None:
        self._site, self._zone = site, site.zone
        self._chargers = {config.id: config for config in site.chargers}
        self._places: dict[_Place, int] = {}
        self._stays: list[_Stay] = []
        self._first_day: dt.date | None = None
        self._usual: dict[tuple[dt.date, bool], NDArray[np.float64]] = {}

    def learn(
        self, charger: str, arrival_s: float, departure_s: float, energy_kwh: float, mode: Mode | None = None
    ) -> None:
        """One finished session, in any order. One at an unknown charger, or with no energy, is ignored."""
        config, stay_s = self._chargers.get(charger), departure_s - arrival_s
        if config is None or not (0 < energy_kwh < np.inf and 0 < stay_s < np.inf):
            return
        phases = tuple(sorted(config.terminals))
        place = _Place(config.bus, phases, config.line_to_line, mode or self._site.control.mode)
        voltage_v = self._site.circuit_v(config)
        max_kw = config.rated_a(voltage_v) * voltage_v * len(config.circuits) / 1000
        kwh = min(energy_kwh / config.output_ratio, max_kw * stay_s / 3600)
        at = dt.datetime.fromtimestamp(arrival_s, self._zone)
        number = self._places.setdefault(place, len(self._places))
        clock_s = 3600.0 * at.hour + 60 * at.minute + at.second
        self._stays.append(_Stay(at.date(), (number, clock_s, stay_s, kwh, max_kw)))
        self._first_day = min(self._first_day or at.date(), at.date())
        self._usual.clear()

    def expected(self, now_s: float, until_s: float) -> tuple[Demand, ...]:
        """For `Problem.expected`: those who may arrive before `until_s`. None until a day has been seen."""
        today = dt.datetime.fromtimestamp(now_s, self._zone).date()
        days = [today + dt.timedelta(ahead) for ahead in range(3)]
        rows = np.concatenate([self._on(day, today) for day in days])
        rows = rows[(rows[:, 1] > now_s) & (rows[:, 1] < min(until_s, now_s + AHEAD_S))]
        if not len(rows):
            return ()
        number, arrival_s, stay_s, kwh, max_kw = rows.T
        for bin_h, stays_h in _POOLINGS:
            bins = arrival_s // (3600 * bin_h)
            key = ((bins - bins.min()) * 4 + np.searchsorted(stays_h, stay_s / 3600)) * len(
                self._places
            ) + number
            _, first, pool = np.unique(key, return_index=True, return_inverse=True)
            if len(first) <= MOST_DEMANDS:
                break
        pool_kwh, pool_kw = np.bincount(pool, kwh), np.bincount(pool, max_kw)
        from_s = np.bincount(pool, kwh * arrival_s) / pool_kwh
        # One car that stayed for a week must not make its pool look patient.
        lasts_s = pool_kwh / np.bincount(pool, kwh / stay_s)
        places = list(self._places)
        return tuple(
            Demand(
                id=f"\0expected {n}",  # no session can have this id
                bus=place.bus,
                phases=place.phases,
                arrival_s=float(from_s[n]),
                departure_s=float(from_s[n] + lasts_s[n]),
                energy_kwh=float(pool_kwh[n]),
                min_kw=0.0,
                max_kw=float(pool_kw[n]),
                mode=place.mode,
                line_to_line=place.line_to_line,
            )
            for n, place in enumerate(places[int(i)] for i in number[first])
        )

    def _on(self, day: dt.date, today: dt.date) -> NDArray[np.float64]:
        """[stay, column], the past stays moved to `day`, each scaled to its share of one day."""
        key = today, _is_weekend(day)
        if key not in self._usual:
            self._usual = {k: rows for k, rows in self._usual.items() if k[0] == today}
            self._usual[key] = self._like_days(*key)
        # Counted back from noon, so that the hours of the day keep their place when the clocks change.
        midnight_s = dt.datetime.combine(day, dt.time(12), self._zone).timestamp() - 12 * 3600
        return self._usual[key] + np.array([0, midnight_s, 0, 0, 0])

    def _like_days(self, today: dt.date, weekend: bool) -> NDArray[np.float64]:
        oldest = today - dt.timedelta(DAYS)
        self._stays = [stay for stay in self._stays if stay.day >= oldest]
        since = max(oldest, self._first_day or today)
        seen = {since + dt.timedelta(n) for n in range((today - since).days)}
        like = {day for day in seen if _is_weekend(day) == weekend} or seen
        rows = np.array([stay.row for stay in self._stays if stay.day in like]).reshape(-1, 5)
        rows[:, 3:] *= BUSY / max(len(like), 1)
        return rows


def _is_weekend(day: dt.date) -> bool:
    return day.weekday() >= 5
