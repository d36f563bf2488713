"""A stand-in for Yang's ten buses at 10 kV, over one day. The ten cars of a bus act as one battery.

The load and the lines are fitted to the paper's no-car peak, valley and losses.
"""

import numpy as np
from scipy import stats

from solver.algorithms.published.yang_model import Usage
from solver.elements import Transformer
from solver.grid import Bus, Grid, Limits
from solver.model.fleet import Reals
from solver.problem import Battery, Demand, Problem

SLOT_H = 0.5
HOURS = np.arange(0, 24, SLOT_H)
BUS_KW, BUS_KWH = 10 * 3.12, 10 * 24.0
BASE_KW = 1000.0
LEAST_SOC, DAYTIME_SOC, MORNING_H = 0.1, 0.6, 7.0

_PARENTS = {2: 10, 1: 2, 3: 2, 4: 3, 5: 4, 6: 3, 7: 6, 8: 7, 9: 2}
_LINE_OHM = 2.2556
_KVAR_PER_KW = 0.33
_VALLEY_KW, _PEAK_KW = 32.325, 130.398  # at each bus
# For each hour, between the valley and the peak.
_SHAPE = (
    0.2, 0.1, 0.04, 0, 0, 0.04, 0.15, 0.35, 0.55, 0.68, 0.76, 0.8, 0.72,
    0.62, 0.6, 0.62, 0.68, 0.8, 0.93, 1, 0.97, 0.82, 0.58, 0.36, 0.2,
)  # fmt: skip
DRIVEN_KWH = 10 * 6.0
FIRST_SOC = np.random.default_rng(0).uniform(LEAST_SOC, 0.9, len(_PARENTS))


def problem() -> Problem:
    changer = Transformer(tap_step_pct=2.5, tap_range=(-2, 2))
    buses = [Bus("10")]
    for bus, parent in _PARENTS.items():
        r_ohm = 0.1 * _LINE_OHM if parent == 10 else _LINE_OHM
        buses.append(
            Bus(str(bus), str(parent), r_ohm, _LINE_OHM, transformer=changer if parent == 10 else None)
        )
    grid = Grid(buses, 10_000, Limits(0.93, 1.07), source_pu=1.05)
    load_kw = _VALLEY_KW + (_PEAK_KW - _VALLEY_KW) * np.interp(HOURS, range(len(_SHAPE)), _SHAPE)
    extra_kva = np.zeros((len(HOURS), len(buses), 3), dtype=np.complex128)
    extra_kva[:, 1:] = load_kw[:, None, None] * complex(1, _KVAR_PER_KW) / 3
    cars = tuple(
        Demand(
            str(bus), str(bus), (0, 1, 2), 0.0, 86_400.0, (1 - soc) * BUS_KWH, 0.0, BUS_KW,
            "cost", discharge_kw=BUS_KW,
            battery=Battery((soc - LEAST_SOC) * BUS_KWH, (1 - soc) * BUS_KWH, 1.0, 0.0),
        )
        for bus, soc in zip(_PARENTS, FIRST_SOC, strict=True)
    )  # fmt: skip
    return Problem(grid, 3600 * np.append(HOURS, 24), cars, np.zeros(len(HOURS)), extra_kva)


def usage() -> Usage:
    """Section 4.3: cars are away around 07:30 and 17:30, and one in fifty between."""
    edges_h = np.append(HOURS, 24)
    away = sum(np.diff(stats.norm.cdf(edges_h, peak_h, 0.5)) for peak_h in (7.5, 17.5))
    away = np.where((HOURS >= 9) & (HOURS < 16.5), 0.02, away)
    each = np.ones((len(FIRST_SOC), 1))
    floor_soc = np.where(edges_h[1:] >= MORNING_H, DAYTIME_SOC, LEAST_SOC)
    return Usage(
        plugged=each * (1 - away),
        driven_kwh=each * DRIVEN_KWH * away / away.sum(),
        floor_kwh=(floor_soc - FIRST_SOC[:, None]) * BUS_KWH,
        ceiling_kwh=(1 - FIRST_SOC) * BUS_KWH,
        satisfaction_per_kwh=each * (edges_h[1:] == MORNING_H) / (BUS_KWH * len(FIRST_SOC)),
        base_kw=BASE_KW,
    )


def uncoordinated_kw() -> Reals:
    """[demand, slot], as expected of section 4.2: cars start around 19:00 and charge for 5 to 8 hours."""
    since_h = (HOURS + SLOT_H / 2 - 12) % 24 + 12
    ended = stats.norm.cdf(since_h[:, None] - np.linspace(5, 8, 61), 19, 1).mean(axis=1)
    return np.tile(BUS_KW * (stats.norm.cdf(since_h, 19, 1) - ended), (len(FIRST_SOC), 1))
