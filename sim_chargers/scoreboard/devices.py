"""Cars, chargers and meters with the faults of real ones, drawn by seed."""

import math
import random

from sim_chargers.devices.car import CarSpec
from sim_chargers.world.meters import MeterSpec
from sim_chargers.world.world import Reporting

BRISK_FALL_A_PER_S = 7.0  # from 32 A to the minimum within the standard's 5 s


def awkward_meter(chance: random.Random) -> MeterSpec:
    period_s = chance.choice((2.0, 5.0, 10.0, 10.0))
    return MeterSpec(period_s, chance.uniform(0, 9), chance.uniform(0.98, 1.02), chance.uniform(0.02, 0.2))


def awkward_charger(chance: random.Random) -> Reporting:
    return Reporting(chance.choice((10, 15, 30, 60)), chance.uniform(0.01, 0.05))


def awkward_car(
    chance: random.Random, name: str, arrival_s: float, departure_s: float, energy_kwh: float
) -> CarSpec:
    stay_s, ramp_a_per_s = departure_s - arrival_s, 0.2 * 20 ** chance.random()
    phase_count = chance.choice((1, 2, 3, 3, 3))
    changes: tuple[tuple[float, int], ...] = ()
    if phase_count > 1 and chance.random() < 0.2:
        from_s = arrival_s + chance.choice((0.0, chance.uniform(0, 0.8 * stay_s)))
        changes = ((from_s, 1), (from_s + chance.uniform(60, 900), phase_count))
    # Two in five are filled to the top, and taper. The others stop at a level that their driver has set.
    capacity_kwh = max(chance.choice((50.0, 64.0, 82.0)), energy_kwh / 0.5)
    final_soc = 0.99 if chance.random() < 0.4 else 0.8
    gain, offset_a = chance.choice(((chance.uniform(0.95, 1.02), 0.0), (1.0, chance.uniform(-1.0, 0.4))))
    return CarSpec(
        name,
        energy_kwh,
        departure_s,
        capacity_kwh,
        final_soc - energy_kwh * CarSpec.efficiency / capacity_kwh,
        max_a=chance.choice((16, 16, 32)) if phase_count > 1 else chance.choice((16, 20, 32)),
        phase_count=phase_count,
        delay_s=chance.uniform(0.5, 5),
        tells_needs=False,
        ramp_a_per_s=ramp_a_per_s,
        fall_a_per_s=ramp_a_per_s if chance.random() < 0.2 else BRISK_FALL_A_PER_S,
        gain=gain,
        offset_a=offset_a,
        timer_s=arrival_s + chance.uniform(0.05, 0.3) * stay_s if chance.random() < 0.12 else -math.inf,
        phase_changes=changes,
        preheat_s=departure_s - chance.uniform(600, 1800) if chance.random() < 0.3 else math.inf,
    )
