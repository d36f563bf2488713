"""The objective of Bañol Arias et al. (eqs. 1 to 4), slot by slot, and the dispatch of generators."""

import numpy as np

from solver.advice import Advice
from solver.algorithms.published.probe import GridProbe
from solver.grid import Phasors
from solver.model.fleet import Fleet, Indices, Reals

GENERATION_PER_KWH = 0.04
# The paper prints no kappa. This one gives both of the rewards that its Table 4 lists for uncoordinated
# charging. The reward halves with each hour from the start of the plan.
FIRST_HOUR_REWARD_PER_KWH = 0.001 * 2**12
# Nor does it print its penalty factors. A square alone would let a reward buy a slight violation.
_PER_SQUARED_EXCESS = 1e7
_PER_BROKEN_SLOT = 100.0
_SETPOINTS = np.linspace(0, 1, 21)  # tried by the line search, as shares of a generator's rating


class OperatingCost:
    """A generator that follows no profile is dispatched. `output` [slot, generator] is a share of 1."""

    def __init__(self, fleet: Fleet) -> None:
        self.fleet, self.probe = fleet, GridProbe(fleet)
        grid = fleet.problem.grid
        rated_kva: dict[int, Phasors] = {}
        for bus, load in grid.live_loads():
            if load.kva.real < 0 and load.profile is None:
                rated_kva[bus] = rated_kva.get(bus, 0) - load.nominal_kva(grid.base_v[bus])
        self._buses = list(rated_kva)
        self._rated_kva = np.array(list(rated_kva.values()), dtype=np.complex128).reshape(-1, 3)
        self._rated_kw = self._rated_kva.real.sum(axis=1)
        self.output = np.ones((len(fleet.slot_h), len(self._buses)))
        halved = FIRST_HOUR_REWARD_PER_KWH * 0.5 ** fleet.edges_h[:-1]
        self.reward_per_kwh = np.outer(fleet.at_once | fleet.priority, halved)  # [demand, slot]
        self.probe.remedy(self.withheld_kva(0 * self.output))

    def withheld_kva(self, output: Reals) -> Phasors:
        """[case, bus, phase], the load that brings the generators down to `output` [case, generator]."""
        kva = np.zeros((len(output), *self.probe.grid.present.shape), dtype=np.complex128)
        kva[:, self._buses] = (1 - output)[:, :, None] * self._rated_kva
        return kva

    def parts(self, slot: Indices, p_kw: Reals, output: Reals) -> tuple[Reals, Reals, Reals]:
        """Energy, reward and penalty [case], for `p_kw` [case, demand] and `output` [case, generator]."""
        fleet = self.fleet
        flow = self.probe.flow(slot, p_kw, self.withheld_kva(output) if self._buses else None)
        per_h = fleet.problem.price[slot] * flow.source_kw + GENERATION_PER_KWH * output @ self._rated_kw
        reward = np.vecdot(p_kw, (self.reward_per_kwh * fleet.cars.hours).T[slot])
        excess = self.probe.avoidable(slot, flow, p_kw)
        squared = np.vecdot(excess, excess)
        return (
            per_h * fleet.slot_h[slot],
            reward,
            _PER_SQUARED_EXCESS * squared + _PER_BROKEN_SLOT * (squared > 0),
        )

    def total(self, slot: Indices, p_kw: Reals, output: Reals | None = None) -> Reals:
        energy, reward, penalty = self.parts(slot, p_kw, self.output[slot] if output is None else output)
        return energy - reward + penalty

    def dispatch(self, p_kw: Reals) -> Indices:
        """Set `output` for `p_kw` [demand, slot], a generator at a time. Gives the slots that changed."""
        before = self.output.copy()
        for generator in range(len(self._buses)):
            for slot in range(len(self.output)):
                tried = np.tile(self.output[slot], (len(_SETPOINTS), 1))
                tried[:, generator] = _SETPOINTS
                cost = self.total(np.full(len(tried), slot), np.tile(p_kw[:, slot], (len(tried), 1)), tried)
                self.output[slot] = tried[cost.argmin()]
        return np.flatnonzero((self.output != before).any(axis=1))

    def advice(self) -> Advice:
        buses, setpoints_kw = self.probe.grid.buses, self.output * self._rated_kw
        return Advice(generation_kw={buses[bus].id: setpoints_kw[:, g] for g, bus in enumerate(self._buses)})
