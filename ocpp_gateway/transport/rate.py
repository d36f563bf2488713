"""A token bucket on the injected clock."""

from ocpp_gateway.clock import Clock

_BYTES_PER_TOKEN = 2048


def tokens_for(size: int) -> int:
    """What a frame of so many bytes costs."""
    return 1 + size // _BYTES_PER_TOKEN


class RateLimit:
    def __init__(self, clock: Clock, per_s: float, burst: float) -> None:
        self._clock = clock
        self._per_s = per_s
        self._burst_s = burst / per_s
        self._full_at_s = clock.steady()

    @property
    def free_at_s(self) -> float:
        """The steady time from which there is a token to spend."""
        return self._full_at_s - self._burst_s + 1 / self._per_s

    @property
    def exhausted(self) -> bool:
        return self.free_at_s > self._clock.steady()

    def spend(self, tokens: float = 1) -> None:
        self._full_at_s = max(self._full_at_s, self._clock.steady()) + tokens / self._per_s
