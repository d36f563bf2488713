"""What a plan minimises once the limits hold."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from solver.model.fleet import Fleet, Reals
from solver.model.squares import Squares
from solver.objectives.delay import delay
from solver.objectives.demand_charge import demand_charge
from solver.objectives.earliness import earliness
from solver.objectives.energy_cost import energy_cost
from solver.objectives.export_revenue import export_revenue
from solver.objectives.fairness import SHARES, fairness
from solver.objectives.flatness import flatness
from solver.objectives.losses import losses
from solver.objectives.overshoot import overshoot
from solver.objectives.own_solar import own_solar, surplus_first
from solver.objectives.priority import priority
from solver.objectives.reactive import reactive
from solver.objectives.switching import switching
from solver.objectives.term import CAP_PER_KW_H, PRICE_PER_KWH, Term
from solver.objectives.unbalance import unbalance
from solver.objectives.voltage_deviation import voltage_deviation
from solver.objectives.wear import last_resort, wear

Build = Callable[[Fleet], Term]

# In the units of `term.py`.
TERMS: tuple[Build, ...] = (
    priority,
    fairness,
    last_resort,
    earliness,
    surplus_first,
    overshoot,
    switching,
    reactive,
)

# In money. Their sum is scaled to its place among the others, so the currency does not matter.
MONEY_TERMS: tuple[Build, ...] = (
    energy_cost,
    export_revenue,
    demand_charge,
    wear,
    own_solar,
    delay,
    losses,
    unbalance,
    voltage_deviation,
    flatness,
)

# Wear and a demand charge may be this many times the dearest kWh before they set the scale themselves.
_STEEPEST = 1e3


class Objective:
    """The sum of the terms. The linear costs are [demand, slot]."""

    def __init__(self, fleet: Fleet) -> None:
        self._need_kwh = fleet.cars.need_kwh
        zero = np.zeros(fleet.present.shape)
        terms, money = [build(fleet) for build in TERMS], [build(fleet) for build in MONEY_TERMS]
        charge = _total((term.charge_per_kwh for term in money), zero)
        discharge = _total((term.discharge_per_kwh for term in money), zero)
        spills = [term.spill for term in money if term.spill]
        peak = sum(term.peak_per_kw for term in money)
        parts = [term.squares for term in money if term.squares]
        self.squares = Squares(fleet, parts) if parts else None
        dearest = max(
            np.abs(charge).max() + (self.squares.steepest_per_kwh if self.squares else 0.0),
            max(np.abs(discharge).max(), peak / max(fleet.slot_h.min(), 1 / 60)) / _STEEPEST,
            *(spill.per_kwh.max() for spill in spills),
        )
        self.per_money = per_money = PRICE_PER_KWH / (float(dearest) or 1.0)
        if self.squares:
            self.squares.weigh(per_money)

        self.charge_per_kwh = _total((term.charge_per_kwh for term in terms), charge * per_money)
        self.discharge_per_kwh = _total((term.discharge_per_kwh for term in terms), discharge * per_money)
        self.reactive_per_kvarh = _total((term.reactive_per_kvarh for term in terms), zero)
        nobody = np.zeros(len(zero))
        self.shortfall_per_kwh = _total((term.shortfall_per_kwh for term in terms), nobody)
        self.overshoot_per_kwh = _total((term.overshoot_per_kwh for term in terms), nobody)
        self.unfair_per_kwh = _total((term.unfair_per_kwh for term in terms), nobody)
        self.spills = [replace(spill, per_kwh=spill.per_kwh * per_money) for spill in spills]
        self.spills += [term.spill for term in terms if term.spill]
        self.peak_per_kw = peak * per_money
        self.penalties = [term.penalty for term in terms if term.penalty]
        self.cap_per_kw = CAP_PER_KW_H * float(fleet.edges_h[-1])

    def unmet(self, shortfall_kwh: Reals) -> Reals:
        """[...], what `shortfall_kwh` [..., demand] weighs."""
        if not shortfall_kwh.any():
            return np.zeros(shortfall_kwh.shape[:-1])
        squared = np.interp(shortfall_kwh / np.maximum(self._need_kwh, 1e-9), SHARES, SHARES**2)
        return np.asarray(
            shortfall_kwh @ self.shortfall_per_kwh + squared * self._need_kwh @ self.unfair_per_kwh
        )


def _total(parts: Iterable[Reals | float], start: Reals) -> Reals:
    """Most terms leave most parts at 0."""
    for part in parts:
        if isinstance(part, np.ndarray) or part:
            start = start + part
    return start
