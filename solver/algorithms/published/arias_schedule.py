"""A schedule of charging slots, with the exact cost of each of its neighbours (section 3.1.3)."""

from typing import NamedTuple

import numpy as np

from solver.algorithms.published.arias_cost import OperatingCost
from solver.model.fleet import Indices, Mask, Reals


class SlotShift(NamedTuple):
    gain: float
    car: int
    source: int
    target: int


class Schedule:
    """Slots are priced apart, so a move costs the sum of two switches, and spoils only two columns."""

    def __init__(self, cost: OperatingCost, on: Mask) -> None:
        self._cost, self.on = cost, on  # [demand, slot]
        fleet = cost.fleet
        # A move keeps a car's energy, so it is between slots of one length that the car is there for.
        whole = np.isclose(fleet.cars.hours, fleet.slot_h)
        length = fleet.slot_h.round(9)
        self._alike = [whole & (length == each) for each in np.unique(length) if (length == each).sum() > 1]
        self._slot_cost = np.zeros(on.shape[1])
        self._switch_cost = np.full(on.shape, np.inf)
        cost.dispatch(self.p_kw)
        self._price(cost.probe.slots)

    @property
    def p_kw(self) -> Reals:
        return self.on * self._cost.fleet.cars.max_kw[:, None]

    @property
    def value(self) -> float:
        return float(self._slot_cost.sum())

    def best_move(self, forbidden: Mask | None = None) -> SlotShift | None:
        """`forbidden` [demand, slot] may not be switched."""
        switch_cost = (
            self._switch_cost if forbidden is None else np.where(forbidden, np.inf, self._switch_cost)
        )
        moves = []
        for alike in self._alike:
            stop = np.where(alike & self.on, switch_cost, np.inf)
            start = np.where(alike & ~self.on, switch_cost, np.inf)
            change = stop.min(axis=1) + start.min(axis=1)
            car = int(change.argmin())
            if np.isfinite(change[car]):
                moves.append(
                    SlotShift(-float(change[car]), car, int(stop[car].argmin()), int(start[car].argmin()))
                )
        return max(moves, default=None)

    def make(self, move: SlotShift) -> None:
        self.on[move.car, move.source], self.on[move.car, move.target] = False, True
        self._price(np.array([move.source, move.target]))

    def redispatch(self) -> None:
        self._price(self._cost.dispatch(self.p_kw))

    def _price(self, slots: Indices) -> None:
        fleet = self._cost.fleet
        for slot in slots:
            cars = np.flatnonzero(fleet.present[:, slot])
            on = np.tile(self.on[:, slot], (len(cars) + 1, 1))
            on[np.arange(len(cars)), cars] ^= True
            cost = self._cost.total(np.full(len(on), slot), on * fleet.cars.max_kw)
            self._slot_cost[slot], self._switch_cost[cars, slot] = cost[-1], cost[:-1] - cost[-1]
