"""The grid with its other load, and where the cars draw from it."""

import numpy as np
from numpy.typing import NDArray

from solver.flow import Flow, solve
from solver.model.reduction import reduced
from solver.phases import phase_shares
from solver.problem import Problem
from solver.sweep import Reals


class FleetSupply:
    """Bus indices here, and in the flows that it gives, are those of its own, reduced `problem`."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem = reduced(problem)
        grid, demands = problem.grid, len(problem.demands)
        shape = (len(grid.buses), 3)
        extra_kva = 0j if problem.extra_kva is None else problem.extra_kva
        self.other_kva = np.broadcast_to(extra_kva, (len(problem.edges_s) - 1, *shape))  # [slot, bus, phase]
        self.placement = np.zeros((demands, *shape), dtype=np.complex128)  # [demand, bus, phase], per kW
        wirings = [(demand.phases, demand.line_to_line) for demand in problem.demands]
        shares = {wiring: phase_shares(*wiring) for wiring in set(wirings)}
        buses = [grid.index[demand.bus] for demand in problem.demands]
        self.placement[np.arange(demands), buses] = [shares[wiring] for wiring in wirings]
        # Where all phases draw alike, one stands for the three.
        alike = all((kva == kva[..., :1]).all() for kva in (self.placement, self.other_kva))
        placed, self._other_kva = (kva[..., : 1 if alike else 3] for kva in (self.placement, self.other_kva))
        # Real and imaginary parts side by side, so that placing the cars is one real matrix product.
        self._kva_per_kw = np.ascontiguousarray(placed).reshape(demands, -1).view(np.float64)
        self._kva_per_kvar = (1j * placed).reshape(demands, -1).view(np.float64)
        self.idle = solve(grid, self._other_kva)  # a case for each slot

    def flow(self, p_kw: Reals, q_kvar: Reals, slot: NDArray[np.int64]) -> Flow:
        """For powers [case, demand], each case with the other load of its `slot`."""
        cars_kva = p_kw @ self._kva_per_kw
        if q_kvar.any():
            cars_kva += q_kvar @ self._kva_per_kvar
        other_kva = self._other_kva[slot]
        kva = cars_kva.view(np.complex128).reshape(other_kva.shape) + other_kva
        return solve(self.problem.grid, kva, tolerance_pu=1e-7, max_sweeps=40)

    def served(self) -> NDArray[np.bool_]:
        """[bus], whether it has a load or a car."""
        loaded = (self.problem.grid.nominal_kva != 0) | self.other_kva.any(axis=0)
        return np.asarray((loaded | self.placement.any(axis=0)).any(axis=1))
