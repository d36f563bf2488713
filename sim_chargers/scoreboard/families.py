"""Six kinds of site. In each the cars ask for about as much as the wires can give, or more."""

import dataclasses
import math
import random
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from controller.core.state.session import Need
from controller.site.chargers import PHASES
from controller.site.schema import Site
from sim_chargers.scoreboard import households
from sim_chargers.scoreboard.devices import awkward_car, awkward_charger, awkward_meter
from sim_chargers.scoreboard.households import Change, household
from sim_chargers.world.world import Scenario, Stay

MIDNIGHT_S = 1_768_435_200.0  # UTC, on a Thursday
HOURS = 8.0
SECONDS = HOURS * 3600

Keys = dict[str, Any]


@dataclass(slots=True)
class Layout:
    buses: list[Keys]
    chargers: list[Keys]
    metered: list[str]
    loads: Mapping[str, list[Change]]  # by bus
    mean_kw: float  # what a car asks for, over its stay
    start_h: float = 17.0
    mode: str = "online"
    grid: Keys = field(default_factory=dict)
    impedance: float = 1.0  # true over declared


@dataclass(frozen=True, slots=True)
class Case:
    declared: Site  # as its file has it
    scenario: Scenario  # as it is; every driver states a need


def _charger(i: int, bus: str, max_a: float, terminals: int = 3) -> Keys:
    return {
        "id": f"cp{i}",
        "bus": bus,
        "max_a": max_a,
        "phases": [PHASES[(i + t) % 3] for t in range(terminals)],
    }


def _homes(chance: random.Random, count: int, heated: float = 0.4) -> list[Change]:
    return [change for _ in range(count) for change in household(chance, SECONDS, heated)]


def home(chance: random.Random) -> Layout:
    fuse_a, count = chance.choice(((20, 1), (25, 1), (25, 2), (35, 2)))
    chargers = [_charger(i, "main", 32) for i in range(count)]
    loads = {"main": _homes(chance, 1, heated=0.7)}
    return Layout([{"id": "main", "max_a": fuse_a}], chargers, ["main"], loads, 0.42 * fuse_a / count)


def garage(chance: random.Random) -> Layout:
    fuse_a, count = chance.choice(((63, 10), (63, 14), (80, 16)))
    chargers = [_charger(i, "main", 32, chance.choice((1, 3, 3))) for i in range(count)]
    loads = {"main": _homes(chance, count, heated=0.1)}
    return Layout([{"id": "main", "max_a": fuse_a}], chargers, ["main"], loads, 0.62 * fuse_a / count)


def depot(chance: random.Random) -> Layout:
    buses: list[Keys] = [
        {"id": "main", "max_a": chance.choice((125, 160))},
        {"id": "yard", "parent": "main", "max_a": 80},
        {"id": "wash", "parent": "yard", "max_a": 32},
        {"id": "hall", "parent": "main", "max_a": 63},
    ]
    places = ["yard"] * 6 + ["wash"] * 3 + ["hall"] * 6 + ["main"] * chance.randint(1, 3)
    chargers = [_charger(i, bus, chance.choice((16, 32, 32))) for i, bus in enumerate(places)]
    loads = {"main": _homes(chance, 8, heated=0.8), "hall": _homes(chance, 3, heated=0.8)}
    return Layout(buses, chargers, ["main", "hall"], loads, 0.6 * buses[0]["max_a"] / len(places))


def street(chance: random.Random) -> Layout:
    """Two overhead lines. The transformer has a meter, and so has the last house of each line."""
    buses: list[Keys] = [{"id": "transformer", "max_a": 160, "r_ohm": 0.02, "x_ohm": 0.05}]
    metered, x_over_r = ["transformer"], chance.uniform(0.3, 0.9)
    for line, count in (("north", chance.randint(3, 4)), ("south", 2)):
        for i in range(count):
            r_ohm = chance.uniform(0.06, 0.1) * (1.5 if line == "south" else 1)
            parent = f"{line}{i - 1}" if i else "transformer"
            ohms = {"r_ohm": r_ohm, "x_ohm": x_over_r * r_ohm}
            buses.append({"id": f"{line}{i}", "parent": parent, "load_kw": 1.5, **ohms})
        metered.append(buses[-1]["id"])
    places = [bus["id"] for bus in buses[1:] for _ in range(2)]
    chargers = [
        _charger(i, bus, chance.choice((16, 32)), chance.choice((1, 3, 3))) for i, bus in enumerate(places)
    ]
    loads = {bus["id"]: _homes(chance, 2, heated=0.3) for bus in buses[1:]}
    grid = {"source_pu": 1.02, "limits": {"v_min_pu": 0.92}}
    return Layout(buses, chargers, metered, loads, 5.5, grid=grid, impedance=chance.uniform(0.9, 1.2))


def active_street(chance: random.Random) -> Layout:
    """A street on which most chargers can give reactive power, and some can discharge."""
    layout = street(chance)
    for charger in layout.chargers:
        rated_kw = charger["max_a"] * len(charger["phases"]) * 0.23
        if chance.random() < 0.7:
            charger["reactive_kvar"] = round(0.55 * rated_kw, 1)
        if chance.random() < 0.4:
            charger |= {"discharge_kw": round(rated_kw, 1), "v2g": True}
        charger["sim"] = {"version": "2.1"}
    return layout


