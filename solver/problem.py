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

Mode = Literal["online", "partial-overnight", "overnight", "cost", "solar"]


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
    # Limits on its charging that are set from outside: in order, each a time and the kW from then on.
    caps_kw: tuple[tuple[float, float], ...] = ()


@dataclass(frozen=True, slots=True)
class Cabinet:
    """A power limit that some demands share."""

    id: str
    demands: tuple[str, ...]
    max_kw: float


@dataclass(frozen=True, slots=True)
class Weights:
    """What a plan minimises once the limits hold and the cars are filled. None may be negative.

    All but the last three make one sum of money, of which only the proportions matter. It steers the cars in
    `cost` mode fully, and others as far as their mode leaves a choice.
    """

    energy_cost: float = 1.0  # times `Problem.price`, on what is drawn and on what is given back
    export_revenue: float = 1.0  # times `Problem.export_price`
    demand_charge: float = 1.0  # times `Problem.demand_charge_per_kw`
    wear_per_kwh: float | None = None  # discharged; in place of each battery's own
    own_solar_per_kwh: float = 0.0  # a bonus for surplus that is used and not exported
    losses_per_kwh: float = 0.0  # lost in lines and transformers
    delay_per_kwh_h: float = 0.0  # for each kWh that a car gets an hour later
    # These three are for an hour at the stated size, and grow with its square.
    unbalance_per_h: float = 0.0  # 1 % of voltage unbalance, rms over the buses with loads or cars
    voltage_deviation_per_h: float = 0.0  # 0.01 pu from nominal, rms over the same buses
    flatness_per_h: float = 0.0  # the site's power 1 kW away from its mean
    switching: float = 1.0  # times the usual reluctance to start or stop a car
    priority: float = 4.0  # how many kWh of others' shortfall equal one of a car with priority; 1 to 10
    fairness: float = 1.0  # times the usual wish to spread a shortfall in proportion to need; up to 100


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
    weights: Weights = Weights()
    export_price: NDArray[np.float64] | None = None  # [slot], per kWh that the site exports; else `price`
    demand_charge_per_kw: float = 0.0  # on the site's highest power in a slot, above `peak_kw`
    peak_kw: float = 0.0  # already paid for in this billing period
    cap_kw: NDArray[np.float64] | None = None  # [slot], a limit on the site's total power; inf for none
    # Cars still to come. The default algorithm keeps room for them where that leaves no car in `demands`
    # short. They draw nothing in the first slot, and are left out of the `Plan`.
    expected: tuple[Demand, ...] = ()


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
    binding: str | None = None  # the limit that holds the cars back most, in plain words
