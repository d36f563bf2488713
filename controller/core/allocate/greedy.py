"""The greedy pass: minimums rank by rank, then fair shares. On fuses alone it is the whole answer."""

from collections.abc import Sequence

import numpy as np

from controller.core.allocate.requests import CurrentRequest, Rank
from controller.core.grid.room import Indices, Mask, Reals, Room


def serve(
    room: Room, requests: Sequence[CurrentRequest], order: Indices, running: Mask, tolerance: Reals
) -> Mask:
    """Gives who is on. What needs require comes before the minimums of those who merely share.

    A car that is `running` is not stopped for lack of so little that the `tolerance` covers it.
    """
    on = np.zeros(len(requests), dtype=bool)
    if not requests:
        return on
    rank, start_a, required_a, wanted_a, weight = np.array([(r[0], *r[2:5], r.weight) for r in requests]).T
    priority = np.array([r.level for r in requests])

    def admit(among: Mask) -> None:
        nonlocal tolerance
        if len(who := order[among[order]]):
            on[room.admit(who, start_a[who])] = True
            if len(who := who[running[who] & ~on[who]]):
                kept, tolerance = room.admit_beyond(who, start_a[who], tolerance)
                on[kept] = True

    admit(rank < Rank.REQUIRED)
    for level in sorted(set(priority[required_a > 0].tolist()), reverse=True):
        admit((rank == Rank.REQUIRED) & (priority == level))
        who = np.flatnonzero(on & (required_a > 0) & (priority == level))
        room.share(who, required_a[who], required_a[who])
    admit(rank == Rank.SHARING)
    who = np.flatnonzero(on)
    room.share(who, wanted_a[who], weight[who])
    return on


def serve_spare(
    room: Room, requests: Sequence[CurrentRequest], order: Indices, on: Mask, most_a: Reals
) -> None:
    """What is left goes to any car that might have a use for it, up to `most_a` [connector]."""
    waiting = [i for i in order.tolist() if requests[i].rank < Rank.OFF and not on[i]]
    if who := [i for i in waiting if requests[i].start_a <= most_a[i]]:
        on[room.admit(np.array(who), np.array([requests[i].start_a for i in who]))] = True
    running = np.flatnonzero(on)
    asked_a = [max(requests[i].wanted_a, requests[i].spare_a) for i in running.tolist()]
    room.share(running, np.minimum(asked_a, most_a[running]), np.ones(len(running)))
