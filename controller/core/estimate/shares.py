"""How a car's current is spread over its charger's terminals."""

import math

from controller.core.estimate.car import CarEstimator
from controller.core.estimate.draw import SAME_A
from controller.core.estimate.values import IDLE_A
from ocpp_gateway.events import Terminals

Shares = tuple[float, float, float]


class PhaseShares:
    """Of its largest current, what each terminal carries: at least, and at most."""

    def __init__(self) -> None:
        self.present: tuple[Shares, Shares] = ((1.0, 0.0, 0.0), (1.0, 1.0, 1.0))
        self.former, self.changed_s = self.present, -math.inf

    def update(
        self, car: CarEstimator, currents_a: Terminals, drawn_a: float | None, rated_a: float, now_s: float
    ) -> None:
        used = [float(t < (car.phases or car.terminals)) for t in range(3)]
        least, most = used.copy() if car.phases or drawn_a is None else [1.0, 0.0, 0.0], used
        for t, current_a in enumerate(currents_a if drawn_a and abs(drawn_a) >= 3 * IDLE_A else ()):
            share = None if current_a is None else abs(current_a / (drawn_a or 1.0))
            least[t] = share or 0.0
            most[t] = most[t] if share is None else share
        pairs = zip((*least, *most), (*self.present[0], *self.present[1]), strict=True)
        if any(abs(new - old) * abs(drawn_a or rated_a) >= SAME_A for new, old in pairs):
            self.former, self.changed_s = self.present, now_s
            self.present = ((least[0], least[1], least[2]), (most[0], most[1], most[2]))

    def beyond_a(self, currents_a: Terminals, low_a: float, high_a: float) -> Shares:
        """By how much each terminal's current lies outside its share of this range."""
        one, two, three = (
            0.0 if a is None else a - min(max(a, min(low_a * x, low_a * y)), max(high_a * x, high_a * y))
            for a, x, y in zip(currents_a, *self.present, strict=True)
        )
        return one, two, three
