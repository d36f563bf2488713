"""What a connector is drawing, as far as that can be known between its readings."""

import math

from ocpp_gateway.events import UNREPORTED, Terminals


class Draw:
    """Follows one signed current, active or reactive, through readings and changes of its limit.

    `low_a`, `high_a` and `goal_a` hold one value per terminal: the bounds on what flows now, and where it
    is heading. They explain a meter's reading. `unshown_a` is wider, and is what must stay budgeted: the
    last reading, and everything that the connector has been allowed since.
    """

    def __init__(self, terminals: int, response_s: float) -> None:
        self.terminals = terminals
        self.response_s = response_s
        self.limit_a = 0.0
        self.measured_a: Terminals = UNREPORTED
        self.measured_s = -math.inf
        self.drawn_a: float | None = None  # the largest of `measured_a`, if that covers every terminal in use
        self.low_a = [0.0] * terminals
        self.high_a = [0.0] * terminals
        self.goal_a = [0.0] * terminals
        self.unshown_a = (0.0, 0.0)
        self.settled_s = -math.inf  # when the car should have followed the last change
        self._settling = False
        self._earlier: list[tuple[float, float]] = []  # limits that the car may still follow, and until when

    @property
    def lowest_limit_a(self) -> float:
        return min([self.limit_a, *(limit_a for limit_a, _ in self._earlier)])

    @property
    def highest_limit_a(self) -> float:
        return max([self.limit_a, *(limit_a for limit_a, _ in self._earlier)])

    @property
    def due_s(self) -> float:
        return self.settled_s if self._settling else math.inf

    def limit(self, limit_a: float, used: int, stuck_a: float = 0.0) -> None:
        """A new limit is on its way to a car that uses the first `used` terminals."""
        if limit_a == self.limit_a:
            return
        for t in range(used):
            goal_a = self.goal_a[t]
            if 0 <= limit_a < self.limit_a and goal_a >= 0:
                goal_a = min(goal_a, max(limit_a, stuck_a))
            else:
                goal_a = max(limit_a, min(goal_a, stuck_a)) if stuck_a else limit_a
            self.goal_a[t] = goal_a
            self.low_a[t] = min(self.low_a[t], goal_a)
            self.high_a[t] = max(self.high_a[t], goal_a)
        if (self.limit_a, math.inf) not in self._earlier:
            self._earlier.append((self.limit_a, math.inf))
        self.limit_a = limit_a
        self.settled_s = math.inf
        self._settling = True

    def confirm(self, now_s: float) -> None:
        """No limit but the last can be in force."""
        if self.settled_s == math.inf:
            self.settled_s = now_s + self.response_s
            self._earlier = [(limit_a, min(until_s, self.settled_s)) for limit_a, until_s in self._earlier]

    def allow(self, low_a: float, high_a: float) -> None:
        self.unshown_a = (min(self.unshown_a[0], low_a), max(self.unshown_a[1], high_a))

    def advance(self, now_s: float) -> None:
        if self._earlier:
            self._earlier = [(limit_a, until_s) for limit_a, until_s in self._earlier if until_s > now_s]
        if self._settling and now_s >= self.settled_s:
            self._settling = False
            for t, goal_a in enumerate(self.goal_a):
                # A car can take less than it is offered, so only the far end of the range closes in.
                least_a, most_a = min(goal_a, 0.0), max(goal_a, 0.0)
                self.low_a[t] = min(max(self.low_a[t], least_a), most_a)
                self.high_a[t] = max(min(self.high_a[t], most_a), least_a)

    def measure(self, currents_a: Terminals, used: int, now_s: float) -> None:
        self.advance(now_s)
        following = bool(self._earlier)
        # A slow car may have yet to pass through limits that have since been replaced.
        passing_a = [limit_a for limit_a, _ in self._earlier[1:]]
        self.measured_a, self.measured_s = currents_a, now_s
        for t in range(self.terminals):
            current_a = currents_a[t]
            if current_a is None:
                self._unknown(t, self.limit_a if t < used else 0.0)
            elif following:
                ahead_a = [current_a, self.goal_a[t], *(passing_a if t < used else ())]
                self.low_a[t], self.high_a[t] = min(ahead_a), max(ahead_a)
            else:
                self.low_a[t] = self.high_a[t] = self.goal_a[t] = current_a
        known_a = [current_a for current_a in currents_a[: self.terminals] if current_a is not None]
        largest_a = max(known_a, key=abs, default=0.0)
        self.drawn_a = None if None in currents_a[:used] else largest_a
        if self.drawn_a is None:
            self.allow(min(largest_a, 0.0), max(largest_a, 0.0))
        else:
            self.unshown_a = (min([largest_a, *passing_a]), max([largest_a, *passing_a]))

    def forget(self, used: int) -> None:
        """The last reading is too old to go by."""
        self.measured_a, self.measured_s, self.drawn_a = UNREPORTED, -math.inf, None
        self.allow(0.0, 0.0)
        for t in range(self.terminals):
            self._unknown(t, self.limit_a if t < used else 0.0)

    def _unknown(self, terminal: int, limit_a: float) -> None:
        self.goal_a[terminal] = limit_a
        earlier_a = [earlier_a for earlier_a, _ in self._earlier] if limit_a or self._settling else []
        self.low_a[terminal] = min([0.0, limit_a, *earlier_a])
        self.high_a[terminal] = max([0.0, limit_a, *earlier_a])
