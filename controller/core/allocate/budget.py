"""What the connectors take whatever they are told, and the load that some currents add to that."""

from collections.abc import Sequence

import numpy as np

from controller.core.estimate.values import Estimate, Reals
from controller.core.leases import Setpoint


class Budget:
    """A car that is out of reach, or does not obey, comes off the top. Arrays are as in `Estimate`."""

    def __init__(self, estimate: Estimate) -> None:
        self._estimate, self._count = estimate, len(estimate.connectors)
        responsive = estimate.spread([c.responsive for c in estimate.connectors])
        low_a, high_a = (each_a * ~responsive for each_a in estimate.reserved_a())
        for i, c in enumerate(estimate.connectors):
            if c.stuck_a:
                high_a[i] = max(high_a[i], c.stuck_a)
        self.fixed = estimate.worst(low_a, high_a)  # [constraint]
        self.paid_a = np.maximum(high_a[: self._count], 0)  # [connector]: what that already allows for
        self.flowing_a = estimate.flowing_a() * responsive  # [variable]

    def load(self, currents_a: Reals) -> Reals:
        """[constraint]. A car's active current helps only as far as it is seen to flow: it may take less."""
        count, more_a = self._count, currents_a.copy()
        more_a[:count] -= np.clip(currents_a[:count], 0, self.paid_a)
        sure_a = np.clip(self.flowing_a, np.minimum(more_a, 0), np.maximum(more_a, 0))
        sure_a[count:] = more_a[count:]
        return self.fixed + self._estimate.worst(np.minimum(sure_a, more_a), np.maximum(sure_a, more_a))

    def load_under(self, setpoints: Sequence[Setpoint]) -> Reals:
        return self.load(self._estimate.drawn_under(setpoints))

    def help(self) -> Reals:
        """[constraint]: the room that the present currents make for others."""
        estimate, count = self._estimate, self._count
        charging = np.maximum(self.flowing_a[:count], 0) @ estimate.harm[:count]
        return charging - self.flowing_a @ estimate.per_a

    def ceiling(self) -> Reals:
        """[constraint]: the most that may be added. Where it is negative, help is owed before any room."""
        relief, room = self._estimate.relief, self._estimate.room
        return np.where(relief < 0, np.minimum(relief - self.fixed, 0), np.maximum(room, 0) - self.fixed)
