"""Reactive power is nearly free, so it comes before curtailing; but none is asked for without a use."""

from solver.model.fleet import Fleet
from solver.objectives.term import REACTIVE_PER_KVARH, Term


def reactive(_: Fleet) -> Term:
    return Term(reactive_per_kvarh=REACTIVE_PER_KVARH)
