"""Tries powers on the grid, many cases at once. A case is one slot of one candidate.

Unlike `FleetSupply`, this keeps every bus, since the papers sum over them and move taps and generators.
"""

import numpy as np
from scipy import sparse

from solver.flow import Flow, solve
from solver.grid import Phasors
from solver.model.fleet import Fleet, Indices, Reals
from solver.model.limits import LIMITS

_TOLERANCE_PU = 1e-7
_NOISE = 1e-9
_GRACE = 1.01  # any load stirs every phase a little


class GridProbe:
    def __init__(self, fleet: Fleet, max_sweeps: int = 40) -> None:
        """Only a case close to voltage collapse needs more sweeps, and a search gains nothing from those."""
        problem = fleet.problem
        self.grid, self._max_sweeps = problem.grid, max_sweeps
        demands, slots = fleet.present.shape
        shape = (slots, len(self.grid.buses), 3)
        self._other_kva = np.broadcast_to(0j if problem.extra_kva is None else problem.extra_kva, shape)
        nodes = (3 * fleet.bus[:, None] + np.arange(3)).ravel()
        self._placement = sparse.csr_array(
            (fleet.shares.ravel(), (nodes, np.repeat(np.arange(demands), 3))), shape=(3 * shape[1], demands)
        )
        self._limits = [limit for build in LIMITS if (limit := build(problem))]
        bounds = (limit.bound + limit.easing + np.zeros((slots, 1)) for limit in self._limits)
        bound = np.concatenate([np.empty((slots, 0)), *bounds], axis=1)  # [slot, quantity]
        size = np.maximum(np.abs(bound).min(axis=0), 1.0)
        self._bound, self._per_unit = bound + _NOISE * size, 1 / size
        self.slots: Indices = np.arange(slots)
        self._idle_kw = np.zeros((slots, demands))
        self.idle = self.flow(self.slots, self._idle_kw)  # one case for each slot
        # [slot, quantity], what other load alone causes.
        self._unavoidable = _GRACE * self.excess(self.slots, self.idle, self._idle_kw)

    def remedy(self, added_kva: Phasors) -> None:
        """Count as avoidable what `added_kva` [slot or 1, bus, phase] would avoid."""
        excess = self.excess(self.slots, self.flow(self.slots, self._idle_kw, added_kva), self._idle_kw)
        self._unavoidable = np.minimum(self._unavoidable, _GRACE * excess)

    def flow(
        self,
        slot: Indices | int,
        kva: Reals | Phasors,
        added_kva: Phasors | None = None,
        taps: Reals | None = None,
    ) -> Flow:
        """For cars' `kva` [case, demand], `added_kva` [case, bus, phase] and `taps` [case, transformer]."""
        cars_kva = np.asarray(self._placement @ kva.T).T.reshape(len(kva), -1, 3)
        load_kva = np.add(cars_kva, self._other_kva[slot], order="C")
        if added_kva is not None:
            load_kva += added_kva
        positions = None if taps is None else taps[:, :, None]
        return solve(
            self.grid, load_kva, taps=positions, tolerance_pu=_TOLERANCE_PU, max_sweeps=self._max_sweeps
        )

    def excess(self, slot: Indices | int, flow: Flow, p_kw: Reals) -> Reals:
        """[case, quantity], by how much each of the site's limits is broken, as a share of it; else 0."""
        values = [limit.measure(flow, p_kw).reshape(len(p_kw), -1) for limit in self._limits]
        excess = np.concatenate([np.empty((len(p_kw), 0)), *values], axis=1)
        excess -= self._bound[slot]
        excess *= self._per_unit
        return np.asarray(np.maximum(excess, 0, out=excess))

    def avoidable(self, slot: Indices | int, flow: Flow, p_kw: Reals) -> Reals:
        """Like `excess`, less what there would be with no car."""
        excess = self.excess(slot, flow, p_kw)
        return np.maximum(excess - self._unavoidable[slot], 0) if self._unavoidable.any() else excess
