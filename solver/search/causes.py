"""Why a car falls short, in plain words."""

import numpy as np

from solver.model.network import CAP_ROW
from solver.search.population import Population
from solver.search.scoring import Scorer

_NOTICEABLE_KWH = 1e-3


def causes(scorer: Scorer, member: Population) -> dict[str, str]:
    fleet, network, cars = scorer.fleet, scorer.network, scorer.fleet.cars
    p_kw = member.p_kw[0]
    slack = (member.room[0] - network.used(p_kw, member.q_kvar[0]))[:, :CAP_ROW]
    shortfall_kwh = fleet.shortfall_kwh(p_kw)
    found = {}
    for d in np.flatnonzero(shortfall_kwh > _NOTICEABLE_KWH):
        demand = fleet.problem.demands[d]
        forgone_kwh = (cars.max_kw[d] - p_kw[d]) * cars.hours[d]  # [slot]
        rows = np.flatnonzero(network.per_kw[d, :CAP_ROW] > 0)
        if len(rows) and forgone_kwh.sum() > min(shortfall_kwh[d] / 2, 0.1):
            # In each slot the tightest row is to blame; overall, the one that withheld the most energy.
            tightest = rows[(slack[:, rows] / network.per_kw[d, rows]).argmin(axis=1)]
            row = int(np.bincount(tightest, forgone_kwh).argmax())
            broken = (network.room[:, row] < 0) & fleet.present[d]
            found[demand.id] = network.name(row) + (", which other load alone breaks" if broken.any() else "")
        elif demand.departure_s > fleet.problem.edges_s[-1]:
            found[demand.id] = "the end of the plan, which comes before it leaves"
        else:
            found[demand.id] = f"too short a stay at its {cars.max_kw[d]:.1f} kW"
    return found
