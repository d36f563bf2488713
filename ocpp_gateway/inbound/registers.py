"""Putting right an import register that is in kWh and labelled Wh, or the reverse."""

_LARGEST_SESSION_WH = 5e5
_LARGEST_POWER_W = 5e5  # beyond this it is the power that is mislabelled
_LARGEST_RISE = 50  # of the power, over what it was when the mistake was found
_CONVINCING_INTERVALS = 2


class ImportRegister:
    """One transaction's register. Its values stay comparable with the start's, as that was reported."""

    def __init__(self, start_wh: float | None = None) -> None:
        self._start_wh = start_wh
        self._previous: tuple[float, float, float] | None = None  # stamp, value, power
        self._slow_intervals = 0

    def near_start_wh(self, value: float) -> float:
        """A register neither runs backwards nor strays far from its start."""
        # A start near zero says too little: many values would fit it at two scales.
        if self._start_wh is not None and self._start_wh >= 1000:
            for candidate_wh in (value, value * 1000, value / 1000):
                if 0.9 * self._start_wh <= candidate_wh <= self._start_wh + _LARGEST_SESSION_WH:
                    return candidate_wh
        return value

    def sampled_wh(self, value: float, stamp_s: float | None, power_w: float | None) -> float:
        if self._start_wh is None:
            return value
        if (near_wh := self.near_start_wh(value)) != value:
            return near_wh
        if self._slow_intervals < _CONVINCING_INTERVALS:
            self._compare_with_power(value, stamp_s, power_w)
        if self._slow_intervals < _CONVINCING_INTERVALS:
            return value
        # From the start, if that was in kWh too.
        origin = self._start_wh if value >= self._start_wh else 0.0
        scaled_wh = origin + (value - origin) * 1000
        # Such a charger may still give the odd value in true Wh, above all the last.
        assert self._previous is not None
        earlier_s, earlier_value, earlier_w = self._previous
        hours = max(0.0, (stamp_s or earlier_s) - earlier_s + 60) / 3600
        if (value - earlier_value) * 1000 > _LARGEST_RISE * earlier_w * hours:
            return value
        return scaled_wh

    def _compare_with_power(self, value: float, stamp_s: float | None, power_w: float | None) -> None:
        if stamp_s is None or power_w is None or not 0 < power_w < _LARGEST_POWER_W:
            return
        if self._previous is not None:
            earlier_s, earlier_value, earlier_w = self._previous
            expected_kwh = (power_w + earlier_w) / 2 * (stamp_s - earlier_s) / 3.6e6
            if expected_kwh < 0.005 or value == earlier_value:
                return  # too little to tell from rounding
            slow = 0.5 <= (value - earlier_value) / expected_kwh <= 2
            self._slow_intervals = self._slow_intervals + 1 if slow else 0
        self._previous = stamp_s, value, power_w
