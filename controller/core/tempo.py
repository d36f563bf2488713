"""How often the core does its heavier work. The larger the site, the more is left for later or done in parts.

`busy` is the number of connectors that the guard must look at.
"""

SMALL_SITE = 100  # up to here a whole run of the guard is as quick as anything less
RENEWALS_AT_ONCE = 25
BETWEEN_STAGES_S = 0.06  # from the start of one: it must leave the event loop a few turns
AFTER_SHEDDING_S = 0.25  # the cuts reach the wire before a whole run holds up the event loop


def rest_s(busy: int) -> float:
    """After a run of the guard. Only what may call for a cut ends it."""
    return min(0.05 * busy, 2.5) + 0.001 * max(busy - SMALL_SITE, 0)


def leisure_s(busy: int, response_s: float) -> float:
    """After a run of the guard. News that can only lead to a rise waits this long, and shares a run."""
    return max(rest_s(busy), response_s / 4)


def breather_s(busy: int) -> float:
    """After a run of the guard. Nothing ends it, but an overload is shed meanwhile."""
    return 0.001 * max(busy - SMALL_SITE, 0)


def renewal_gap_s(busy: int, lease_s: float) -> float:
    """Between two batches, so that all fit into the twelfth of a lease in which they are due."""
    return min(0.25, RENEWALS_AT_ONCE * lease_s / 12 / max(busy, 1))


def replan_gap_s(busy: int) -> float:
    return min(max(2.0, 0.01 * busy), 25.0)
