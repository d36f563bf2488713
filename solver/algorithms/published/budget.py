"""How long a search goes on. A paper plans a day once; a controller plans it afresh every few minutes."""

import math

from solver.search.context import Search

_ROLLING_SHARE = 0.05
_APPLIED_H = 0.25  # a rolling plan is replaced before its later slots come


def iterations(search: Search, published: float, slot: int | None = None) -> int:
    """For a search of one `slot`, or of the whole horizon."""
    in_full = search.previous is None or (slot is not None and search.fleet.edges_h[slot] < _APPLIED_H)
    return math.ceil(published * search.effort * (1.0 if in_full else _ROLLING_SHARE))
