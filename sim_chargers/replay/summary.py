"""What a run came to, all from the simulated feeder and cars."""

from dataclasses import dataclass

import numpy as np

from controller.files.prices import Prices
from sim_chargers.world.world import World


@dataclass(frozen=True, slots=True)
class ReplaySummary:
    sessions: int
    energy_requested_kwh: float
    energy_delivered_kwh: float
    discharged_kwh: float
    cost: float  # of what the chargers drew, less what they gave
    peak_kw: float
    v_min_pu: float
    unbalance_max_pct: float
    over_limit_s: float
    avoidable_over_limit_s: float


def summarise(world: World, prices: Prices, sessions: int, requested_kwh: float) -> ReplaySummary:
    from_s, power_kw = np.array(world.charging_kw).T
    edges_s = np.append(from_s, world.now_s)
    lasting = np.diff(edges_s) > 0
    edges_s = np.append(from_s[lasting], world.now_s)
    cost = (
        float((power_kw[lasting] * np.diff(edges_s) / 3600) @ prices.mean(edges_s)) if lasting.any() else 0.0
    )
    judge = world.judge
    return ReplaySummary(
        sessions=sessions,
        energy_requested_kwh=round(requested_kwh, 3),
        energy_delivered_kwh=round(sum(visit.delivered_kwh for visit in world.visits), 3),
        discharged_kwh=round(sum(visit.discharged_kwh for visit in world.visits), 3),
        cost=round(cost, 4),
        peak_kw=round(judge.peak_kw, 3),
        v_min_pu=round(judge.v_min_pu, 5),
        unbalance_max_pct=round(judge.unbalance_max_pct, 3),
        over_limit_s=round(judge.over_limit_s, 3),
        avoidable_over_limit_s=round(float(judge.avoidable_over_limit_s), 3),
    )
