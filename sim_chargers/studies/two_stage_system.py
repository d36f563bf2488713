"""The two-stage paper's night on IEEE 34, from 17:00 to 10:00.

Loads, prices and arrivals are stand-ins, fitted to the voltages and costs of uncontrolled charging.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import stats

from sim_chargers.studies.feeders import feeder
from solver.grid import Grid, Limits
from solver.problem import Battery, Demand, Problem

HOURS = np.arange(17, 34)
WATCHED_BUS = "846"
# Table 3.
CAPACITY_KWH, CHARGE_KW, DISCHARGE_KW, EFFICIENCY = 24.0, 7.68, 7.2, 0.93
REWARD_PER_KWH = 0.324
WEAR_PER_KWH, WEAR_WITHOUT_DISCHARGE_PER_KWH = 0.122, 0.179
_LENT_SHARE, _RANGE_KM = 0.3, 170.0
_KVAR = 0.58 * CHARGE_KW
_SOURCE_PU = 1.012  # at which the winter valley comes out as half its peak

# Table 2: for each fleet and phase, the cars at these buses.
_BUSES = ("816", "824", "854", "842", "846")
FLEETS = {
    162: ((22, 1, 0, 21, 0), (5, 0, 41, 15, 21), (0, 21, 15, 0, 0)),
    271: ((32, 11, 0, 31, 0), (20, 0, 51, 25, 31), (0, 31, 35, 4, 0)),
    407: ((45, 23, 4, 43, 10), (23, 4, 63, 37, 43), (13, 43, 37, 15, 4)),
    542: ((55, 32, 13, 52, 19), (32, 13, 72, 46, 51), (22, 52, 46, 24, 13)),
}


class Day(NamedTuple):
    valley: float  # the factor on the feeder's standard loads
    peak: float
    price_level: float  # per kWh, at a shape of 1
    prices: tuple[float, ...]  # the shape, by hour


_LOAD = np.array([0.8, 0.95, 1, 0.95, 0.8, 0.6, 0.4, 0.2, 0.08, 0, 0, 0, 0.05, 0.25, 0.5, 0.55, 0.45])
_WINTER = (1, 1, 1, 0.9, 0.8, 0.7, 0.6, 0.5, 0.45, 0.4, 0.4, 0.4, 0.45, 0.6, 0.8, 0.9, 0.85)
_SUMMER = (0.9, 0.95, 1, 1, 0.95, 0.85, 0.7, 0.6, 0.55, 0.5, 0.5, 0.5, 0.5, 0.6, 0.7, 0.75, 0.75)
_SPRING = (0.85, 0.95, 1, 1, 0.9, 0.75, 0.6, 0.5, 0.45, 0.45, 0.45, 0.45, 0.5, 0.65, 0.8, 0.8, 0.75)
DAYS = {
    "winter": Day(0.3363, 0.6741, 0.2094, _WINTER),
    "summer": Day(0.3363, 0.6886, 0.1987, _SUMMER),
    "spring": Day(0.3363, 0.5965, 0.2077, _SPRING),
    "weekend": Day(0.275, 0.4578, 0.1187, _WINTER),
}


def problem(cars: int, day_name: str) -> Problem:
    day, standard = DAYS[day_name], feeder("ieee34")
    factor = day.valley + (day.peak - day.valley) * _LOAD
    edges_s = 3600.0 * np.append(HOURS, HOURS[-1] + 1)
    price = day.price_level * np.array(day.prices)
    return Problem(
        _unloaded(standard), edges_s, _cars(cars), price, factor[:, None, None] * standard.nominal_kva
    )


def _unloaded(standard: Grid) -> Grid:
    """With the regulators at neutral, since a sag to 0.825 pu shows that the paper's did not act.

    The paper has voltage and unbalance as objectives and not as constraints, so no limit binds.
    """
    buses = [
        replace(
            bus,
            loads=(),
            load_kw=(0, 0, 0),
            load_kvar=(0, 0, 0),
            max_a=None,
            transformer=bus.transformer and replace(bus.transformer, tap=(0, 0, 0)),
        )
        for bus in standard.buses
    ]
    return Grid(buses, standard.voltage_v, Limits(0.7, 1.2), _SOURCE_PU)


def _cars(count: int) -> tuple[Demand, ...]:
    places = [
        (bus, phase)
        for phase, counts in enumerate(FLEETS[count])
        for bus, cars in zip(_BUSES, counts, strict=True)
        for _ in range(cars)
    ]
    rng, quantile = np.random.default_rng(0), (np.arange(len(places)) + 0.5) / len(places)
    arrival_h = np.floor(17 + 7 * rng.permutation(quantile))
    departure_h = np.round(stats.truncnorm.ppf(rng.permutation(quantile), -2, 2, 32, 1))
    empty_kwh = CAPACITY_KWH * (40 + 35 * rng.permutation(quantile)) / _RANGE_KM
    return tuple(
        Demand(
            str(i), bus, (phase,), 3600 * arrival_h[i], 3600 * departure_h[i], empty_kwh[i] / EFFICIENCY,
            0.0, CHARGE_KW, "cost", discharge_kw=DISCHARGE_KW, reactive_kvar=_KVAR,
            max_kva=float(np.hypot(CHARGE_KW, _KVAR)),
            battery=Battery(_LENT_SHARE * CAPACITY_KWH, empty_kwh[i], EFFICIENCY, WEAR_PER_KWH),
        )
        for i, (bus, phase) in enumerate(places)
    )  # fmt: skip
