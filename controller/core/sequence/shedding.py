"""The first answer to an overload on a site so large that a whole run of the guard would keep it waiting.

It only ever lowers charging limits, so it cannot overload anything. The next run has the last word.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from controller.core.estimate.values import ConnectorEstimate, Reals

EPSILON = 1e-9


def cuts_a(
    connectors: Sequence[ConnectorEstimate],
    per_a: Callable[[ConnectorEstimate], Reals],
    excess: Reals,
) -> Iterator[tuple[ConnectorEstimate, float]]:
    """New limits that clear the `excess` on some constraints. `connectors` give way in their order.

    Cars are stopped only for what lowering all to their minimum would leave over. Those stops come first,
    since each frees far more than a message that trims a car.
    """
    cars = [c for c in connectors if c.setpoint.current_a > 0 and not c.setpoint.reactive_a and c.obeys]
    if not cars:
        return
    effects = np.array([per_a(c) for c in cars])  # [car, constraint]
    draws_a = np.array([c.bias.draw_a(c.setpoint.current_a) for c in cars])
    floors_a = np.minimum(draws_a, [c.floor_draw_a for c in cars])
    left_over, stopped = excess - (draws_a - floors_a) @ np.maximum(effects, 0), set()
    for i, c in enumerate(cars):
        if left_over.max() <= EPSILON:
            break
        if _needed_a(left_over, effects[i]) > EPSILON:
            left_over, excess = left_over - effects[i] * floors_a[i], excess - effects[i] * draws_a[i]
            stopped.add(i)
            yield c, 0.0
    for i, c in enumerate(cars):
        if excess.max() <= EPSILON:
            break
        if (
            i not in stopped
            and draws_a[i] > floors_a[i]
            and (needed_a := _needed_a(excess, effects[i])) > EPSILON
        ):
            limit_a = c.limit_for(max(draws_a[i] - needed_a, EPSILON))
            excess = excess - effects[i] * (draws_a[i] - c.bias.draw_a(limit_a))
            yield c, limit_a


def _needed_a(excess: Reals, effects: Reals) -> float:
    """The cut with which one car would clear all the constraints that it loads."""
    return max(
        [
            0.0,
            *(over / each for over, each in zip(excess.tolist(), effects.tolist(), strict=True) if each > 0),
        ]
    )
