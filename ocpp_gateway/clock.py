"""The clock that every part is given, so that tests and simulations can own time."""

import asyncio
import heapq
import itertools
import math
import time
from collections.abc import Callable
from typing import Protocol, TypeVar

LEAST_STEP_S = 2.0  # less is within what leases allow for

T = TypeVar("T")


class Timer(Protocol):
    def cancel(self) -> None: ...


class Clock(Protocol):
    def now(self) -> float:
        """Seconds since the epoch. It jumps only in `follow_host`."""

    def steady(self) -> float:
        """Seconds that never jump, for how long something has lasted."""

    def follow_host(self) -> float:
        """Jump to the host's time if that was set, and say by how much. Timers keep their waits."""

    def call_at(self, at_s: float, callback: Callable[[], object]) -> Timer: ...


class WallClock:
    """Real time. A lease or a meter's age must not jump unnoticed when the system time is set."""

    def __init__(self) -> None:
        self._epoch_s = time.time() - time.monotonic()

    def now(self) -> float:
        return self._epoch_s + time.monotonic()

    def steady(self) -> float:
        return time.monotonic()

    def follow_host(self) -> float:
        # Asked twice, since this process may be held up between the two clocks.
        step_s = min((time.time() - self.now() for _ in range(2)), key=abs)
        if abs(step_s) < LEAST_STEP_S:
            return 0.0
        self._epoch_s += step_s
        return step_s

    def call_at(self, at_s: float, callback: Callable[[], object]) -> Timer:
        return asyncio.get_running_loop().call_later(max(0.0, at_s - self.now()), callback)


class _ManualTimer:
    def __init__(self, callback: Callable[[], object]) -> None:
        self.callback: Callable[[], object] | None = callback

    def cancel(self) -> None:
        self.callback = None


class ManualClock:
    """Time that moves only when told to."""

    def __init__(self, now_s: float) -> None:
        self._now_s = now_s
        self._timers: list[tuple[float, int, _ManualTimer]] = []
        self._order = itertools.count()

    def now(self) -> float:
        return self._now_s

    def steady(self) -> float:
        return self._now_s

    def follow_host(self) -> float:
        return 0.0

    def call_at(self, at_s: float, callback: Callable[[], object]) -> Timer:
        timer = _ManualTimer(callback)
        heapq.heappush(self._timers, (at_s, next(self._order), timer))
        return timer

    @property
    def next_timer_s(self) -> float:
        while self._timers and self._timers[0][2].callback is None:
            heapq.heappop(self._timers)
        return self._timers[0][0] if self._timers else math.inf

    def advance_to(self, at_s: float) -> None:
        """Move forward, firing the timers on the way at their own times."""
        while self.next_timer_s <= at_s:
            due_s, _, timer = heapq.heappop(self._timers)
            self._now_s = max(self._now_s, due_s)
            if timer.callback:
                timer.callback()
        self._now_s = max(self._now_s, at_s)


async def sleep(clock: Clock, seconds: float) -> None:
    woken = asyncio.Event()
    timer = clock.call_at(clock.now() + seconds, woken.set)
    try:
        await woken.wait()
    finally:
        timer.cancel()


def expiring(clock: Clock, seconds: float, otherwise: T) -> asyncio.Future[T]:
    """A future that has this result after so long, unless it has been given another."""
    future: asyncio.Future[T] = asyncio.get_running_loop().create_future()
    if seconds < math.inf:
        timer = clock.call_at(clock.now() + seconds, lambda: resolve(future, otherwise))
        future.add_done_callback(lambda _: timer.cancel())
    return future


def resolve(future: asyncio.Future[T] | None, result: T) -> bool:
    """False if nobody is waiting for it any more."""
    if future is None or future.done():
        return False
    future.set_result(result)
    return True
