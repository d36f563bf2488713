"""The cars that are still to come, estimated from those that came on like days."""

import datetime as dt
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from controller.forecast.habits import Past, Reals
from controller.site.schema import Site
from solver.problem import Demand

DAYS = 28
AHEAD_S = 36 * 3600.0  # later arrivals will be seen coming by later plans
BUSY = 1.5  # room is kept for this many times the usual arrivals: missing it costs more than wasting it
MOST_DEMANDS = 18  # each slows the planner; a site with more places than this gets one for each

# Cars are pooled by place, by arrival in bins of some hours, and by stays on either side of some hours.
# The first of these that gives few enough pools is used.
_POOLINGS = ((2.0, (3.0, 8.0)), (4.0, (5.0,)), (8.0, (5.0,)), (12.0, (5.0,)), (12.0, ()), (np.inf, ()))


class _Place(NamedTuple):
    """What sets a car's effect on the grid."""

    bus: str
    phases: tuple[int, ...]
    line_to_line: bool


def expected_cars(site: Site, past: Iterable[Past], now_s: float, until_s: float) -> tuple[Demand, ...]:
    """For `Problem.expected`: those who may arrive before `until_s`. None until a day has been seen."""
    places, stays = _stays(site, past)
    rows = _moved(stays, site.zone, now_s)
    rows = rows[(rows[:, 1] > now_s) & (rows[:, 1] < min(until_s, now_s + AHEAD_S))]
    if not len(rows):
        return ()
    number, arrival_s, stay_s, kwh, max_kw = rows.T
    for bin_h, stays_h in _POOLINGS:
        bins = arrival_s // (3600 * bin_h)
        kind = (bins - bins.min()) * (len(stays_h) + 1) + np.searchsorted(stays_h, stay_s / 3600)
        _, first, pool = np.unique(kind * len(places) + number, return_index=True, return_inverse=True)
        if len(first) <= MOST_DEMANDS:
            break
    pool_kwh, pool_kw = np.bincount(pool, kwh), np.bincount(pool, max_kw)
    from_s = np.bincount(pool, kwh * arrival_s) / pool_kwh
    # One car that stayed for a week must not make its pool look patient.
    lasts_s = pool_kwh / np.bincount(pool, kwh / stay_s)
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
            mode=site.control.mode,
            line_to_line=place.line_to_line,
        )
        for n, place in enumerate(places[int(i)] for i in number[first])
    )


def _stays(site: Site, past: Iterable[Past]) -> tuple[list[_Place], Reals]:
    """The places, and [stay, column]: the place's number, arrival, seconds there, kWh and kW drawn."""
    past, places, chargers = list(past), dict[_Place, int](), {}
    used = {stay.charger for stay in past}
    for config in site.chargers:
        if config.id in used:
            place = _Place(config.bus, tuple(sorted(config.terminals)), config.line_to_line)
            voltage_v = site.circuit_v(config)
            max_kw = config.rated_a(voltage_v) * voltage_v * len(config.circuits) / 1000
            chargers[config.id] = places.setdefault(place, len(places)), max_kw, config.output_ratio
    rows = [(*chargers[stay.charger], *stay[2:5]) for stay in past if stay.charger in chargers]
    number, kw, output_ratio, arrival_s, departure_s, kwh = np.array(rows).reshape(-1, 6).T
    stay_s = departure_s - arrival_s
    stays = np.column_stack(
        (number, arrival_s, stay_s, np.minimum(kwh / output_ratio, kw * stay_s / 3600), kw)
    )
    return list(places), stays[stays[:, 3] > 0]


def _moved(stays: Reals, zone: dt.tzinfo, now_s: float) -> Reals:
    """The stays of like days, moved to today and the next two days, each scaled to its share of one day."""
    today = dt.datetime.fromtimestamp(now_s, zone).date()
    days = [today + dt.timedelta(n) for n in range(-DAYS, 3)]
    # Counted back from noon, so that the hours of the day keep their place when the clocks change.
    starts_s = np.array([dt.datetime.combine(day, dt.time(12), zone).timestamp() for day in days]) - 12 * 3600
    weekend = np.array([day.weekday() >= 5 for day in days])
    day = np.searchsorted(starts_s, stays[:, 1], side="right") - 1
    seen = np.arange(max(day.min(initial=DAYS), 0), DAYS)
    moved = []
    for coming in range(DAYS, len(days)):
        like = seen[weekend[seen] == weekend[coming]]
        like = like if len(like) else seen
        chosen = np.isin(day, like)
        rows = stays[chosen]
        rows[:, 1] += starts_s[coming] - starts_s[day[chosen]]
        rows[:, 3:] *= BUSY / max(len(like), 1)
        moved.append(rows)
    return np.concatenate(moved)
