"""A stand-in for Arias's 449 nodes, with its load and prices from 18:00 to 08:00.

Load and prices are fitted to the costs of uncoordinated charging in the paper's Table 4.
"""

from dataclasses import replace

import numpy as np

from sim_chargers.studies.street import KVAR_PER_KW, NODES, VOLTAGE_V, street
from solver.elements import Load, Transformer
from solver.grid import Bus, Grid, Limits
from solver.problem import Demand, Problem

STREETS = 22
HOURS = np.arange(18, 32)
CAR_KW, CAR_KWH = 4.0, 20.0
STREET_MAX_A = 200.0
GENERATOR_KW = 200.0
HYDRO_BUS, DISPATCHED_BUS = "14", "17"
# For each share of houses with a car: the cars in a street, and how many of them have priority.
CARS_PER_STREET = {47: (9, 4), 63: (12, 6)}

PRICE = np.array([78, 80, 74, 66, 60, 50, 42, 36, 32, 27, 26, 27, 30, 31]) / 1000
_LOAD = np.array([1.0, 0.98, 0.88, 0.74, 0.58, 0.44, 0.34, 0.29, 0.27, 0.27, 0.28, 0.33, 0.42, 0.5])
_MV_OHM = 0.27
# Of nodes 2 to 31: a trunk to node 22, with three laterals. The streets hang on nodes 10 to 31.
_MV_PARENTS = (*range(1, 22), 12, 23, 24, 18, 26, 27, 20, 29, 30)


def problem(share_pct: int, priority: bool, generators: bool, streets: int = STREETS) -> Problem:
    """With fewer `streets`, the generators shrink and the 23 kV lines weaken in proportion."""
    grid = _grid(streets, generators)
    houses_kva = np.array([np.add(bus.load_kw, np.multiply(1j, bus.load_kvar)) for bus in grid.buses])
    count, urgent = CARS_PER_STREET[share_pct]
    edges_s = 3600.0 * np.append(HOURS, HOURS[-1] + 1)
    rng, cars = np.random.default_rng(0), []
    for number in range(streets):
        for rank, node in enumerate(rng.permutation(NODES)[:count] + 1):
            bus, first = f"s{number}.{node}", priority and rank < urgent
            car = Demand(bus, bus, (0, 1, 2), edges_s[0], edges_s[-1], CAR_KWH, CAR_KW, CAR_KW, "cost")
            cars.append(replace(car, mode="online", priority=1) if first else car)
    extra_kva = (_LOAD[:, None, None] - 1) * houses_kva
    return Problem(grid, edges_s, tuple(cars), PRICE, extra_kva)


def _grid(streets: int, generators: bool) -> Grid:
    size = streets / STREETS
    given_kva = -GENERATOR_KW * size * complex(1, KVAR_PER_KW)
    plants = {HYDRO_BUS: (Load(given_kva, profile="river"),), DISPATCHED_BUS: (Load(given_kva),)}
    buses = [Bus("1")]
    for node, parent in enumerate(_MV_PARENTS, start=2):
        loads = plants.get(str(node), ()) if generators else ()
        buses.append(Bus(str(node), str(parent), _MV_OHM / size, _MV_OHM / size, loads=loads))
    for number in range(streets):
        head, *rest = street(f"s{number}.")
        parent = str(31 - number * STREETS // streets)
        buses += [replace(head, parent=parent, transformer=Transformer(VOLTAGE_V), max_a=STREET_MAX_A), *rest]
    return Grid(buses, 23_000, Limits(0.9, 1.0))
