"""A plan, looked up by session and time."""

import bisect
import math
from typing import NamedTuple

import numpy as np

from solver.problem import Plan, Problem

SHORT_KWH = 0.05
SPARE_SUN = 1.5  # times what the cars need: a surplus that is expected to be enough, clouds and all


class Planned(NamedTuple):
    p_kw: float
    q_kvar: float
    short: bool  # the plan cannot fill it
    finish_s: float  # the end of its last slot of charging


class Timetable:
    def __init__(self, plan: Plan, problem: Problem | None = None) -> None:
        """`problem` is the one that it answers, if that is known."""
        self.plan, self.problem = plan, problem
        self._edges_s: list[float] = plan.edges_s.tolist()
        self.rows = {session_id: row for row, session_id in enumerate(plan.ids)}
        self._finishes_s = (
            np.where(plan.p_kw > 0, plan.edges_s[1:], -math.inf).max(axis=1, initial=-math.inf).tolist()
        )
        self.other_kw = np.zeros(len(plan.edges_s) - 1)  # [slot], as the planner expected it
        if problem is not None:
            extra_kw = 0.0 if problem.extra_kva is None else problem.extra_kva.real.sum(axis=(1, 2))
            self.other_kw += extra_kw + problem.grid.nominal_kva.real.sum()
        spare_kw = np.maximum(-self.other_kw, 0) - SPARE_SUN * plan.p_kw.sum(axis=0)
        self.sun_to_spare = bool(spare_kw @ np.diff(plan.edges_s) > 0)
        # Otherwise reactive power is only a means to hold the voltage band, which the guard does by itself.
        weights = problem.weights if problem else None
        self._sets_reactive = weights is None or bool(
            weights.voltage_deviation_per_h or weights.unbalance_per_h or weights.losses_per_kwh
        )

    def next_edge_s(self, now_s: float) -> float:
        after = bisect.bisect_right(self._edges_s, now_s)
        return self._edges_s[after] if after < len(self._edges_s) else math.inf

    def bought_kw(self, now_s: float) -> float:
        """What the plan means the cars to take from the grid now, beyond the site's surplus."""
        slot = min(self._slot(now_s), len(self.other_kw) - 1)
        return max(float(self.plan.p_kw[:, slot].sum() + min(self.other_kw[slot], 0)), 0.0)

    def at(self, session_id: str, now_s: float) -> Planned | None:
        row, slot, plan = self.rows.get(session_id), self._slot(now_s), self.plan
        if row is None or slot >= len(self.other_kw):
            return None
        q_kvar = plan.q_kvar.item(row, slot) * self._sets_reactive
        return Planned(
            plan.p_kw.item(row, slot), q_kvar, plan.shortfall_kwh.item(row) > SHORT_KWH, self._finishes_s[row]
        )

    def _slot(self, now_s: float) -> int:
        return max(bisect.bisect_right(self._edges_s, now_s) - 1, 0)
