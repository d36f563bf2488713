"""Keeps a process that runs for months no larger than what it holds."""

import ctypes
import gc
import sys

from ocpp_gateway.clock import Clock, sleep

TIDY_EVERY_S, SOONEST_TIDY_S = 2.0, 0.125
LONGEST_TIDY_S = 0.01
FULL_EVERY_S = 3600.0

_trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def trim_heap() -> None:
    """glibc would keep all that the hardest plan or the largest reload so far has needed."""
    if _trim is not None:
        _trim(0)


async def keep_tidy(clock: Clock) -> None:
    """New garbage, such as the cycle that paho leaves for each message, takes milliseconds to collect.

    Old garbage, such as a closed connection, takes a walk over every object, and that holds up the guard.
    """
    every_s, full_s = TIDY_EVERY_S, clock.steady() + FULL_EVERY_S
    while True:
        await sleep(clock, every_s)
        if (began_s := clock.steady()) >= full_s:
            full_s += FULL_EVERY_S
            gc.collect()
        else:
            gc.collect(1)
            # The time goes with what was made since and is still in use, as while a backlog drains.
            slow = clock.steady() - began_s > LONGEST_TIDY_S
            every_s = max(every_s / 2, SOONEST_TIDY_S) if slow else min(1.1 * every_s, TIDY_EVERY_S)
        trim_heap()


def calm_the_collector() -> None:
    """Leaves it to `keep_tidy`. By itself it starts when much is made at once, as in a cut or a reload."""
    gc.freeze()
    gc.disable()
