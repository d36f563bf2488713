"""What the limits would have to bear if nobody reacted, and other load went to its declared most."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from controller.core.estimate.connector import Connector
from controller.core.estimate.values import Reals, most_drawn_a
from controller.core.grid.constraints import Constraints
from controller.core.grid.slopes import ACTIVE, Slopes
from controller.site.protection import Protection


class Standing(NamedTuple):
    """What the leases that a connector may hold come to without us."""

    ours_a: float  # the highest limit that one which we gave it runs out into
    lasting_a: float  # the same of any, and its default
    drops_s: float  # when the last of them has dropped to that


@dataclass(frozen=True, slots=True)
class Exposure:
    """Only constraints that could bind then are in it. Connectors are those of the `Estimate`."""

    other: Reals  # [constraint]: other load at its most
    limit: Reals
    margin: Reals
    protections: tuple[Protection | None, ...]  # None where no fuse or breaker says how long it may be broken
    harm: Reals  # [connector, constraint], for an ampere on the phases that its car uses
    lasting_harm: Reals  # the same for any phases, since a car may take up more
    standing: tuple[Standing, ...]
    declared: bool  # the site file says what other load can come to under every meter


def standing(connector: Connector) -> Standing:
    leases = connector.book.leases
    ours_a = (lease.lasting_a for lease in leases if lease.serial or connector.resumed)
    drops_s = (lease.drops_s for lease in leases)
    lasting_a = max(connector.charger.lasting_default_a, *(lease.lasting_a for lease in leases))
    return Standing(max(ours_a, default=0.0), lasting_a, max(drops_s, default=-math.inf))


def exposure(
    constraints: Constraints, other: Reals, connectors: Sequence[Connector], declared: bool
) -> Exposure:
    lasting = Slopes(constraints, ((c.config, None, ACTIVE) for c in connectors))
    most_a = np.array([most_drawn_a(c.charger.rated_a) for c in connectors])
    rows = np.flatnonzero(other + lasting.reach(most_a) > constraints.limit - constraints.margin)
    present = Slopes(constraints, ((c.config, c.car.sure_phases, ACTIVE) for c in connectors))
    return Exposure(
        other[rows],
        constraints.limit[rows],
        constraints.margin[rows],
        tuple(constraints.protections.get(row) for row in rows.tolist()),
        np.maximum(present.on(rows), 0),
        np.maximum(lasting.on(rows), 0),
        tuple(map(standing, connectors)),
        declared,
    )
