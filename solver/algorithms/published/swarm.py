"""Particle swarm optimisation in a box, as three of the papers use it."""

from collections.abc import Callable

import numpy as np

from solver.model.fleet import Indices, Reals

Cost = Callable[[Reals], Reals]  # from positions [member, dimension] to [member]; the lowest is the best


class Swarm:
    def __init__(
        self, cost: Cost, position: Reals, low: Reals | float, high: Reals | float, rng: np.random.Generator
    ) -> None:
        self._cost, self._low, self._high, self._rng = cost, low, high, rng
        self.position, self.value = position, cost(position)
        self._velocity = np.zeros_like(position)
        self._own_best, self._own_value = position.copy(), self.value.copy()

    @property
    def best(self) -> Reals:
        return np.asarray(self._own_best[self._own_value.argmin()])

    @property
    def best_value(self) -> float:
        return float(self._own_value.min())

    def fly(self, inertia: float, own_pull: float, social_pull: float) -> None:
        own, social = self._rng.random((2, *self.position.shape))
        velocity = (
            inertia * self._velocity
            + own_pull * own * (self._own_best - self.position)
            + social_pull * social * (self.best - self.position)
        )
        self._velocity = np.clip(velocity, self._low - self._high, self._high - self._low)
        position = np.clip(self.position + self._velocity, self._low, self._high)
        self.move(np.arange(len(position)), position, self._cost(position))

    def move(self, members: Indices, position: Reals, value: Reals) -> None:
        self.position[members], self.value[members] = position, value
        better = self.value < self._own_value
        self._own_best[better], self._own_value[better] = self.position[better], self.value[better]
