"""A winter evening and night on the weak street."""

import datetime as dt
import random
from importlib.resources import files

import numpy as np

from controller.core.state.session import Need
from controller.files.prices import Prices
from controller.site.loader import parse_site
from controller.site.schema import Site
from sim_chargers.devices.car import CarSpec
from sim_chargers.world.feeder import Phasors
from sim_chargers.world.world import Scenario, Stay

HOURS = 14.0  # from 17:00; a shorter demo is the same night, shrunk in time and energy
LOAD_STEP_H = 1 / 6
SHORTEST_SLOT_S = 60.0
SHORTEST_READING_S = 5
# Hours after the start, and the houses' load then as a multiple of what the site file declares.
HOUSE_LOAD = ((0, 1.2), (1.5, 2.2), (3, 2.0), (5, 1.2), (7, 0.6), (12, 0.6), (14, 1.3))
# For a while the heat pumps all defrost, and the houses alone ask more than the transformer has.
DEFROST_H, DEFROST_LOAD = (2.5, 2.9), 3.5
PRICE_PER_KWH = ((0, 0.38), (4, 0.30), (6, 0.21), (13, 0.30))


def street_site(hours: float = HOURS) -> Site:
    site = parse_site(files(__package__).joinpath("street.yaml").read_text(), "street.yaml")
    # The times that shape a night shrink with it: a minute's rest would be hours of the shortest one.
    scale, control = min(hours / HOURS, 1.0), site.control
    return site.with_control(
        min_on_s=control.min_on_s * scale,
        min_off_s=control.min_off_s * scale,
        slot_s=max(control.slot_s * scale, SHORTEST_SLOT_S),
        reading_interval_s=max(round(control.reading_interval_s * scale), SHORTEST_READING_S),
    )


def street_night(site: Site, hours: float) -> tuple[Scenario, Prices]:
    start_s = dt.datetime(2026, 1, 15, 17, tzinfo=site.zone).timestamp()
    hour_s = 3600 * hours / HOURS
    chance = random.Random(1)
    stays = [_stay(site, i, chance, start_s, hour_s) for i in range(len(site.chargers))]
    loads = [
        (start_s + h * hour_s, _house_load(site, h, chance))
        for h in np.arange(0, HOURS, LOAD_STEP_H).tolist()
    ]
    edges_s = start_s + hour_s * np.array([*(hour for hour, _ in PRICE_PER_KWH), 2 * HOURS])
    return Scenario(site, start_s, stays, loads), Prices(edges_s, np.array([p for _, p in PRICE_PER_KWH]))


def _stay(site: Site, i: int, chance: random.Random, start_s: float, hour_s: float) -> Stay:
    config = site.chargers[i]
    arrival_h = chance.uniform(0.2, 1.5) if config.v2g else chance.uniform(0.2, 2.4)
    departure_h = HOURS if i == 0 else chance.uniform(HOURS - 1.5, HOURS)
    energy_kwh = chance.uniform(14, 34) * min(hour_s / 3600, 1.0)
    soc, capacity_kwh = chance.uniform(0.42, 0.55), chance.choice((77.0, 82.0, 90.0))
    phase_count = 1 if i == 2 else 3  # one car that uses a single phase of a three-phase charger
    departure_s = start_s + departure_h * hour_s
    car = CarSpec(config.id, energy_kwh, departure_s, capacity_kwh, soc, max_a=32, phase_count=phase_count)
    told = Need(departure_s, energy_kwh, capacity_kwh, soc)
    return Stay(config.id, 1, start_s + arrival_h * hour_s, departure_s, car, told)


def _house_load(site: Site, hour: float, chance: random.Random) -> Phasors:
    level = float(np.interp(hour, [h for h, _ in HOUSE_LOAD], [level for _, level in HOUSE_LOAD]))
    level = DEFROST_LOAD if DEFROST_H[0] <= hour < DEFROST_H[1] else level
    own_kva = np.array([np.add(bus.load_kw, np.multiply(1j, bus.load_kvar)) for bus in site.network.buses])
    levels = np.array([[level + chance.uniform(-0.15, 0.15) for _ in range(3)] for _ in own_kva])
    return np.asarray(own_kva * (levels - 1))
