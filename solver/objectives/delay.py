"""A price on making a driver wait, which is weighed against the other money."""

from solver.model.fleet import Fleet
from solver.objectives.term import Term


def delay(fleet: Fleet) -> Term:
    per_kwh_h = fleet.problem.weights.delay_per_kwh_h
    if not per_kwh_h:
        return Term()
    waited_h = (fleet.edges_h[:-1] - fleet.arrival_h.clip(min=0)[:, None]).clip(min=0)
    return Term(charge_per_kwh=per_kwh_h * waited_h * fleet.present)
