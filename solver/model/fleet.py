"""The demands of a problem as arrays."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solver.model.checks import check
from solver.model.supply import FleetSupply
from solver.problem import Battery, Demand, Problem

Reals = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]

# A car that is charging counts as this much more pressed than it is. Otherwise cars of equal laxity
# would take turns in every slot, for no gain.
_RUNNING_CREDIT_H = 0.25
_RUNNING_CREDIT_SHARE = 0.2

# More than any car that is there has, so that those still to come are served last.
_EXPECTED_LAXITY_H = 1e4

_NO_BATTERY = Battery(0.0, 0.0)


class Cars(NamedTuple):
    """What each car can do, in a form that compiled code can read. Arrays are [demand] unless stated.

    A car's balance is what it has drawn, less what it must draw to make up for its discharge.
    """

    hours: Reals  # [demand, slot], plugged in
    need_kwh: Reals  # the balance to leave with
    min_kw: Reals
    max_kw: Reals
    discharge_kw: Reals
    reactive_kvar: Reals
    max_kva: Reals
    refill: Reals  # kWh to draw for each kWh discharged
    floor_kwh: Reals  # the balance at the owner's floor
    ceiling_kwh: Reals  # the balance at a full battery
    top_kw: Reals  # [demand, slot], `max_kw` or its cap; 0 where that is below `min_kw`


class Fleet:
    """The cars, where they are connected and what they ask for. Arrays are [demand] unless stated.

    In its own `problem`, the cars still to come follow the others among the demands.
    """

    def __init__(self, problem: Problem) -> None:
        check(problem)
        known = len(problem.demands)
        if problem.expected:
            problem = replace(problem, demands=problem.demands + _to_come(problem), expected=())
        demands, edges_s = problem.demands, problem.edges_s
        self.problem = problem
        self.expected: Mask = np.arange(len(demands)) >= known
        self.arrival_h = (np.array([d.arrival_s for d in demands]) - edges_s[0]) / 3600
        self.departure_h = (np.array([d.departure_s for d in demands]) - edges_s[0]) / 3600
        self.edges_h = (edges_s - edges_s[0]) / 3600  # [slot + 1]
        self.slot_h = np.diff(self.edges_h)  # [slot]
        hours = np.minimum(self.departure_h[:, None], self.edges_h[1:]) - np.maximum(
            self.arrival_h[:, None], self.edges_h[:-1]
        )
        self.present: Mask = hours > 1e-9  # [demand, slot]
        columns = np.array([_abilities(d) for d in demands], dtype=np.float64).T.copy()
        top_kw = np.repeat(columns[2][:, None], len(self.slot_h), axis=1)
        for d, demand in enumerate(demands):
            if demand.caps_kw:
                top_kw[d] = _capped_kw(demand, columns[2, d], edges_s)
        self.cars = Cars._make((hours * self.present, *columns, top_kw))
        self._lending = self.cars.discharge_kw.any()

        self.bus = np.array([problem.grid.index[d.bus] for d in demands])
        self.priority: Mask = np.array([d.priority > 0 for d in demands])
        self.running: Mask = np.array([d.present_kw > 0 for d in demands])
        mode = np.array([d.mode for d in demands])
        self.at_once: Mask = (mode == "online") | ((mode == "partial-overnight") & self.priority)
        self.trades: Mask = mode == "cost"  # may discharge for money
        self.solar: Mask = mode == "solar"
        self.by_price: Mask = self.trades | self.solar
        self.capped: Mask = ~self.at_once & ~self.by_price

        withheld_kwh = np.vecdot(self.cars.max_kw[:, None] - top_kw, self.cars.hours)
        busy_h = (self.cars.need_kwh + withheld_kwh) / np.maximum(self.cars.max_kw, 1e-9)
        laxity_h = self.cars.hours.sum(axis=1) - busy_h
        self.credit_h = self.running * (_RUNNING_CREDIT_H + _RUNNING_CREDIT_SHARE * np.maximum(laxity_h, 0))
        self.laxity_h = laxity_h - self.credit_h + _EXPECTED_LAXITY_H * self.expected

    @cached_property
    def supply(self) -> FleetSupply:
        return FleetSupply(self.problem)

    @cached_property
    def shares(self) -> NDArray[np.complex128]:
        """[demand, phase]"""
        return np.asarray(self.supply.placement.sum(axis=1))

    def ranked(self, key: Reals) -> Indices:
        """Demands in the order of service: priority, then those who cannot wait, then the lowest `key`."""
        return np.lexsort((key, ~self.at_once, ~self.priority, self.expected))

    def balance_kwh(self, p_kw: Reals) -> Reals:
        """[..., demand] at departure, for `p_kw` [..., demand, slot]."""
        if self._lending:
            p_kw = np.where(p_kw < 0, p_kw * self.cars.refill[:, None], p_kw)
        return np.asarray(np.vecdot(p_kw, self.cars.hours))

    def shortfall_kwh(self, p_kw: Reals) -> Reals:
        missing_kwh = self.cars.need_kwh - self.balance_kwh(p_kw)
        return np.where(missing_kwh > 1e-6, missing_kwh, 0.0)

    def money(self, p_kw: Reals) -> float:
        """What the cars add to the site's bill, for `p_kw` [demand, slot]."""
        problem = self.problem
        cars_kwh = (p_kw * self.cars.hours).sum(axis=0)
        money = cars_kwh @ problem.price
        if problem.export_price is not None:
            other_kwh = self.supply.idle.source_kw * self.slot_h
            kept_kwh = np.minimum(other_kwh + cars_kwh, 0) - np.minimum(other_kwh, 0)
            money += kept_kwh @ (problem.export_price - problem.price)
        if problem.demand_charge_per_kw:
            other_kw = self.supply.idle.source_kw
            before_kw, after_kw = (
                kw.max(initial=problem.peak_kw) for kw in (other_kw, other_kw + p_kw.sum(0))
            )
            money += problem.demand_charge_per_kw * (after_kw - before_kw)
        return float(money)


