"""The first answer to an overload on a site so large that a whole run of the guard would keep it waiting.

It only ever lowers charging limits, so it cannot overload anything. The next run has the last word.
"""

from collections.abc import Callable, Iterator, Sequence

from controller.core.estimate.values import ConnectorEstimate
from controller.core.grid.room import EPSILON


def cuts_a(
    connectors: Sequence[ConnectorEstimate],
    per_a: Callable[[ConnectorEstimate], list[float]],
    excess: list[float],
) -> Iterator[tuple[ConnectorEstimate, float]]:
    """New limits that clear the `excess` on some constraints. `connectors` give way in their order.

    Cars are stopped only for what lowering all to their minimum would leave over. Those stops come first,
    since each frees far more than a message that trims a car.
    """
    cars = [c for c in connectors if c.setpoint.current_a > 0 and not c.setpoint.reactive_a and c.obeys]
    trimmable = {c.id: c for c in cars if c.setpoint.current_a > c.least_a}
    left_over = excess
    for c in trimmable.values():
        if max(left_over) <= EPSILON:
            break
        left_over = _less(left_over, [max(each, 0.0) for each in per_a(c)], _draw_a(c) - c.floor_draw_a)
    for c in cars:
        if max(left_over) <= EPSILON:
            break
        if _needed_a(left_over, effects := per_a(c)) > EPSILON:
            left_over = _less(left_over, effects, min(c.floor_draw_a, _draw_a(c)))
            excess = _less(excess, effects, _draw_a(c))
            trimmable.pop(c.id, None)
            yield c, 0.0
    for c in trimmable.values():
        if max(excess) <= EPSILON:
            break
        if (needed_a := _needed_a(excess, effects := per_a(c))) > EPSILON:
            limit_a = c.limit_for(max(_draw_a(c) - needed_a, EPSILON))
            excess = _less(excess, effects, _draw_a(c) - c.bias.draw_a(limit_a))
            yield c, limit_a


def _draw_a(c: ConnectorEstimate) -> float:
    return c.bias.draw_a(c.setpoint.current_a)


def _less(excess: list[float], effects: list[float], freed_a: float) -> list[float]:
    return [over - each * freed_a for over, each in zip(excess, effects, strict=True)]


def _needed_a(excess: list[float], effects: list[float]) -> float:
    """The cut with which one car would clear every constraint that it loads."""
    return max([0.0, *(over / each for over, each in zip(excess, effects, strict=True) if each > 0)])
