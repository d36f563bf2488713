"""Other load under one sensor: its reading, less what the chargers explain."""

import math
from collections import deque

# How far a reading must move, as a share of the cut that it has yet to show, to be more than noise.
RISE_SHARE = 0.25
LATE_SHARE = 0.05


class Track:
    """Meters and chargers report at different moments, so what the chargers draw is known only as a range.

    The estimate moves no more than it must to agree with the sensor, so that a car's own ramp is not taken
    for other load. It rises at once, and falls only when every drawing charger has reported since: until
    then the drop may be a car that has paused and will resume.
    """

    def __init__(self, limit: float = math.inf) -> None:
        self.limit = limit
        self.value = math.nan  # the sensor's own
        self.other = 0.0
        self.most = 0.0
        self.least = 0.0
        self.explained = 0.0
        self.expires_s = -math.inf
        self._peaks: deque[tuple[float, float]] = deque()  # each with the time when it stopped being the last
        self._troughs: deque[tuple[float, float]] = deque()

    def observe(
        self,
        value: float,
        drawn: tuple[float, float, float],
        now_s: float,
        heard_s: float,
        late: bool = False,
    ) -> None:
        """`drawn` is the chargers' low, high and goal; `heard_s` the oldest reading behind those.

        `late` says that most cars have by now followed the last cut.
        """
        low, high, goal = drawn
        if now_s > self.expires_s:
            self._peaks.clear()
            self._troughs.clear()
            explained = low
        else:
            # A cut that the sensor has already shown cannot hide a rise in other load.
            explained = max(low, min(value - self.most, high, max(self.explained, goal)))
            unshown, moved = explained - low, value - self.value
            restless = moved > RISE_SHARE * unshown or (late and abs(moved) > LATE_SHARE * unshown)
            if value > self.limit and unshown > 0 and restless:
                # Other load has moved during a change of limits and may hide it: over the limit, assume so.
                explained -= unshown
        self.value, self.explained, self.other = value, explained, value - explained
        self.most = _hold(self._peaks, self.other, now_s, heard_s)
        self.least = -_hold(self._troughs, -self.other, now_s, heard_s)


def _hold(peaks: deque[tuple[float, float]], value: float, now_s: float, since_s: float) -> float:
    """The largest value that has stood at any time after `since_s`."""
    if peaks:
        peaks[-1] = (peaks[-1][0], now_s)
    while peaks and peaks[-1][0] <= value:
        peaks.pop()
    while peaks and peaks[0][1] <= since_s:
        peaks.popleft()
    peaks.append((value, math.inf))
    return peaks[0][0]
