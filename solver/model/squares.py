"""Costs that are sums of squares of quantities in the AC flow, such as losses."""

from collections.abc import Callable, Sequence

import numpy as np

from solver.flow import Flow
from solver.model.fleet import Fleet, Reals


class Squares:
    """`slopes` [2 * demand, part] is how the parts move with each car's kW, and then with each car's kvar."""

    def __init__(self, fleet: Fleet, terms: Sequence[Callable[[Flow], Reals]]) -> None:
        self._supply, self._terms, self._slot_h = fleet.supply, terms, fleet.slot_h
        self._factor: float = 1.0
        self._idle = self._parts(fleet.supply.idle)
        cars, demands = fleet.cars, len(fleet.bus)
        steps = np.eye(2 * demands + 1, 2 * demands)
        usual_slot = np.argsort(fleet.supply.idle.source_kw)[len(self._slot_h) // 2]
        p_kw, q_kvar = np.hsplit(steps, 2)
        moved = self._parts(self._supply.flow(p_kw, q_kvar, np.full(len(steps), usual_slot)))
        self.slopes = moved[:-1] - moved[-1]
        self.slopes[demands:][cars.reactive_kvar == 0] = 0.0

        even_kw = np.minimum(cars.need_kwh / np.maximum(cars.hours.sum(axis=1), 1e-9), cars.max_kw)
        gradient = self.gradient(even_kw[:, None] * fleet.present, np.zeros(fleet.present.shape))
        own = 2 * (self.slopes[:demands] ** 2).sum(axis=1) * cars.max_kw
        # About the most that one more kWh can cost.
        self.steepest_per_kwh = float(np.abs(gradient).max() + own.max())

    def weigh(self, weight: float) -> None:
        """Multiply the cost by `weight` from now on."""
        self._factor *= weight**0.5
        self._idle, self.slopes = self._idle * weight**0.5, self.slopes * weight**0.5

    def by_slot(self, p_kw: Reals, q_kvar: Reals) -> Reals:
        """[member, slot], what the cars add, for powers [member, demand, slot]."""
        cost = np.zeros((len(p_kw), len(self._slot_h)))
        member, slot = np.nonzero(p_kw.any(axis=1) | q_kvar.any(axis=1))
        if len(slot):
            parts = self._parts(self._supply.flow(p_kw[member, :, slot], q_kvar[member, :, slot], slot))
            cost[member, slot] = np.vecdot(parts, parts) - np.vecdot(self._idle, self._idle)[slot]
        return np.asarray(cost * self._slot_h)

    def gradient(self, p_kw: Reals, q_kvar: Reals) -> Reals:
        """[2 * demand, slot], per kWh and per kvarh, at powers [demand, slot]."""
        parts = self._parts(self._supply.flow(p_kw.T, q_kvar.T, np.arange(len(self._slot_h))))
        return np.asarray(2 * self.slopes @ parts.T)

    def _parts(self, flow: Flow) -> Reals:
        return self._factor * np.concatenate([term(flow) for term in self._terms], axis=1)
