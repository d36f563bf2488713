"""A car's battery, and what it takes. Energy is counted at the charger, unless it is called stored."""

import math
from dataclasses import dataclass

# The share of its full current that a car takes in each equal step from `taper_from_soc` to full.
TAPER_SHARES = (0.8, 0.6, 0.4, 0.25)

# Seconds since the epoch resolve 0.2 µs, so a boundary can be missed by that much charging.
_REACHED_KWH = 1e-6


@dataclass(frozen=True)
class CarSpec:
    id: str
    energy_kwh: float  # net; the car stops by itself once this is in, and never if it is math.inf
    departure_s: float | None = None
    capacity_kwh: float | None = None  # taper and discharge need both this and `soc`
    soc: float | None = None
    min_soc: float = 0.2
    max_a: float = 80
    min_a: float = 6
    phase_count: int = 3
    delay_s: float = 2
    efficiency: float = 0.92  # one way, between the charger and the battery
    taper_from_soc: float = 0.85
    tells_needs: bool = True  # only OCPP 2.x can pass them on
    id_tag: str | None = None  # its driver's; by default `id`
    ramp_a_per_s: float = math.inf  # upwards
    fall_a_per_s: float = math.inf  # downwards; a limit of 0 opens the contactor, and is not ramped
    gain: float = 1.0  # it draws its limit times this, plus `offset_a`
    offset_a: float = 0.0
    timer_s: float = -math.inf  # it takes nothing before this time
    phase_changes: tuple[tuple[float, int], ...] = ()  # from each time on, in place of `phase_count`
    preheat_s: float = math.inf  # from this time on, it takes `preheat_a` even when it is full
    preheat_a: float = 8.0

    def phases_at(self, now_s: float) -> int:
        return next(
            (count for from_s, count in reversed(self.phase_changes) if from_s <= now_s), self.phase_count
        )

    def next_change_s(self, now_s: float) -> float:
        """When its own clock next makes it do something else."""
        times_s = (self.timer_s, self.preheat_s, *(from_s for from_s, _ in self.phase_changes))
        return min((time_s for time_s in times_s if time_s > now_s), default=math.inf)


@dataclass(frozen=True, slots=True)
class Visit:
    """What a car got between plugging in and now."""

    car_id: str
    delivered_kwh: float  # net, at the grid side of an AC charger or the output of a DC one
    discharged_kwh: float
    finished_s: float | None  # since when it has been full
    lowest_soc: float | None


class Car:
    __slots__ = ("_capacity_kwh", "discharged_kwh", "finished_s", "lowest_soc", "net_kwh", "soc", "spec")

    def __init__(self, spec: CarSpec) -> None:
        self.spec = spec
        self._capacity_kwh = spec.capacity_kwh or 0.0
        self.soc = spec.soc if self._capacity_kwh else None
        self.lowest_soc = self.soc
        self.net_kwh = 0.0
        self.discharged_kwh = 0.0
        self.finished_s: float | None = None

    def take(self, energy_kwh: float) -> None:
        """Count energy that came from the charger, or went to it if negative."""
        self.net_kwh += energy_kwh
        if self.soc is None:
            return
        if energy_kwh >= 0:
            self.soc += energy_kwh * self.spec.efficiency / self._capacity_kwh
            return
        self.discharged_kwh -= energy_kwh
        self.soc += energy_kwh / self.spec.efficiency / self._capacity_kwh
        if self.lowest_soc is None or self.soc < self.lowest_soc:
            self.lowest_soc = self.soc

    def acceptance(self) -> tuple[float, float]:
        """The share of its full current that it takes now, and for how many more kWh."""
        spec = self.spec
        wanted_kwh = spec.energy_kwh - self.net_kwh
        if wanted_kwh <= _REACHED_KWH:
            return 0.0, math.inf
        if self.soc is None:
            return 1.0, wanted_kwh
        step_soc = (1 - spec.taper_from_soc) / len(TAPER_SHARES)
        for step, share in enumerate((1.0, *TAPER_SHARES)):
            end_soc = spec.taper_from_soc + step * step_soc
            room_kwh = (end_soc - self.soc) * self._capacity_kwh / spec.efficiency
            if room_kwh > _REACHED_KWH:
                return share, min(wanted_kwh, room_kwh)
        return 0.0, math.inf

    def spare_kwh(self) -> float:
        """What it can give before it is at its owner's floor."""
        if self.soc is None:
            return 0.0
        spare_kwh = (self.soc - self.spec.min_soc) * self._capacity_kwh * self.spec.efficiency
        return spare_kwh if spare_kwh > _REACHED_KWH else 0.0

    def visit(self) -> Visit:
        return Visit(self.spec.id, self.net_kwh, self.discharged_kwh, self.finished_s, self.lowest_soc)
