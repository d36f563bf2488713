"""When a limit is worth a message. Chargers store each profile in flash, so only safety writes at will."""

import math

from controller.core.state.outlet import Outlet

DEADBAND_A = 1.0
RAISE_EVERY_S = 5.0
RENEW_AFTER = (1 / 4, 1 / 3)  # of a lease: may, and must. The gap lets renewals share a run of the guard.


def paced(outlet: Outlet, target_a: float, now_s: float) -> tuple[float, float]:
    """The active current to move towards, and when to look again at a rise that has to wait."""
    limit_a = outlet.limit_a
    if outlet.refused_a is not None:
        return _after_refusal(outlet, outlet.refused_a, target_a, now_s), math.inf
    if target_a <= limit_a or target_a * limit_a <= 0:
        return target_a, math.inf
    if target_a - limit_a < DEADBAND_A and not may_renew(outlet, now_s) and target_a > 0:
        return limit_a, math.inf
    if now_s < outlet.sent_s + RAISE_EVERY_S and target_a > 0:
        return limit_a, outlet.sent_s + RAISE_EVERY_S
    return target_a, math.inf


def _after_refusal(outlet: Outlet, refused_a: float, target_a: float, now_s: float) -> float:
    if target_a == refused_a == 0 and outlet.limit_a > outlet.least_a and now_s >= outlet.retry_s:
        return outlet.least_a  # a charger that will not pause may still slow down
    return max(target_a, 0.0)


def may_renew(outlet: Outlet, now_s: float) -> bool:
    return now_s >= outlet.sent_s + RENEW_AFTER[0] * outlet.control.lease_s


def must_renew_s(outlet: Outlet) -> float:
    if len(outlet.book.latest.steps) == 1:
        return math.inf
    return outlet.sent_s + RENEW_AFTER[1] * outlet.control.lease_s


def worth_sending(outlet: Outlet, limit_a: float, reactive_a: float, now_s: float) -> bool:
    if outlet.refused_a is not None and outlet.unanswered_s == math.inf:
        return now_s >= outlet.retry_s or limit_a < min(outlet.refused_a, outlet.limit_a)
    latest = outlet.book.latest
    if (limit_a, reactive_a) != (outlet.limit_a, outlet.reactive.limit_a):
        return True
    if outlet.unanswered_s < math.inf:
        return False
    outdated = latest.serial == 0 or not outlet.book.certain or latest.steps[-1].limit_a != outlet.fallback_a
    if outdated or (len(latest.steps) > 1 and latest.skew_s != outlet.charger.skew_s):
        return True
    return len(latest.steps) > 1 and may_renew(outlet, now_s)