def solar_home(chance: random.Random) -> Layout:
    peak_kw, start_h = chance.uniform(7, 12), 9.0
    profile = {"id": "sun", "daily": [round(households.clear_sky((i + 0.5) / 4), 3) for i in range(96)]}
    bus = {"id": "main", "max_a": 25, "generators": [{"kw": peak_kw, "profile": "sun"}]}
    loads = {"main": [*_homes(chance, 1), *households.panels(chance, SECONDS, start_h, peak_kw)]}
    chargers = [_charger(0, "main", 16)]
    return Layout([bus], chargers, ["main"], loads, 0.4 * peak_kw, start_h, "solar", {"profiles": [profile]})


FAMILIES: dict[str, Callable[[random.Random], Layout]] = {
    "home": home,
    "garage": garage,
    "depot": depot,
    "street": street,
    "active street": active_street,
    "solar home": solar_home,
}


def draw(family: str, seed: int) -> Case:
    chance = random.Random(f"{family} {seed}")
    layout = FAMILIES[family](chance)
    start_s, index = MIDNIGHT_S + 3600 * layout.start_h, _site(layout, 1.0).network.index
    series = households.load_series(
        {index[bus]: each for bus, each in layout.loads.items()}, len(index), start_s
    )
    _declare_other_load(layout, index, np.array([load_kva.real for _, load_kva in series]))
    # The households take the place of the loads that the file declares.
    for_real = [{**bus, "load_kw": 0, "generators": []} for bus in layout.buses]
    true = _site(dataclasses.replace(layout, buses=for_real), layout.impedance)
    scenario = Scenario(
        true,
        start_s,
        [_stay(chance, charger["id"], start_s, layout) for charger in layout.chargers],
        series,
        meters={bus: awkward_meter(chance) for bus in layout.metered},
        chargers={charger["id"]: awkward_charger(chance) for charger in layout.chargers},
    )
    return Case(_site(layout, 1.0), scenario)


def without_needs(case: Case) -> Case:
    """Nobody states anything, and all charge at once."""
    stays = [dataclasses.replace(stay, told=Need()) for stay in case.scenario.stays]
    return Case(case.declared.with_control(mode="online"), dataclasses.replace(case.scenario, stays=stays))


def without(case: Case, *abilities: str) -> Case:
    """`reactive_kvar` or `discharge_kw` is taken from every charger."""
    chargers = tuple(c.model_copy(update=dict.fromkeys(abilities, 0.0)) for c in case.declared.chargers)
    declared, true = (
        site.model_copy(update={"chargers": chargers}) for site in (case.declared, case.scenario.site)
    )
    return Case(declared, dataclasses.replace(case.scenario, site=true))


def quiet(case: Case, seconds: float) -> Case:
    """Other load stands still. The cars are there from the start, hungry and with no habits of their own."""
    scenario, stays = case.scenario, []
    for stay in scenario.stays:
        steady: Keys = {"timer_s": -math.inf, "phase_changes": (), "preheat_s": math.inf, "soc": None}
        car = dataclasses.replace(stay.car, energy_kwh=math.inf, **steady)
        stays.append(Stay(stay.charger, 1, scenario.start_s + 60, scenario.start_s + seconds, car))
    still = dataclasses.replace(scenario, stays=stays, loads=scenario.loads[:1])
    return Case(case.declared.with_control(mode="online"), still)


def _stay(chance: random.Random, charger: str, start_s: float, layout: Layout) -> Stay:
    several = len(layout.chargers) > 2
    arrival_h = chance.uniform(0.05, 2.5 if several else 1.0)
    early = several and chance.random() < 0.3
    departure_h = arrival_h + chance.uniform(1.5, 4) if early else chance.uniform(HOURS - 1.5, HOURS)
    energy_kwh = layout.mean_kw * (departure_h - arrival_h) * chance.uniform(0.5, 1.5)
    arrival_s, departure_s = start_s + 3600 * arrival_h, start_s + 3600 * departure_h
    car = awkward_car(chance, f"car at {charger}", arrival_s, departure_s, energy_kwh)
    return Stay(
        charger, 1, arrival_s, departure_s, car, Need(departure_s, energy_kwh, car.capacity_kwh, car.soc)
    )


def _declare_other_load(layout: Layout, index: Mapping[str, int], loads_kw: Any) -> None:
    """As a careful installer would: the most that each metered or fused bus will see."""
    for bus in reversed(layout.buses):
        if bus["id"] in layout.metered or "max_a" in bus:
            bus["other_load_max_a"] = math.ceil(loads_kw[:, index[bus["id"]]].max() / 0.22)
        if "parent" in bus:
            loads_kw[:, index[bus["parent"]]] += loads_kw[:, index[bus["id"]]]


def _site(layout: Layout, impedance: float) -> Site:
    buses = [{k: v * impedance if k.endswith("_ohm") else v for k, v in bus.items()} for bus in layout.buses]
    return Site.model_validate(
        {
            "version": 1,
            "grid": {"buses": buses, **layout.grid},
            "chargers": layout.chargers,
            "meters": [{"id": bus, "bus": bus, "topic": bus} for bus in layout.metered],
            "control": {"mode": layout.mode},
        }
    )
