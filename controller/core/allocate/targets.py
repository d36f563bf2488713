"""From exact currents to setpoints that cars can follow, changing no more of them than is worth it."""

from collections.abc import Sequence

import numpy as np

from controller.core.allocate.budget import Budget
from controller.core.allocate.requests import CurrentRequest
from controller.core.estimate.values import IDLE_A, ConnectorEstimate, Estimate, Reals
from controller.core.grid.room import Room
from controller.core.leases import Setpoint

FAIR_WITHIN_A = 1.0
REACTIVE_STEP_A = 0.1


def settle(
    estimate: Estimate,
    budget: Budget,
    requests: Sequence[CurrentRequest],
    currents_a: Reals,
    before: list[Setpoint],
) -> tuple[list[Setpoint], Reals]:
    """The targets, and their load. Those from `before` stand if they fit and fill the room about as well."""
    targets = _rounded(estimate, currents_a, budget.paid_a)
    load = budget.load_under(targets)
    if finer := _with_remainders(estimate, targets, currents_a, before, estimate.room - load):
        targets, load = finer, budget.load_under(finer)
    if targets != before and _close(estimate.connectors, requests, targets, before):
        kept, tolerance = budget.load_under(before), estimate.tolerance
        if ((kept <= np.maximum(estimate.room + tolerance, load)) & (kept >= load - tolerance)).all():
            return [each._replace(phases=new.phases) for each, new in zip(before, targets, strict=True)], kept
    return targets, load


def _rounded(estimate: Estimate, currents_a: Reals, paid_a: Reals) -> list[Setpoint]:
    """Only what a car can do: 0, or at least its minimum, in its charger's steps."""
    reactive_a, targets = estimate.reactive_by_place(currents_a), []
    for i, (c, current_a, free_a) in enumerate(
        zip(estimate.connectors, currents_a.tolist(), paid_a.tolist(), strict=False)
    ):
        limit_a = c.limit_for(current_a)
        if 0 < current_a <= free_a:  # it takes that anyway, which is no reason to allow it
            untested = 0 < c.stuck_a <= c.bias.draw_a(c.harmless_a) + IDLE_A  # only a cut can clear it
            limit_a = min(limit_a, max(c.harmless_a * (not untested), c.least_a))
        steps = round(reactive_a.get(i, 0.0) / REACTIVE_STEP_A)
        targets.append(Setpoint(limit_a, round(steps * REACTIVE_STEP_A, 6) + 0.0, c.phases))
    return targets


def _with_remainders(
    estimate: Estimate, targets: list[Setpoint], currents_a: Reals, before: list[Setpoint], left: Reals
) -> list[Setpoint] | None:
    """Where a constraint is full, what rounding has left is handed out, a step each to those who had it."""
    harm, short = estimate.harm[: len(targets)], []
    crowding = (harm @ (len(targets) / np.maximum(left, 1e-9))).tolist()
    for i, (c, target, exact_a) in enumerate(
        zip(estimate.connectors, targets, currents_a.tolist(), strict=False)
    ):
        draw_a, next_a = c.bias.draw_a(target.current_a), target.current_a + c.config.step_a
        if (
            0 < draw_a < exact_a - 1e-3
            and c.obeys
            and next_a <= c.top_a
            and crowding[i] * c.config.step_a > 1
        ):
            short.append((target.current_a - before[i].current_a, i, c.bias.draw_a(next_a) - draw_a))
    if not short:
        return None
    _, who, steps_a = map(np.array, zip(*sorted(short), strict=True))
    raised = targets.copy()
    for i in Room(harm, left, np.zeros(len(targets))).admit(who, steps_a).tolist():
        next_a = raised[i].current_a + estimate.connectors[i].config.step_a
        raised[i] = raised[i]._replace(current_a=round(next_a, 6))
    return raised


def _close(
    connectors: Sequence[ConnectorEstimate],
    requests: Sequence[CurrentRequest],
    new: Sequence[Setpoint],
    old: Sequence[Setpoint],
) -> bool:
    """Whether the same cars are on at nearly the same currents, and exactly so if they get all they ask."""
    for c, asked, (now_a, reactive_a, _), (was_a, was_reactive_a, _) in zip(
        connectors, requests, new, old, strict=True
    ):
        if (
            abs(reactive_a - was_reactive_a) >= FAIR_WITHIN_A
            or abs(was_reactive_a) > c.reactive_max_a + REACTIVE_STEP_A
        ):
            return False
        if now_a != was_a:
            top_a = c.limit_for(max(asked.start_a, asked.wanted_a, asked.spare_a))
            if (
                abs(now_a - was_a) >= FAIR_WITHIN_A
                or min(now_a, was_a) <= 0
                or max(now_a, was_a - 1e-6) >= top_a
            ):
                return False
    return True
