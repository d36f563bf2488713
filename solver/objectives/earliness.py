"""Sooner is better: above all for cars that charge at once, and as a tie-break for the others."""

import numpy as np

from solver.model.fleet import Fleet
from solver.objectives.term import DEFERRAL_PER_KWH, TIE_PER_KWH, WAITING_PER_KWH_H, Term


def earliness(fleet: Fleet) -> Term:
    # Waiting costs up to twice as much for the car with the least laxity. Serving that car first
    # leaves the most freedom for cars that nobody expected.
    order = fleet.ranked(fleet.laxity_h)
    urgency = np.empty(len(order))
    urgency[order] = np.linspace(2, 1, len(order))
    deferred = np.where(fleet.capped, DEFERRAL_PER_KWH, TIE_PER_KWH) / fleet.edges_h[-1]
    per_kwh_h = urgency * np.where(fleet.at_once, WAITING_PER_KWH_H, deferred)
    return Term(charge_per_kwh=np.outer(per_kwh_h, fleet.edges_h[:-1] + fleet.slot_h / 2))
