"""What one meter message tells the control core."""

from dataclasses import dataclass

# One value for each grid phase L1, L2, L3. None means "no news", never zero.
Phases = tuple[float | None, float | None, float | None]
NO_NEWS: Phases = (None, None, None)


@dataclass(frozen=True, slots=True)
class MeterSample:
    """Fresh values from one meter. Import is positive and export negative, currents included."""

    meter: str
    current_a: Phases = NO_NEWS
    voltage_v: Phases = NO_NEWS  # to neutral
    total_w: float | None = None
    # When the meter took these values, by its own stamp, in seconds since the epoch. It is never after
    # their arrival, nor more than the meter's time-out before it.
    taken_s: float | None = None
