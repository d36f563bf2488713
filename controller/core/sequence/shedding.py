"""The first answer to an overload on a site so large that a whole run of the guard would keep it waiting.

It only ever lowers charging limits, so it cannot overload anything. The next run has the last word.
"""

from collections.abc import Callable, Iterator, Sequence

from controller.core.estimate.values import ConnectorEstimate

EPSILON = 1e-9


def cuts_a(
    connectors: Sequence[ConnectorEstimate],
    per_a: Callable[[ConnectorEstimate], list[float]],
    excess: list[float],
) -> Iterator[tuple[ConnectorEstimate, float]]:
    """New limits that clear the `excess` on some constraints. `connectors` give way in their order.

    All are lowered to their minimum before any is stopped.
    """
    lowered_a: dict[int, float] = {}
    for stopping in (False, True):
        for c in connectors:
            limit_a = lowered_a.get(c.id, c.setpoint.current_a)
            if limit_a <= (0 if stopping else c.least_a) or c.setpoint.reactive_a or not c.obeys:
                continue
            effects, draw_a = per_a(c), c.bias.draw_a(limit_a)
            needed_a = max(
                [0.0, *(over / each for over, each in zip(excess, effects, strict=True) if each > 0)]
            )
            if needed_a > EPSILON:
                lowered_a[c.id] = new_a = 0.0 if stopping else c.limit_for(max(draw_a - needed_a, EPSILON))
                freed_a = draw_a - c.bias.draw_a(new_a)
                excess = [over - each * freed_a for over, each in zip(excess, effects, strict=True)]
                yield c, new_a
                if max(excess) <= EPSILON:
                    return