def _abilities(demand: Demand) -> tuple[float, ...]:
    """One column of `Cars`, from `need_kwh` on."""
    need_kwh = max(demand.energy_kwh, 0.0)
    max_kva = demand.max_kva
    if max_kva is None:
        max_kva = max(demand.max_kw, demand.discharge_kw, demand.reactive_kvar)
    max_kw, discharge_kw = (
        kw if kw >= demand.min_kw - 1e-9 else 0.0
        for kw in (min(demand.max_kw, max_kva), min(demand.discharge_kw, max_kva))
    )
    battery = demand.battery
    if battery is None or battery.spare_kwh < 0:
        battery, discharge_kw = _NO_BATTERY, 0.0
    return (
        need_kwh,
        demand.min_kw,
        max_kw,
        discharge_kw,
        min(demand.reactive_kvar, max_kva),
        max_kva,
        battery.efficiency**-2,
        -battery.spare_kwh / battery.efficiency,
        max(battery.room_kwh / battery.efficiency, need_kwh),
    )


def _capped_kw(demand: Demand, max_kw: float, edges_s: Reals) -> Reals:
    """[slot]: the mean over its stay in each. It is for the guard to follow a cap within a slot."""
    stay_s = edges_s.clip(demand.arrival_s, demand.departure_s)
    from_s, kw = np.array([(stay_s[0], max_kw), *demand.caps_kw]).T
    kw = np.minimum(kw, max_kw) * (kw >= demand.min_kw - 1e-9)
    times_s = np.append(from_s, stay_s[-1]).clip(stay_s[0], stay_s[-1])
    gained = np.interp(stay_s, times_s, np.append(0.0, np.cumsum(kw * np.diff(times_s))))
    mean_kw = np.diff(gained) / np.maximum(np.diff(stay_s), 1e-9)
    return np.where(mean_kw >= demand.min_kw - 1e-6, mean_kw.clip(demand.min_kw, max_kw), 0.0)


def _to_come(problem: Problem) -> tuple[Demand, ...]:
    """The expected cars, each with the share of its need that falls into the plan.

    One stands for parts of several cars, so it has no minimum; and nothing that it might give is counted on.
    """
    first_s, last_s = problem.edges_s[1], problem.edges_s[-1]
    found = []
    for car in problem.expected:
        from_s, until_s = max(car.arrival_s, first_s), min(car.departure_s, last_s)
        if from_s < until_s:
            kwh = car.energy_kwh * (until_s - from_s) / (car.departure_s - from_s)
            kwh = min(kwh, car.max_kw * (until_s - from_s) / 3600)
            plain = Demand(car.id, car.bus, car.phases, from_s, until_s, kwh, 0.0, car.max_kw, car.mode)
            found.append(replace(plain, line_to_line=car.line_to_line))
    return tuple(found)
