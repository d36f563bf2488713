"""Keeps a process that runs for months no larger than what it holds."""

import ctypes
import gc
import sys

from ocpp_gateway.clock import Clock, sleep

TRIM_EVERY_S = 2.0

_trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def trim_heap() -> None:
    """glibc would keep all that the hardest plan or the largest reload so far has needed."""
    if _trim is not None:
        _trim(0)


async def keep_heap_trimmed(clock: Clock) -> None:
    while True:
        await sleep(clock, TRIM_EVERY_S)
        trim_heap()


def calm_the_collector() -> None:
    """By default it would walk every connection's objects again and again, and hold up the guard."""
    gc.freeze()
    gc.set_threshold(50_000, 10, 20)
