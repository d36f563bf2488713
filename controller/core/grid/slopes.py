"""What an ampere at each of many connectors adds to each constraint."""

from collections.abc import Iterable

import numpy as np

from controller.core.grid.constraints import Constraints
from controller.core.grid.room import Indices, Reals
from controller.site.chargers import ChargerConfig

ACTIVE, ABSORBED, SUPPLIED = range(3)


class Slopes:
    """Stands for a table [variable, constraint], which on a large site would take megabytes at each run.

    Most connectors are wired like many others, so it keeps each distinct row once. A variable is a charger,
    the phases that its car uses or None, and a kind of current.
    """

    def __init__(
        self, constraints: Constraints, variables: Iterable[tuple[ChargerConfig, int | None, int]]
    ) -> None:
        places: dict[tuple[int, int], int] = {}
        rows: list[Reals] = []
        row_of = []
        for config, phases, kind in variables:
            per_a = constraints.per_a(config, phases)  # the same object for all that are wired alike
            row_of.append(place := places.setdefault((id(per_a), kind), len(rows)))
            if place == len(rows):
                rows.append(per_a[kind])
        self._rows: Reals = np.reshape(rows, (len(rows), len(constraints.limit)))
        self._row_of = np.array(row_of, dtype=np.intp)

    def reach(self, most_a: Reals, sign: int = 1) -> Reals:
        """[constraint]: the most that they could add, each with up to its current in that direction."""
        by_row_a = np.bincount(self._row_of, most_a, len(self._rows))
        return np.asarray(by_row_a @ np.maximum(sign * self._rows, 0))

    def on(self, constraints: Indices) -> Reals:
        """[variable, one of those]"""
        return self._rows.take(constraints, axis=1).take(self._row_of, axis=0)
