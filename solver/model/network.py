"""The limits that a fleet meets: exactly by AC flow, and as linear rows for repair and the relaxation."""

from typing import NamedTuple

import numpy as np

from solver.flow import Flow, solve
from solver.model.fleet import Fleet, Indices, Mask, Reals
from solver.model.limits import LIMITS

# Three rows follow the limits' own. They stand for no equipment, and are open until the search sets them.
CAP_ROW = -3  # the power of the cars that charge overnight
THRIFT_ROW = -2  # the power of all cars that can wait; it gives way where a car would fall short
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

    @staticmethod
    def of(per_kw: Reals, per_kvar: Reals) -> "Coupling":
        """From slopes [demand, row]."""
        demand, row = np.nonzero((per_kw != 0) | (per_kvar != 0))
        start = np.searchsorted(demand, np.arange(len(per_kw) + 1))
        return Coupling(start, row.copy(), per_kw[demand, row], per_kvar[demand, row])


class Network:
    """Every quantity is scaled to kW at the car that moves it most, so that all limits weigh alike.

    A row is a quantity that the fleet could push to its bound. In each slot, a plan holds the rows if
    `p_kw @ per_kw + q_kvar @ per_kvar <= room`. The slopes are fixed, and `room` takes up the error.
    """

    def __init__(self, fleet: Fleet) -> None:
        self._supply = supply = fleet.supply
        self._grid = supply.problem.grid
        self._limits = [limit for build in LIMITS if (limit := build(supply.problem))]
        demands, slots = fleet.present.shape
        # [slot, quantity], as are `idle_excess`, `unavoidable` and `allowed`.
        self._bound = np.concatenate(
            [np.empty((slots, 0)), *(x.bound + x.easing + np.zeros((slots, 1)) for x in self._limits)], axis=1
        )
        least = np.abs(self._bound).min(axis=0)
        per_kw, per_kvar = self._slopes(fleet.cars.reactive_kvar > 0, least)
        steepest = np.maximum(np.abs(per_kw), np.abs(per_kvar)).max(axis=0)
        self._scale = 1 / np.where(steepest > 0, steepest, 0.01 * least + 1e-3 * (least == 0))
        per_kw, per_kvar = per_kw * self._scale, per_kvar * self._scale

        self.other_kw = supply.idle.source_kw  # [slot]
        self.idle_excess = (
            self._measure(supply.idle, np.zeros((slots, demands))) - self._bound
        ) * self._scale
        # A bound of 0 is met exactly with no load, and rounding must not break it.
        self.idle_excess[np.abs(self.idle_excess) < 1e-9] = 0.0
        self.unavoidable = np.maximum(self.idle_excess, 0)
        grace = np.repeat([limit.grace for limit in self._limits], [len(x.bound) for x in self._limits])
        size = np.where(self._bound == 0, self.unavoidable, np.abs(self._bound) * self._scale)
        self.allowed = self.unavoidable + (self.unavoidable > 0) * grace * size + TOLERANCE_KW

        # Where currents simply add up, the slopes are the whole truth, and no flow need be solved.
        self._exact_per_kw = per_kw if _adds_up(fleet) else None

        cars = fleet.cars
        push = np.maximum(per_kw * cars.max_kw[:, None], -per_kw * cars.discharge_kw[:, None])
        push += (np.abs(per_kvar) + 0.5 * np.abs(per_kw)) * cars.reactive_kvar[:, None]
        # Slopes steepen as the voltage sags.
        reach = (1.5 if self._grid.has_impedance else 1.0) * fleet.present.T @ push
        self.quantity = np.flatnonzero(((self.idle_excess + reach > 0) & (steepest > 0)).any(axis=0))  # [row]

        self.thrifty = bool(fleet.solar.any() or fleet.problem.demand_charge_per_kw)
        searched = (fleet.capped, ~fleet.at_once & self.thrifty, np.ones(demands))
        # [demand, row], as is the next.
        self.per_kw = np.column_stack((per_kw[:, self.quantity], *searched))
        self.per_kvar = np.column_stack((per_kvar[:, self.quantity], np.zeros((demands, 3))))
        # [slot, row], with no car drawing.
        self.room = np.column_stack((-self.idle_excess[:, self.quantity], np.full((slots, 3), np.inf)))
        self.coupling = Coupling.of(self.per_kw, self.per_kvar)

    def excess(self, p_kw: Reals, q_kvar: Reals) -> Reals:
        """[member, slot, quantity], over the bound by AC flow, for powers [member, demand, slot]."""
        if self._exact_per_kw is not None:
            return np.asarray(self.idle_excess + p_kw.swapaxes(1, 2) @ self._exact_per_kw)
        excess = np.repeat(self.idle_excess[None], len(p_kw), axis=0)
        member, slot = np.nonzero(p_kw.any(axis=1) | q_kvar.any(axis=1))
        if len(slot) and self._limits:
            case_kw = p_kw[member, :, slot]
            flow = self._supply.flow(case_kw, q_kvar[member, :, slot], slot)
            excess[member, slot] = (self._measure(flow, case_kw) - self._bound[slot]) * self._scale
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

    def _measure(self, flow: Flow, p_kw: Reals, *, tangent: bool = False) -> Reals:
        measures = [limit.tangent if tangent and limit.tangent else limit.measure for limit in self._limits]
        values = [measure(flow, p_kw).reshape(len(p_kw), -1) for measure in measures]
        return np.concatenate([np.empty((len(p_kw), 0)), *values], axis=1)

    def _slopes(self, reactive: Mask, bound: Reals) -> tuple[Reals, Reals]:
        """[demand, quantity] per kW and per kvar, from one batch of flows on the unloaded grid."""
        # Cars that are wired alike share their flows.
        problem, kinds = self._supply.problem, dict[object, int]()
        boxed = {id_ for cabinet in problem.cabinets for id_ in cabinet.demands}
        kind = np.array(
            [
                kinds.setdefault((d.bus, d.phases, d.line_to_line, able, d.id in boxed and d.id), i)
                for i, (d, able) in enumerate(zip(problem.demands, reactive.tolist(), strict=True))
            ]
        )
        first = np.array(list(kinds.values()))
        placement, reactive = self._supply.placement[first], reactive[first]
        count, turned = len(first), 1j * placement[reactive]
        steps_kva = np.concatenate((placement, turned, -turned, 0 * placement[:1]))
        flow = solve(self._grid, steps_kva - self._grid.nominal_kva)
        steps_kw = np.zeros((len(steps_kva), len(kind)))
        steps_kw[np.arange(count), first] = 1.0
        values = self._measure(flow, steps_kw, tangent=True)
        slopes = np.zeros((2, count, len(bound)))
        slopes[0] = values[:count] - values[-1]
        slopes[1, reactive] = (values[count : count + len(turned)] - values[count + len(turned) : -1]) / 2
        # Rounding noise, and effects of the second order, must not tie a car to a row.
        noise = 1e-10 * (1 + bound) + 0.005 * np.abs(slopes).max(axis=(0, 1))
        slopes[np.abs(slopes) < noise] = 0.0
        per_kw, per_kvar = slopes[:, np.searchsorted(first, kind)]
        return per_kw, per_kvar


def _adds_up(fleet: Fleet) -> bool:
    """Whether voltages are fixed, all currents are in phase with them, and no limit compares phases."""
    grid, supply = fleet.supply.problem.grid, fleet.supply
    if grid.has_impedance or fleet.cars.reactive_kvar.any():
        return False
    if any(
        b.max_imbalance_a is not None or b.loads or b.shunt_s or any(b.capacitor_kvar) for b in grid.buses
    ):
        return False
    return not (grid.nominal_kva.imag.any() or supply.other_kva.imag.any() or supply.placement.imag.any())
