"""What an objective term is, and the weights that put the terms in order."""

from collections.abc import Callable
from dataclasses import dataclass

from solver.flow import Flow
from solver.model.fleet import Mask, Reals

# Each weight outweighs all that those below it can gain, which makes one sum lexicographic.
OVER_LIMIT_PER_KWH = 2e6
SHORTFALL_PER_KWH = 1e5  # up to ten times that with priority
LAST_RESORT_PER_KWH = 1e4  # discharge that no price pays for
EXPECTED_PER_KWH = 5e3  # the shortfall of a car still to come
UNFAIR_PER_KWH = 1e3  # on top of a shortfall, times the share of the need that it is
WAITING_PER_KWH_H = 10.0  # for a car that charges at once
FROM_GRID_PER_KWH = 3.0  # for a car in `solar` mode: more than any two prices differ
OVERSHOOT_PER_KWH = 2.0  # more than a negative price can pay for it
PRICE_PER_KWH = 1.0  # all that is money, where it is dearest
CAP_PER_KW_H = 1.0  # on the overnight cap, over the whole horizon
DEFERRAL_PER_KWH = 1e-2  # for an overnight car, from the start of the horizon to its end
REACTIVE_PER_KVARH = 3e-4
TIE_PER_KWH = 1e-4  # like deferral, between equal prices


@dataclass(frozen=True, slots=True)
class Spill:
    """A cost on what the site exports after the cars that charge at once, and these, have drawn."""

    cars: Mask  # [demand]
    per_kwh: Reals  # [slot], never negative


@dataclass(frozen=True, slots=True)
class Term:
    """Linear costs broadcast to [demand, slot]; repair, the relaxation and the score all follow them."""

    charge_per_kwh: Reals | float = 0.0
    discharge_per_kwh: Reals | float = 0.0
    reactive_per_kvarh: Reals | float = 0.0  # either way
    shortfall_per_kwh: Reals | float = 0.0  # [demand]
    overshoot_per_kwh: Reals | float = 0.0  # [demand]
    unfair_per_kwh: Reals | float = 0.0  # [demand], times the share of the need that is missing
    # The relaxation and the score follow these three.
    spill: Spill | None = None
    peak_per_kw: float = 0.0  # on what cars that can wait add to the site's peak
    squares: Callable[[Flow], Reals] | None = None  # [case, part]; an hour costs the sum of their squares
    # For what is not convex, and only the score sees: from p_kw [member, demand, slot] to [member].
    penalty: Callable[[Reals], Reals] | None = None
