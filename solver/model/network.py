"""The limits that a fleet meets: exactly by AC flow, and as linear rows for repair and the relaxation."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solver.flow import Flow, solve
from solver.model.fleet import Fleet, Indices, Reals
from solver.model.limits import LIMITS

# Two rows follow those of the limits. They stand for no equipment, and are open unless the search sets them.
CAP_ROW = -2  # the power of the cars that charge overnight
TOTAL_ROW = -1  # the power of all cars

TOLERANCE_KW = 1e-6

# Kept free on a row once the AC flow has shown that it is not linear.
_PAD_KW = 0.01


class Coupling(NamedTuple):
    """The rows that each demand moves: its entries are those from `start[demand]` to `start[demand + 1]`."""

    start: Indices  # [demand + 1]
    row: Indices  # [entry]
    per_kw: Reals  # [entry]
    per_kvar: Reals  # [entry]


class Network:
    """Every quantity is scaled to kW at the car that moves it most, so that all limits weigh alike.

    A row is a quantity that the fleet could push to its bound. In each slot, a plan holds the rows if
    `p_kw @ per_kw + q_kvar @ per_kvar <= room`. The slopes are fixed, and `room` takes up the error.
    """

    def __init__(self, fleet: Fleet) -> None:
        problem = fleet.problem
        self._grid = problem.grid
        self._limits = [limit for build in LIMITS if (limit := build(problem))]
        demands, slots = fleet.present.shape
        shape = (len(self._grid.buses), 3)
        self._other_kva = np.broadcast_to(
            0j if problem.extra_kva is None else problem.extra_kva, (slots, *shape)
        )
        placement = np.zeros((demands, *shape), dtype=np.complex128)
        placement[np.arange(demands), fleet.bus] = fleet.shares
        # Real and imaginary parts side by side, so that placing the cars is one real matrix product.
        self._kva_per_kw = placement.reshape(demands, -1).view(np.float64)
        self._kva_per_kvar = (1j * placement).reshape(demands, -1).view(np.float64)

        self._bound = np.concatenate([[], *(limit.bound for limit in self._limits)])
        per_kw, per_kvar = self._slopes(placement, fleet.cars.reactive_kvar > 0)
        steepest = np.maximum(np.abs(per_kw), np.abs(per_kvar)).max(axis=0)
        self._scale = 1 / np.where(steepest > 0, steepest, 0.01 * np.abs(self._bound) + 1e-9)
        per_kw, per_kvar = per_kw * self._scale, per_kvar * self._scale

        idle = solve(self._grid, self._other_kva)
        self.other_kw = idle.source_kw  # [slot]
        # [slot, quantity], as are the next two.
        self.idle_excess = (self._measure(idle, np.zeros((slots, demands))) - self._bound) * self._scale
        self.unavoidable = np.maximum(self.idle_excess, 0)
        grace = np.concatenate([[], *(limit.grace * np.abs(limit.bound) for limit in self._limits)])
        self.allowed = self.unavoidable + (self.unavoidable > 0) * grace * self._scale + TOLERANCE_KW

        cars = fleet.cars
        push = np.maximum(per_kw * cars.max_kw[:, None], -per_kw * cars.discharge_kw[:, None])
        push += (np.abs(per_kvar) + 0.5 * np.abs(per_kw)) * cars.reactive_kvar[:, None]
        # Slopes steepen as the voltage sags.
        reach = (1.5 if self._grid.has_impedance else 1.0) * fleet.present.T @ push
        self.quantity = np.flatnonzero(((self.idle_excess + reach > 0) & (steepest > 0)).any(axis=0))  # [row]

        # [demand, row], as is the next.
        self.per_kw = np.column_stack((per_kw[:, self.quantity], fleet.capped, np.ones(demands)))
        self.per_kvar = np.column_stack((per_kvar[:, self.quantity], np.zeros((demands, 2))))
        # [slot, row], with no car drawing.
        self.room = np.column_stack((-self.idle_excess[:, self.quantity], np.full((slots, 2), np.inf)))
        demand, row = np.nonzero((self.per_kw != 0) | (self.per_kvar != 0))
        self.coupling = Coupling(
            np.searchsorted(demand, np.arange(demands + 1)),
            row.copy(),
            self.per_kw[demand, row],
            self.per_kvar[demand, row],
        )

    def excess(self, p_kw: Reals, q_kvar: Reals) -> Reals:
        """[member, slot, quantity], over the bound by AC flow, for powers [member, demand, slot]."""
        excess = np.repeat(self.idle_excess[None], len(p_kw), axis=0)
        member, slot = np.nonzero(p_kw.any(axis=1) | q_kvar.any(axis=1))
        if len(slot) and self._limits:
            case_kw = p_kw[member, :, slot]
            cars_kva = case_kw @ self._kva_per_kw
            if q_kvar.any():
                cars_kva += q_kvar[member, :, slot] @ self._kva_per_kvar
            kva = cars_kva.view(np.complex128).reshape(len(slot), -1, 3) + self._other_kva[slot]
            flow = solve(self._grid, kva, tolerance_pu=1e-7, max_sweeps=40)
            excess[member, slot] = (self._measure(flow, case_kw) - self._bound) * self._scale
        return excess

    def used(self, p_kw: Reals, q_kvar: Reals) -> Reals:
        """[..., slot, row], the left side of the rows, for powers [..., demand, slot]."""
        used = p_kw.swapaxes(-1, -2) @ self.per_kw
        return used + q_kvar.swapaxes(-1, -2) @ self.per_kvar if q_kvar.any() else used

    def calibrated(self, room: Reals, p_kw: Reals, q_kvar: Reals, excess: Reals) -> Reals:
        """`room` [member, slot, row], corrected for the rows to agree with the AC flow at these powers."""
        excess = excess[..., self.quantity]
        exact = self.used(p_kw, q_kvar)[..., :CAP_ROW] - excess
        pad = np.minimum(np.abs(exact - self.room[:, :CAP_ROW]), _PAD_KW)
        room = room.copy()
        # Powers that hold a limit must still fit its row, or repair would cut a sound plan.
        room[..., :CAP_ROW] = exact - np.where(excess > TOLERANCE_KW, pad, np.minimum(pad, -excess))
        return room

    def name(self, row: int) -> str:
        k = int(self.quantity[row])
        for limit in self._limits:
            if k < len(limit.bound):
                break
            k -= len(limit.bound)
        return limit.name(k)

    def _measure(self, flow: Flow, p_kw: Reals) -> Reals:
        values = [limit.measure(flow, p_kw).reshape(len(p_kw), -1) for limit in self._limits]
        return np.concatenate([np.empty((len(p_kw), 0)), *values], axis=1)

    def _slopes(self, placement: NDArray[np.complex128], reactive: NDArray[np.bool_]) -> tuple[Reals, Reals]:
        """[demand, quantity] per kW and per kvar, from one batch of flows on the unloaded grid."""
        demands = len(placement)
        own_kva = np.array([np.add(bus.load_kw, np.multiply(1j, bus.load_kvar)) for bus in self._grid.buses])
        turned = 1j * placement[reactive]
        steps_kva = np.concatenate((placement, turned, -turned, 0 * placement[:1]))
        values = self._measure(solve(self._grid, steps_kva - own_kva), np.eye(len(steps_kva), demands))
        slopes = np.zeros((2, demands, len(self._bound)))
        slopes[0] = values[:demands] - values[-1]
        absorbing, giving = np.split(values[demands:-1], 2)
        slopes[1, reactive] = (absorbing - giving) / 2
        # Rounding noise, and effects of the second order, must not tie a car to a row.
        noise = 1e-10 * (1 + np.abs(self._bound)) + 0.005 * np.abs(slopes).max(axis=(0, 1))
        slopes[np.abs(slopes) < noise] = 0.0
        return slopes[0], slopes[1]
