"""Charging sessions as a file records them."""

from dataclasses import dataclass

from controller.files.times import Moment
from solver.problem import Mode


@dataclass(frozen=True, slots=True)
class SessionRecord:
    id: str
    charger: str | None
    arrival_s: float
    departure_s: float
    energy_kwh: float  # counted at the charger
    capacity_kwh: float | None = None
    soc: float | None = None  # on arrival, from 0 to 1
    min_soc: float | None = None
    priority: int = 0
    mode: Mode | None = None
    user: str | None = None


@dataclass(frozen=True, slots=True)
class Skipped:
    """A row that is not wrong, but cannot be replayed."""

    line: int  # in a JSON file, the place in the list, counted from 1
    reason: str
    arrival_s: float | None


@dataclass(frozen=True, slots=True)
class SessionFile:
    records: tuple[SessionRecord, ...]  # by arrival
    skipped: tuple[Skipped, ...]


@dataclass(frozen=True, slots=True)
class SessionEntry:
    """What a format hands over for each row, not yet checked."""

    line: int
    record: SessionRecord | None  # None: the car was never seen to leave
    arrival_s: float


def stay_s(arrival: Moment, departure: Moment) -> tuple[float, float]:
    """In the hour that the clocks repeat, take the first pass unless the car would leave before it came."""
    return arrival.first_s, departure.first_s if departure.first_s >= arrival.first_s else departure.last_s
