"""The scheduling problem and its answer.

Times are seconds since the epoch. Power drawn from the grid is positive, discharge negative, and absorbed
reactive power positive. Energy is counted on the grid side of the charger. Phases are 0, 1, 2.
"""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from solver.advice import Advice
from solver.grid import Grid

Mode = Literal["online", "partial-overnight", "overnight", "cost"]


@dataclass(frozen=True, slots=True)
class Battery:
    """What a car may lend. Given only with consent and a known state of charge."""

    spare_kwh: float  # stored above the owner's floor; negative when below it
    room_kwh: float  # left until full
    efficiency: float = 0.92  # one way
    wear_per_kwh: float = 0.05  # money, for each kWh discharged


@dataclass(frozen=True, slots=True)
class Demand:
    """One car's stay. It draws nothing, or between `min_kw` and `max_kw`, evenly over its phases."""

    id: str
    bus: str
    phases: tuple[int, ...]
    arrival_s: float
    departure_s: float
    energy_kwh: float  # still to deliver
    min_kw: float
    max_kw: float
    mode: Mode = "online"
    priority: int = 0  # above 0: charged at once in partial-overnight, and served first in a shortfall
    discharge_kw: float = 0.0  # needs `battery`; `min_kw` is its floor too
    reactive_kvar: float = 0.0
    battery: Battery | None = None
    present_kw: float = 0.0
    line_to_line: bool = False  # two phases with no neutral, or three in delta
    max_kva: float | None = None  # the inverter's rating; by default the largest of the three powers


@dataclass(frozen=True, slots=True)
class Cabinet:
    """A power limit that some demands share."""

    id: str
    demands: tuple[str, ...]
    max_kw: float


@dataclass(frozen=True, slots=True)
class Problem:
    grid: Grid
    edges_s: NDArray[np.float64]  # [slot + 1]; slots may differ in length
    demands: tuple[Demand, ...]
    price: NDArray[np.float64]  # [slot], per kWh
    # [slot or 1, bus, phase], kW + j kvar at constant power, on top of the grid's own loads:
    # what the meters show beyond those, and what is reserved for chargers that cannot be controlled.
    extra_kva: NDArray[np.complex128] | None = None
    v_offset_pu: NDArray[np.float64] | None = None  # [bus, phase], measured less computed
    cabinets: tuple[Cabinet, ...] = ()
    margin_pct: float = 0.0  # kept free below current and power limits
    margin_pu: float = 0.0  # kept free inside the voltage band


@dataclass(frozen=True, slots=True)
class Plan:
    """`p_kw` is the rate while the car is there: in a slot that it only partly stays for, less flows."""

    edges_s: NDArray[np.float64]  # [slot + 1]
    ids: tuple[str, ...]  # [demand]
    p_kw: NDArray[np.float64]  # [demand, slot]
    q_kvar: NDArray[np.float64]  # [demand, slot]
    shortfall_kwh: NDArray[np.float64]  # [demand]
    causes: dict[str, str]  # for each demand that falls short, the limit to blame, in plain words
    cost: float  # money, without penalties
    reference_cost: float  # the same for the linear relaxation
    advice: Advice = field(default_factory=Advice)
