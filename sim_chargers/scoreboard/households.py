"""What homes do to a feeder: kettles, ovens on thermostats, heat pumps, and panels under clouds.

Each appliance is a list of changes: seconds from the start, the phase, and the kilowatts that are added.
"""

import math
import random
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from sim_chargers.world.feeder import Phasors

Change = tuple[float, int, float]

KETTLES_PER_H = 0.4
SUN_STEP_S = 10.0
SUNRISE_H, SUNSET_H = 5.5, 20.5


def household(chance: random.Random, seconds: float, heated: float = 0.4) -> list[Change]:
    """`heated` is the chance that it has a heat pump."""
    phases = chance.sample(range(3), 3)
    changes = [*_standing(chance, seconds), *_kettle(chance, seconds, phases[0])]
    if chance.random() < 0.6:
        changes += _oven(chance, seconds, phases[1])
    if chance.random() < heated:
        changes += _heat_pump(chance, seconds, chance.choice((phases[2:], phases)))
    return changes


def panels(chance: random.Random, seconds: float, start_h: float, peak_kw: float) -> Iterator[Change]:
    """On three phases. Clouds pass in between 20 s and 15 minutes, and take up to four fifths of the sun."""
    cloudiness, before_kw = chance.uniform(0.1, 0.5), 0.0
    through, goal, until_s = 1.0, 1.0, 0.0
    for time_s in np.arange(0, seconds, SUN_STEP_S).tolist():
        if time_s >= until_s:
            goal = chance.uniform(0.2, 0.6) if chance.random() < cloudiness else 1.0
            until_s = time_s + 20 * 45 ** chance.random()
        through += min(max(goal - through, -0.3), 0.3)
        power_kw = round(peak_kw * clear_sky(start_h + time_s / 3600) * through, 2)
        if power_kw != before_kw:
            yield from ((time_s, phase, (before_kw - power_kw) / 3) for phase in range(3))
        before_kw = power_kw


def clear_sky(hour: float) -> float:
    """A summer day's output, as a share of noon's."""
    return math.pow(max(math.sin(math.pi * (hour - SUNRISE_H) / (SUNSET_H - SUNRISE_H)), 0.0), 1.5)


def load_series(
    by_bus: Mapping[int, Iterable[Change]], buses: int, start_s: float
) -> list[tuple[float, Phasors]]:
    """From each time on, the whole of it: [bus, phase]."""
    changes = sorted((time_s, bus, phase, kw) for bus, each in by_bus.items() for time_s, phase, kw in each)
    load_kva, series = np.zeros((buses, 3), dtype=np.complex128), {}
    for time_s, bus, phase, power_kw in changes:
        load_kva[bus, phase] += power_kw
        series[start_s + time_s] = load_kva.copy()
    return list(series.items())


def _pulse(from_s: float, lasts_s: float, phase: int, power_kw: float) -> tuple[Change, Change]:
    return (from_s, phase, power_kw), (from_s + lasts_s, phase, -power_kw)


def _standing(chance: random.Random, seconds: float) -> Iterator[Change]:
    """Lights, a fridge and a television."""
    for phase in range(3):
        time_s = before_kw = 0.0
        while time_s < seconds:
            power_kw = chance.uniform(0.03, 0.25)
            yield time_s, phase, power_kw - before_kw
            time_s, before_kw = time_s + chance.uniform(300, 1800), power_kw


def _kettle(chance: random.Random, seconds: float, phase: int) -> Iterator[Change]:
    time_s, power_kw = 0.0, chance.uniform(1.8, 2.4)
    while (time_s := time_s + 300 + chance.expovariate(KETTLES_PER_H / 3600)) < seconds:
        yield from _pulse(time_s, chance.uniform(60, 240), phase, power_kw)


def _oven(chance: random.Random, seconds: float, phase: int) -> Iterator[Change]:
    time_s, power_kw = chance.uniform(0, 0.5 * seconds), chance.uniform(2.0, 3.2)
    until_s, on_s = time_s + chance.uniform(1800, 4500), chance.uniform(300, 600)
    usual_on_s, usual_off_s = chance.uniform(25, 70), chance.uniform(60, 180)
    while time_s < until_s:
        yield from _pulse(time_s, on_s, phase, power_kw)
        time_s += on_s + usual_off_s * chance.uniform(0.8, 1.2)
        on_s = usual_on_s * chance.uniform(0.8, 1.2)


def _heat_pump(chance: random.Random, seconds: float, phases: list[int]) -> Iterator[Change]:
    time_s, power_kw = chance.uniform(0, 1200), chance.uniform(1.2, 2.5)
    while time_s < seconds:
        on_s = chance.uniform(900, 2700)
        for phase in phases:
            yield from _pulse(time_s, on_s, phase, power_kw / len(phases))
        time_s += on_s + chance.uniform(600, 2400)
