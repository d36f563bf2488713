"""Limits that run out by themselves, and the set of them that may be in force on one connector.

Currents are amperes on each phase, negative for discharge. Reactive currents are positive when absorbed.
"""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

# OCPP times are whole seconds and a charger's clock is measured over the network.
CLOCK_SLACK_S = 2.0


class Step(NamedTuple):
    start_s: float
    limit_a: float
    reactive_a: float = 0.0

    @property
    def is_setpoint(self) -> bool:
        return self.limit_a < 0 or self.reactive_a != 0


class Span(NamedTuple):
    """The least and the most that a connector may be set to."""

    low_a: float
    high_a: float
    reactive_low_a: float = 0.0
    reactive_high_a: float = 0.0


@dataclass(slots=True)
class Lease:
    steps: tuple[Step, ...]  # the first also holds before its start, the last for ever
    serial: int = 0  # 0 for one that we assume rather than sent
    skew_s: float = 0.0  # the charger's clock, as measured when this was sent

    @classmethod
    def assumed(cls, limit_a: float) -> "Lease":
        return cls((Step(-math.inf, limit_a),))

    def during(self, from_s: float, to_s: float) -> list[Step]:
        steps = self.steps
        last = len(steps) - 1
        return [
            step
            for i, step in enumerate(steps)
            if (i == 0 or step.start_s <= to_s) and (i == last or steps[i + 1].start_s > from_s)
        ]


def schedule(grant: Step, fallback_a: float, lease_s: float, until_s: float) -> tuple[Step, ...]:
    """A grant, and what follows unless it is renewed. At `until_s` the setpoints that it leans on lapse."""
    now_s, limit_a, reactive_a = grant
    steps = [grant]
    lapse_s = until_s if limit_a > fallback_a and not reactive_a else now_s + lease_s
    lapsed_a = min(max(limit_a, 0.0), fallback_a)
    if lapsed_a != limit_a or reactive_a:
        if until_s < lapse_s and limit_a > fallback_a:
            steps.append(Step(until_s, lapsed_a, reactive_a))
        steps.append(Step(lapse_s, lapsed_a))
    if lapsed_a < fallback_a:
        # By then every other connector has dropped to its own fallback.
        steps.append(Step(now_s + 2 * lease_s, fallback_a))
    return tuple(steps)


class LeaseBook:
    """Every lease that may be in force, oldest first. Only an acceptance rules the older ones out."""

    def __init__(self, *leases: Lease) -> None:
        self.leases = list(leases)

    @property
    def latest(self) -> Lease:
        return self.leases[-1]

    @property
    def certain(self) -> bool:
        return len(self.leases) == 1

    def add(self, lease: Lease) -> None:
        self.leases.append(lease)

    def accept(self, serial: int) -> None:
        for i, lease in enumerate(self.leases):
            if lease.serial == serial:
                del self.leases[:i]
                return

    def withdraw(self, serial: int) -> None:
        if not self.certain:
            self.leases = [lease for lease in self.leases if lease.serial != serial]

    def forget_lapsed(self, now_s: float, skew_s: float) -> None:
        """Keep one of the leases that have run down to the same last step, so that retries do not pile up."""
        ends_a = set()
        for lease in reversed(self.leases.copy()):
            if lease.steps[-1].start_s < now_s - _slack_s(lease, skew_s):
                if lease.steps[-1].limit_a in ends_a:
                    self.leases.remove(lease)
                ends_a.add(lease.steps[-1].limit_a)

    def setpoint_lapse_s(self) -> float:
        """The first moment at which a discharge or reactive setpoint may run out."""
        if self.certain and not self.leases[0].steps[0].is_setpoint:
            return math.inf
        pairs = (pair for lease in self.leases for pair in itertools.pairwise(lease.steps))
        return min(
            (then.start_s for now, then in pairs if now.is_setpoint > then.is_setpoint), default=math.inf
        )

    def next_change_s(self, now_s: float, skew_s: float) -> float:
        """When `span` for a single moment next changes."""
        next_s = math.inf
        for lease in self.leases:
            slack_s = _slack_s(lease, skew_s)
            for step in lease.steps[1:]:
                for time_s in (step.start_s - slack_s, step.start_s, step.start_s + slack_s):
                    if now_s < time_s < next_s:
                        next_s = time_s
        return next_s

    def span(self, from_s: float, to_s: float, skew_s: float) -> Span:
        if len(self.leases) == 1:  # the usual case, and run for every connector
            only = self.leases[0]
            _, one_a, reactive = only.steps[0]
            slack_s = _slack_s(only, skew_s)
            if len(only.steps) == 1 or to_s + slack_s < only.steps[1].start_s:
                return Span(one_a, one_a, reactive, reactive)
            if len(only.steps) == 2 and from_s - slack_s < only.steps[1].start_s and not reactive:
                other_a = only.steps[1].limit_a
                return Span(one_a, other_a) if one_a < other_a else Span(other_a, one_a)
        steps = []
        for lease in self.leases:
            slack_s = _slack_s(lease, skew_s)
            steps += lease.during(from_s - slack_s, to_s + slack_s)
        _, limits_a, reactive_a = zip(*steps, strict=True)
        return Span(min(limits_a), max(limits_a), min(reactive_a), max(reactive_a))


def _slack_s(lease: Lease, skew_s: float) -> float:
    return CLOCK_SLACK_S + abs(skew_s - lease.skew_s)
