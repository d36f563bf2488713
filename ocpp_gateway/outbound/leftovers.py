"""Removing profiles that another central system left behind.

Nothing is cleared until a profile of ours is in force beneath it, and no criterion matches one of ours.
Leftovers on lower stack levels are outranked and can stay.
"""

from ocpp_gateway.outbound.discovery import Discovery
from ocpp_gateway.outbound.offers import Offers
from ocpp_gateway.outbound.profile import Purpose
from ocpp_gateway.transport.calls import Steps
from ocpp_gateway.versions.mapping import Mapping

_ASSUMED_TOP_LEVEL = 10
_MAX_LEVELS = 20


def clear_above(
    mapping: Mapping, offers: Offers, discovery: Discovery, purpose: Purpose, connector: int | None
) -> Steps[bool]:
    """Clear the stack levels above ours, on one connector or on all. True if anything was removed."""

    def our_level() -> int:
        return max(
            level for (c, p), level in offers.levels.items() if p == purpose and connector in (None, c)
        )

    top = _ASSUMED_TOP_LEVEL if discovery.top_stack_level is None else discovery.top_stack_level
    removed = False
    for level in range(our_level() + 1, top + 1)[:_MAX_LEVELS]:
        yield None
        if level <= our_level():
            continue
        reply = yield mapping.clear_profiles(purpose, connector, level)
        removed |= reply.outcome == "accepted"
        if reply.timed_out or reply.unsupported:
            break
    return removed
