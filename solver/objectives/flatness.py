"""The site's power should stay near its mean: cars fill valleys, and those that may discharge shave peaks."""

import numpy as np

from solver.model.fleet import Fleet
from solver.objectives.term import Term


def flatness(fleet: Fleet) -> Term:
    per_kw = fleet.problem.weights.flatness_per_h**0.5
    if not per_kw:
        return Term()
    mean_kw = (fleet.supply.idle.source_kw @ fleet.slot_h + fleet.cars.need_kwh.sum()) / fleet.edges_h[-1]
    return Term(squares=lambda flow: np.asarray(per_kw * (flow.source_kw - mean_kw)[:, None]))
