"""What an objective term is, and the weights that put the terms in order."""

from collections.abc import Callable
from dataclasses import dataclass

from solver.model.fleet import Reals

# Each weight outweighs all that those below it can gain, which makes one sum lexicographic.
OVER_LIMIT_PER_KWH = 2e6
PRIORITY_SHORTFALL_PER_KWH = 4e5
SHORTFALL_PER_KWH = 1e5
LAST_RESORT_PER_KWH = 1e4  # discharge that no price pays for
WAITING_PER_KWH_H = 10.0  # for a car that charges at once
OVERSHOOT_PER_KWH = 2.0  # more than a negative price can pay for it
PRICE_PER_KWH = 1.0  # at the highest price
CAP_PER_KW_H = 1.0  # on the overnight cap, over the whole horizon
DEFERRAL_PER_KWH = 1e-2  # for an overnight car, from the start of the horizon to its end
REACTIVE_PER_KVARH = 3e-4
TIE_PER_KWH = 1e-4  # like deferral, between equal prices


@dataclass(frozen=True, slots=True)
class Term:
    """Linear costs broadcast to [demand, slot]; repair, the relaxation and the score all follow them."""

    charge_per_kwh: Reals | float = 0.0
    discharge_per_kwh: Reals | float = 0.0
    reactive_per_kvarh: Reals | float = 0.0  # either way
    # For what is not linear, and only the score sees: from p_kw [member, demand, slot] to [member].
    penalty: Callable[[Reals], Reals] | None = None
