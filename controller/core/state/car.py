"""What a plugged-in car has shown of itself: the phases that it uses, and how much it takes."""

import math

from ocpp_gateway.events import Terminals

IDLE_A = 1.0  # below this a car is not charging
UNUSED_A = 2.0  # this far below its limit, a car is holding back by itself
SPARE_A = 1.5  # left above such a car, so that it can show when it wants more
START_GRACE_S = 45.0
PHASES_STEADY_S = 20.0  # some cars start on one phase and add the others
RETRY_IDLE_S = (900.0, 7200.0)


class Car:
    def __init__(self, terminals: int, phase_count: int | None = None) -> None:
        self.terminals = terminals
        self.phase_count = 1 if terminals == 1 else phase_count
        self.appetite_a = math.inf
        self.idle = False
        self.stuck_a = 0.0  # what it goes on drawing, whatever its limit
        self.stuck_since_s = -math.inf
        self.excess_a = 0.0  # a little over its limit, as meters and cars are
        self.has_drawn = False
        self.switched_s = -math.inf  # when its limit last went to or from zero
        self.refused_discharge_s = -math.inf
        self.could_give_s = -math.inf  # until when it was fit to discharge
        self._fewer_phases: tuple[int, float] | None = None
        self._retry_s = math.inf
        self._retry_after_s = RETRY_IDLE_S[0]

    @property
    def used(self) -> int:
        """How many terminals, counting from the first, may carry current."""
        return self.phase_count or self.terminals

    def see_phases(self, currents_a: Terminals, now_s: float) -> None:
        largest_a = max((abs(current_a) for current_a in currents_a if current_a is not None), default=0.0)
        if largest_a < 3 * IDLE_A:
            return
        possible = [current_a is None or abs(current_a) >= IDLE_A for current_a in currents_a]
        count = max((t + 1 for t in range(self.terminals) if possible[t]), default=self.terminals)
        if count >= self.used:
            self._fewer_phases = None
            if currents_a[count - 1] is not None:
                self.phase_count = count
        elif self._fewer_phases is None or self._fewer_phases[0] != count:
            self._fewer_phases = (count, now_s)
        elif now_s - self._fewer_phases[1] >= PHASES_STEADY_S:
            self.phase_count = count

    def see_draw(self, drawn_a: float, lowest_limit_a: float, highest_limit_a: float, now_s: float) -> None:
        """The limits are the range of those that the car could have been following."""
        self._see_obedience(drawn_a, max(highest_limit_a, 0.0), now_s)
        if abs(drawn_a) >= IDLE_A:
            self.has_drawn = True
        if drawn_a >= IDLE_A and (self.idle or drawn_a > self.appetite_a - SPARE_A / 2):
            self.idle, self.appetite_a, self._retry_after_s = False, math.inf, RETRY_IDLE_S[0]
        if now_s - self.switched_s < START_GRACE_S:
            return
        if highest_limit_a < 0 and drawn_a > -IDLE_A:
            self.refused_discharge_s = now_s
        elif lowest_limit_a > 0 and drawn_a < IDLE_A:
            if not self.idle:
                self.idle, self._retry_s = True, now_s + self._retry_after_s
        elif IDLE_A <= drawn_a < lowest_limit_a - UNUSED_A:
            self.appetite_a = drawn_a + SPARE_A

    def retry_if_due(self, now_s: float) -> None:
        """An idle car may be asleep, or want more than the minimum: now and then offer it everything."""
        if self.idle and now_s >= self._retry_s:
            self.idle, self.appetite_a, self.switched_s = False, math.inf, now_s
            self._retry_after_s = min(2 * self._retry_after_s, RETRY_IDLE_S[1])

    def _see_obedience(self, drawn_a: float, limit_a: float, now_s: float) -> None:
        over_a = drawn_a - limit_a
        if over_a > max(IDLE_A, 0.1 * limit_a):
            self.stuck_since_s = self.stuck_since_s if self.stuck_a else now_s
            self.stuck_a, self.excess_a = drawn_a, 0.0
            return
        self.excess_a = max(over_a, 0.0) if limit_a else 0.0
        if drawn_a < self.stuck_a - IDLE_A:
            self.stuck_a = 0.0
