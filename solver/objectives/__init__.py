"""What a plan minimises once the limits hold and the cars are filled."""

from collections.abc import Callable

import numpy as np

from solver.model.fleet import Fleet
from solver.objectives.earliness import earliness
from solver.objectives.energy_cost import energy_cost
from solver.objectives.overshoot import overshoot
from solver.objectives.reactive import reactive
from solver.objectives.switching import switching
from solver.objectives.term import CAP_PER_KW_H, PRIORITY_SHORTFALL_PER_KWH, SHORTFALL_PER_KWH, Term

TERMS: tuple[Callable[[Fleet], Term], ...] = (earliness, energy_cost, reactive, switching, overshoot)


class Objective:
    """The sum of the terms. The linear costs are [demand, slot]."""

    def __init__(self, fleet: Fleet) -> None:
        terms = [build(fleet) for build in TERMS]
        zero = np.zeros(fleet.present.shape)
        self.charge_per_kwh = sum((term.charge_per_kwh for term in terms), zero)
        self.discharge_per_kwh = sum((term.discharge_per_kwh for term in terms), zero)
        self.reactive_per_kvarh = sum((term.reactive_per_kvarh for term in terms), zero)
        self.penalties = [term.penalty for term in terms if term.penalty]
        self.shortfall_per_kwh = np.where(fleet.priority, PRIORITY_SHORTFALL_PER_KWH, SHORTFALL_PER_KWH)
        self.cap_per_kw = CAP_PER_KW_H * float(fleet.edges_h[-1])
