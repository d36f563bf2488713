"""When a limit is worth a message. Chargers store each profile in flash, so only safety writes at will."""

import math

from controller.core.guard.headroom import round_down
from controller.core.state.outlet import Outlet

DEADBAND_A = 1.0
LEAST_CUT_A = 0.4
RAISE_EVERY_S = 5.0
RELIEVE_EVERY_S = 1.0
RENEW_AFTER = (1 / 4, 1 / 3)  # of a lease: may, and must. The gap lets renewals share a run of the guard.


def paced(outlet: Outlet, target_a: float, now_s: float, reactive: bool = False) -> tuple[float, float]:
    """The current to move towards, and when to look again at a move that has to wait.

    A move towards zero never waits. One away from it does, so a limit cannot swing faster than that wait.
    """
    limit_a = outlet.reactive.limit_a if reactive else outlet.limit_a
    if outlet.refused_a is not None:
        return 0.0 if reactive else _after_refusal(outlet, outlet.refused_a, target_a, now_s), math.inf
    kept_a = limit_a if target_a * limit_a > 0 else 0.0
    if abs(target_a) <= abs(kept_a):
        if 0 < target_a < limit_a and not reactive:
            # Other load that creeps up would otherwise cost a message for each tenth of an ampere.
            target_a = min(
                target_a, max(round_down(limit_a - LEAST_CUT_A, outlet.config.step_a), outlet.least_a)
            )
        return target_a, math.inf
    if target_a < 0 or reactive:
        allowed_s = outlet.eased_s + RELIEVE_EVERY_S
    elif kept_a == 0:
        allowed_s = outlet.eased_s + RAISE_EVERY_S
    elif may_renew(outlet, now_s):
        return target_a, math.inf  # a message is due anyway
    elif target_a - kept_a < DEADBAND_A:
        return kept_a, math.inf
    else:
        allowed_s = outlet.sent_s + min(RAISE_EVERY_S, RENEW_AFTER[0] * outlet.control.lease_s)
    return (target_a, math.inf) if now_s >= allowed_s else (kept_a, allowed_s)


def _after_refusal(outlet: Outlet, refused_a: float, target_a: float, now_s: float) -> float:
    if target_a == refused_a == 0 and outlet.limit_a > outlet.least_a and now_s >= outlet.retry_s:
        return outlet.least_a  # a charger that will not pause may still slow down
    return max(target_a, 0.0)


def may_renew(outlet: Outlet, now_s: float) -> bool:
    return now_s >= outlet.sent_s + RENEW_AFTER[0] * _life_s(outlet)


def must_renew_s(outlet: Outlet) -> float:
    if len(outlet.book.latest.steps) == 1:
        return math.inf
    return outlet.sent_s + RENEW_AFTER[1] * _life_s(outlet)


def _life_s(outlet: Outlet) -> float:
    """A limit below the fallback stands for two leases."""
    first, *later = outlet.book.latest.steps
    low = len(later) == 1 and 0 <= first.limit_a < later[0].limit_a and not first.reactive_a
    return outlet.control.lease_s * (2 if low else 1)


def renewable(outlet: Outlet) -> bool:
    """Whether it has a plain lease that can simply be extended."""
    latest = outlet.book.latest
    if len(latest.steps) == 1 or outlet.unanswered_s < math.inf or outlet.failures or not outlet.commandable:
        return False
    return outlet.book.certain and latest.serial > 0 and not latest.steps[0].is_setpoint


def worth_sending(outlet: Outlet, limit_a: float, reactive_a: float, now_s: float) -> bool:
    """The renewal of a plain lease is left out: those are spread over time."""
    if outlet.refused_a is not None and outlet.unanswered_s == math.inf:
        return now_s >= outlet.retry_s or limit_a < min(outlet.refused_a, outlet.limit_a)
    latest = outlet.book.latest
    if (limit_a, reactive_a) != (outlet.limit_a, outlet.reactive.limit_a):
        return True
    if outlet.unanswered_s < math.inf:
        return False
    if outlet.untold or latest.serial == 0 or not outlet.book.certain:
        return True
    if latest.skew_s != outlet.charger.skew_s or latest.steps[-1].limit_a != outlet.lapse_a(now_s):
        return True
    return latest.steps[0].is_setpoint and may_renew(outlet, now_s)
