"""A car's current on its way to a new level, in small steps."""

import math

from sim_chargers.devices.car import CarSpec
from sim_chargers.devices.spec import Triple

SHORTEST_STEP_S = 1.0
SMALLEST_STEP_A = 0.5
STANDARD_FALL_S = 5.0  # IEC 61851-1 gives a car this long to follow a lower limit


class Ramp:
    __slots__ = ("_falling_since_s", "_level_a", "due_s", "overdue")

    def __init__(self) -> None:
        self._level_a = 0.0
        self._falling_since_s = math.inf
        self.due_s = math.inf  # the next step
        self.overdue = False  # still coming down, after the time that the standard allows

    def towards(self, goal_a: Triple, most_a: float, car: CarSpec, now_s: float) -> Triple:
        """What flows now. Only charging is ramped, and the car never takes more than `most_a`."""
        top_a, level_a = max(goal_a), min(self._level_a, most_a)
        rate = car.ramp_a_per_s if top_a > level_a else car.fall_a_per_s
        if top_a <= 0 or rate == math.inf:
            level_a = max(top_a, 0.0)
        elif now_s >= self.due_s or self.due_s == math.inf:
            step_s = max(SHORTEST_STEP_S, SMALLEST_STEP_A / rate)
            if self.due_s < math.inf:
                level_a = min(max(top_a, level_a - rate * step_s), level_a + rate * step_s)
            self.due_s = now_s + step_s
        self._level_a = level_a
        self._falling_since_s = min(self._falling_since_s, now_s) if 0 < top_a < level_a else math.inf
        self.overdue = now_s >= self._falling_since_s + STANDARD_FALL_S
        if level_a == top_a or top_a <= 0:
            self.due_s = math.inf
            return goal_a
        return goal_a[0] * level_a / top_a, goal_a[1] * level_a / top_a, goal_a[2] * level_a / top_a
