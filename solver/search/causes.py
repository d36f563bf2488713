"""Why a car falls short, and which limit binds, in plain words."""

import numpy as np

from solver.model.fleet import Fleet, Mask
from solver.model.network import CAP_ROW, Network
from solver.search.population import Population
from solver.search.scoring import Scorer

NOTICEABLE_KWH = 1e-3
FULL_KW = 0.1  # a row with less room than this is at its limit


def causes(scorer: Scorer, member: Population) -> dict[str, str]:
    fleet, network, cars = scorer.fleet, scorer.network, scorer.fleet.cars
    p_kw = member.p_kw[0]
    slack = (member.room[0] - network.used(p_kw, member.q_kvar[0]))[:, :CAP_ROW]
    shortfall_kwh = fleet.shortfall_kwh(p_kw)
    found = {}
    for d in np.flatnonzero((shortfall_kwh > NOTICEABLE_KWH) & ~fleet.expected):
        demand = fleet.problem.demands[d]
        forgone_kwh = (cars.top_kw[d] - p_kw[d]) * cars.hours[d]  # [slot]
        rows = np.flatnonzero(network.per_kw[d, :CAP_ROW] > 0)
        if len(rows) and forgone_kwh.sum() > min(shortfall_kwh[d] / 2, 0.1):
            # In each slot the tightest row is to blame; overall, the one that withheld the most energy.
            tightest = rows[(slack[:, rows] / network.per_kw[d, rows]).argmin(axis=1)]
            row = int(np.bincount(tightest, forgone_kwh).argmax())
            found[demand.id] = _named(network, row, fleet.present[d])
        else:
            found[demand.id] = stay_cause(fleet, int(d))
    return found


def stay_cause(fleet: Fleet, d: int) -> str:
    """For a car that falls short with no limit to blame."""
    if fleet.problem.demands[d].departure_s > fleet.problem.edges_s[-1]:
        return "the end of the plan, which comes before it leaves"
    cars = fleet.cars
    if (cars.top_kw[d] < cars.max_kw[d] - FULL_KW)[fleet.present[d]].any():
        return "the cap on its charger"
    return f"too short a stay at its {cars.max_kw[d]:.1f} kW"


def binding(scorer: Scorer, member: Population) -> str | None:
    """The limit that keeps the most energy from the slots that the cars would choose.

    If none does, one that the plan meets or breaks all the same, as when reactive power holds a voltage.
    """
    fleet, network, cars = scorer.fleet, scorer.network, scorer.fleet.cars
    p_kw = member.p_kw[0]
    slack = (member.room[0] - network.used(p_kw, member.q_kvar[0]))[:, :CAP_ROW]
    rows = np.flatnonzero((slack < cars.min_kw.max() + FULL_KW).any(axis=0))
    if not len(rows):
        return None
    short = fleet.shortfall_kwh(p_kw)[:, None] > NOTICEABLE_KWH
    wished_kw = np.where(short, cars.top_kw, scorer.wished_kw)
    forgone_kwh = (wished_kw - p_kw) * cars.hours * ~fleet.expected[:, None]
    demand, slot = np.nonzero(forgone_kwh > NOTICEABLE_KWH)
    slopes = network.per_kw[:, rows][demand]
    reach_kw = np.where(slopes > 0, slack[:, rows][slot] / np.maximum(slopes, 1e-12), np.inf)
    held = reach_kw.min(axis=1) < np.where(p_kw[demand, slot] == 0, cars.min_kw[demand], 0).clip(min=FULL_KW)
    if held.any():
        row = int(np.bincount(rows[reach_kw.argmin(axis=1)][held], forgone_kwh[demand, slot][held]).argmax())
    else:
        active = (p_kw != 0) | (member.q_kvar[0] != 0)
        met = np.where(active[~fleet.expected].any(axis=0)[:, None] | (slack < 0), slack, np.inf)
        # An export limit of 0 leaves no room on a site that is merely idle.
        met[(np.abs(network.room[:, :CAP_ROW]) < 1e-9) & ~(p_kw < 0).any(axis=0)[:, None]] = np.inf
        if met.min() >= FULL_KW:
            return None
        row = int(met.min(axis=0).argmin())
    return _named(network, row, np.asarray(fleet.present.any(axis=0)))


def _named(network: Network, row: int, slots: Mask) -> str:
    broken = (network.room[slots, row] < 0).any()
    return network.name(row) + (", which other load alone breaks" if broken else "")
