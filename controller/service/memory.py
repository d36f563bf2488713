"""Keeps a process that runs for months no larger than what it holds."""

import ctypes
import gc
import itertools
import sys

from ocpp_gateway.clock import Clock, sleep

TIDY_EVERY_S = 2.0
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
    for turn in itertools.count(1):
        await sleep(clock, TIDY_EVERY_S)
        gc.collect(1 if turn % round(FULL_EVERY_S / TIDY_EVERY_S) else 2)
        trim_heap()


def calm_the_collector() -> None:
    """Leaves it to `keep_tidy`. By itself it starts when much is made at once, as in a cut or a reload."""
    gc.freeze()
    gc.disable()
