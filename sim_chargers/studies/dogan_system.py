"""Dogan's evening on IEEE 33. The houses' load is a stand-in, scaled to the no-car voltages of Table II."""

from dataclasses import replace

import numpy as np
from scipy import stats

from sim_chargers.studies.feeders import feeder
from solver.problem import Battery, Demand, Problem

MAX_KW = 5000.0
SLOT_H = 0.5
HOURS = np.arange(14, 35, SLOT_H)

# Table I: capacity in kWh, power in kW and range in miles.
_MODELS = ((16.5, 1.9, 58.7), (17.0, 3.0, 54.4), (24.0, 3.3, 86.8))
# Appendix A: how many of each model there are at each bus.
_PLACES = {
    3: (7, 3, 3), 4: (6, 2, 6), 5: (0, 6, 0), 6: (7, 0, 0), 9: (4, 4, 6), 10: (7, 1, 5), 11: (2, 2, 7),
    12: (9, 5, 0), 13: (7, 3, 3), 14: (21, 0, 0), 15: (7, 3, 3), 16: (1, 6, 7), 17: (7, 0, 0), 18: (0, 7, 7),
    19: (0, 0, 14), 20: (0, 21, 0), 21: (1, 2, 10), 22: (10, 7, 3), 23: (6, 4, 11), 24: (14, 9, 5),
    25: (26, 6, 3), 26: (7, 0, 0), 27: (3, 5, 6), 29: (3, 2, 5), 30: (10, 6, 6), 32: (0, 0, 21),
}  # fmt: skip
# The factor on the standard loads, by hour. Only those from 17:30 to 20:00 follow from the paper.
_LOAD = {
    14: 0.7, 17: 0.88, 17.5: 1.002, 18: 1.1964, 18.5: 1.0516, 19: 1.0189, 19.5: 0.9606, 20: 0.7794,
    24: 0.45, 29: 0.4, 32: 0.65, 35: 0.65,
}  # fmt: skip
_DRAW = 80  # of the first 200 seeds, the one nearest to the uncoordinated voltages of Table II


def problem() -> Problem:
    standard = feeder("ieee33")
    root, *rest = standard.buses
    grid = standard.with_buses([replace(root, max_kw=MAX_KW), *rest])
    factor = np.interp(HOURS, list(_LOAD), list(_LOAD.values()))
    edges_s = 3600 * np.append(HOURS, HOURS[-1] + SLOT_H)
    return Problem(
        grid, edges_s, _cars(), np.zeros(len(HOURS)), (factor[:, None, None] - 1) * grid.nominal_kva
    )


def _cars() -> tuple[Demand, ...]:
    placed = [
        (bus, model)
        for bus, counts in _PLACES.items()
        for model, count in zip(_MODELS, counts, strict=True)
        for _ in range(count)
    ]
    rng = np.random.default_rng(_DRAW)
    # Evenly spaced quantiles in a random order, so that one draw has the paper's distributions.
    normal = stats.norm.ppf((np.arange(len(placed)) + 0.5) / len(placed))
    arrival_h = SLOT_H * np.ceil((17.5 + rng.permutation(normal)) / SLOT_H)
    departure_h = SLOT_H * np.floor((31.5 + rng.permutation(normal)) / SLOT_H)
    miles = 33 + 2 * rng.permutation(normal)
    usable = rng.uniform(0.9, 0.99, len(placed)) - rng.uniform(0.3, 0.4, len(placed))
    cars = []
    for i, (bus, (capacity_kwh, kw, range_miles)) in enumerate(placed):
        need_kwh = capacity_kwh * miles[i] / range_miles
        stay_s = 3600 * arrival_h[i], 3600 * departure_h[i]
        battery = Battery(usable[i] * capacity_kwh - need_kwh, need_kwh, efficiency=1.0)
        cars.append(
            Demand(str(i), str(bus), (0, 1, 2), *stay_s, need_kwh, kw, kw, discharge_kw=kw, battery=battery)
        )
    return tuple(cars)
