"""Active power first and reactive power second, hour by hour, from Applied Sciences 11, 3904 (2021).

The paper's three rival methods are the same search with other objectives.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Literal

import numpy as np

from solver.algorithms.draft import Draft
from solver.algorithms.published.batteries import Batteries
from solver.algorithms.published.budget import iterations
from solver.algorithms.published.probe import GridProbe
from solver.algorithms.published.swarm import Swarm
from solver.grid import Phasors
from solver.model.fleet import Fleet, Reals
from solver.problem import Battery
from solver.search.context import Search

# Table 4 and eq. 12.
PULL = 1.4962
POPULATION = 25
ITERATIONS = 50
KVAR_PER_KW = 0.58
_INERTIA = 0.7298  # not given; this is the constriction factor that goes with such pulls
_COLLAPSE = 1e3

Aim = Literal["unbalance", "deviation", "charging", "wear"]


@dataclass(frozen=True, slots=True)
class Method:
    active: Mapping[Aim, float]  # the weights of the first stage
    reactive: Mapping[Aim, float] = field(default_factory=dict)
    discharges: bool = True


PROPOSED = Method({"unbalance": 0.5, "charging": 0.25, "wear": 0.25}, {"deviation": 1})
RIVAL_1 = Method({"charging": 1, "unbalance": 1, "deviation": 1})
RIVAL_2 = Method({"charging": 1, "wear": 1})
RIVAL_3 = Method({"unbalance": 1, "deviation": 1}, {"unbalance": 1, "deviation": 1}, discharges=False)


def owners_costs(fleet: Fleet, reward_per_kwh: float | None = None) -> dict[Aim, tuple[Reals, Reals]]:
    """Eqs. 3 and 4: [demand, slot] per kW charged and discharged. By default discharge earns the price."""
    price, hours = fleet.problem.price, fleet.cars.hours
    batteries = [demand.battery or Battery(0, 0, wear_per_kwh=0) for demand in fleet.problem.demands]
    wear, efficiency = np.array([[[b.wear_per_kwh], [b.efficiency]] for b in batteries]).swapaxes(0, 1)
    return {
        "charging": (price * hours, -(price if reward_per_kwh is None else reward_per_kwh) * hours),
        "wear": (wear * efficiency * hours, wear / efficiency * hours),
    }


def schedule(method: Method, search: Search, reward_per_kwh: float | None = None) -> Draft:
    fleet, stages = search.fleet, _Stages(search, reward_per_kwh)
    cars, batteries, q_kvar = fleet.cars, Batteries(fleet), np.zeros(fleet.present.shape)
    # A search of one hour sees only the cost of charging, and would leave it all to the last moment. So cars
    # keep pace over the hours below their stay's mean price, and discharge only in the others, as far as
    # those hours can make it up.
    price = fleet.problem.price
    stay_h = np.maximum(cars.hours.sum(axis=1), 1e-9)
    off_peak = price <= (cars.hours @ price / stay_h)[:, None] + 1e-9
    off_peak_left_h = (cars.hours * off_peak)[:, ::-1].cumsum(axis=1)[:, ::-1]
    for slot in range(len(price)):
        if slot and search.stop():
            break
        high_kw = batteries.charge_kw
        pace_kw = batteries.missing_kwh / np.maximum(off_peak_left_h[:, slot], 1e-9)
        refillable_kwh = np.maximum(off_peak_left_h[:, slot] * cars.max_kw - batteries.missing_kwh, 0)
        lent_kw = np.minimum(batteries.discharge_kw, refillable_kwh / (cars.refill * fleet.slot_h[slot]))
        low_kw = np.where(off_peak[:, slot], pace_kw, -lent_kw * method.discharges)
        low_kw = np.minimum(np.maximum(low_kw, batteries.must_kw), high_kw)
        p_kw = stages.best(slot, method.active, low_kw.astype(complex), high_kw.astype(complex)).real
        if method.reactive:
            inverter_kvar = np.sqrt(np.maximum(cars.max_kva**2 - p_kw**2, 0))
            most_kvar = np.minimum(KVAR_PER_KW * np.abs(p_kw), np.minimum(cars.reactive_kvar, inverter_kvar))
            q_kvar[:, slot] = stages.best(
                slot, method.reactive, p_kw - 1j * most_kvar, p_kw + 1j * most_kvar
            ).imag
        batteries.decide(p_kw)
    return Draft(batteries.p_kw, q_kvar, progress=stages.progress)


proposed, rival_1, rival_2, rival_3 = (
    partial(schedule, each) for each in (PROPOSED, RIVAL_1, RIVAL_2, RIVAL_3)
)


class _Stages:
    """A particle has one number for the cars on each phase of each bus: their place between two bounds."""

    def __init__(self, search: Search, reward_per_kwh: float | None) -> None:
        self._search, self._probe, self._rng = (
            search,
            GridProbe(search.fleet),
            np.random.default_rng(search.seed),
        )
        self._costs = owners_costs(search.fleet, reward_per_kwh)
        places = np.column_stack((search.fleet.bus, search.fleet.shares != 0))
        self._group = np.unique(places, axis=0, return_inverse=True)[1]
        self.progress: dict[int, list[float]] = {}  # of the first stage

    def best(self, slot: int, weights: Mapping[Aim, float], low_kva: Phasors, high_kva: Phasors) -> Phasors:
        """[demand]"""
        if np.allclose(low_kva, high_kva):
            return (low_kva + high_kva) / 2

        def powers_kva(position: Reals) -> Phasors:
            return np.asarray(low_kva + position[..., self._group] * (high_kva - low_kva))

        position = self._rng.random((POPULATION, self._group.max() + 1))
        cost = self._weighted(slot, weights, powers_kva(position))
        swarm = Swarm(lambda tried: cost(powers_kva(tried)), position, 0.0, 1.0, self._rng)
        progress = [swarm.best_value]
        for _ in range(iterations(self._search, ITERATIONS, slot)):
            if self._search.stop():
                break
            swarm.fly(_INERTIA, PULL, PULL)
            progress.append(swarm.best_value)
        self.progress.setdefault(slot, progress)
        return powers_kva(swarm.best)

    def _weighted(
        self, slot: int, weights: Mapping[Aim, float], first_kva: Phasors
    ) -> Callable[[Phasors], Reals]:
        """Eq. 22, with each objective divided by its largest size in the first swarm."""
        on_the_grid = not weights.keys() <= self._costs.keys()

        def measured(kva: Phasors) -> tuple[Reals, Reals]:
            aims: dict[Aim, Reals] = {
                aim: np.maximum(kva.real, 0) @ charged[:, slot]
                - np.minimum(kva.real, 0) @ discharged[:, slot]
                for aim, (charged, discharged) in self._costs.items()
                if aim in weights
            }
            collapsed = np.zeros(len(kva))
            if on_the_grid:
                flow = self._probe.flow(slot, kva)
                aims["unbalance"] = flow.unbalance_pct.sum(axis=1)
                aims["deviation"] = np.abs(flow.v_pu - 1).sum(axis=(1, 2))
                collapsed[~flow.converged] = 1.0
            return np.array([aims[aim] for aim in weights]), collapsed

        values, collapsed = measured(first_kva)
        scale = np.array(list(weights.values())) / np.maximum(
            np.abs(values * (1 - collapsed)).max(axis=1), 1e-6
        )

        def cost(kva: Phasors) -> Reals:
            values, collapsed = measured(kva)
            return np.asarray(np.where(collapsed, _COLLAPSE + np.abs(kva).sum(axis=1), scale @ values))

        return cost
