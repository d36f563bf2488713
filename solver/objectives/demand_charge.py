"""The highest power of the billing period is paid for once, so all below it is free."""

from solver.model.fleet import Fleet
from solver.objectives.term import Term


def demand_charge(fleet: Fleet) -> Term:
    if fleet.at_once.all():
        return Term()
    return Term(peak_per_kw=fleet.problem.weights.demand_charge * fleet.problem.demand_charge_per_kw)
