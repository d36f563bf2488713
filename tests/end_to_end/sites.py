"""Small sites and their days, built from plain values."""

import json
import math

import numpy as np

from controller.site.loader import parse_site
from sim_chargers.devices.car import CarSpec
from sim_chargers.world.world import Stay

VERSIONS = ("1.6", "2.0.1", "2.1")
T0 = 1_768_492_800.0  # 2026-01-15 16:00 UTC
VOLTS = 400 / math.sqrt(3)
ANYWHERE = "127.0.0.1:0"


def charger(name, version="1.6", quirks=(), **keys):
    return {"id": name, "bus": "main", "max_a": 32, "sim": {"version": version, "quirks": quirks}, **keys}


def layout(chargers=6, max_a=63, other_a=25, **sections):
    """One fuse and one meter, on free ports. A number stands for that many chargers, of mixed versions."""
    if isinstance(chargers, int):
        chargers = [charger(f"cp{i + 1}", VERSIONS[i % 3]) for i in range(chargers)]
    return {
        "version": 1,
        "grid": {"buses": [{"id": "main", "max_a": max_a, "other_load_max_a": other_a}]},
        "meters": [{"id": "grid", "bus": "main", "topic": "site/grid"}],
        "chargers": chargers,
        "ocpp": {"listen": ANYWHERE},
        "http": {"listen": ANYWHERE},
        "mqtt": {"embedded": ANYWHERE},
        **sections,
    }


def site_of(values):
    return parse_site(json.dumps(values))


def write_site(folder, values, name="site.yaml"):
    (folder / name).write_text(json.dumps(values, indent=1))
    return folder / name


def stay(name, arrival_s=10, departure_s=math.inf, energy_kwh=math.inf, **car):
    """Times count from T0."""
    spec = CarSpec(f"car-{name}", energy_kwh, **{"delay_s": 0, "tells_needs": False, **car})
    return Stay(name, 1, T0 + arrival_s, T0 + departure_s, spec)


def load(l1_a, l2_a, l3_a, buses=1):
    """Other load at the root."""
    extra_kva = np.zeros((buses, 3), dtype=complex)
    extra_kva[0] = np.array([l1_a, l2_a, l3_a]) * VOLTS / 1000
    return extra_kva


def root_a(world):
    return world.state.current_a[0].tolist()


def delivered_kwh(world, name):
    world.chargers[name].advance(world.now_s)
    return world.chargers[name].visit(1).delivered_kwh
