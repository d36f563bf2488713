"""What each connector's currents do to each limit.

A lever is a connector's active current or, where it has one, its reactive current. A row is one side of one
limited quantity, turned so that more is worse.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from controller.core.guard.quantities import Quantities
from controller.core.state.car import IDLE_A
from controller.core.state.draw import Draw
from controller.core.state.outlet import Outlet

# What an ampere of reactive current adds to a conductor's, at most, while the power factor is above 0.87.
REACTIVE_HEATING = 0.5
CAP = "the site cap"


class Levers:
    def __init__(self, quantities: Quantities, outlets: Sequence[Outlet], cap_kw: float = math.inf) -> None:
        self._quantities = quantities
        self.active = {outlet: i for i, outlet in enumerate(outlets)}
        able = [outlet for outlet in outlets if outlet.config.reactive_kvar]
        self.reactive = {outlet: len(outlets) + i for i, outlet in enumerate(able)}
        self._list_rows(outlets, cap_kw)
        self._list_circuits(outlets)

        count = len(outlets) + len(able)
        # [lever, row], for an ampere drawn and for an ampere given.
        self.drawing = np.zeros((count, len(self.names)))
        self.giving = np.zeros((count, len(self.names)))
        self._phase_counts: dict[Outlet, int | None] = dict.fromkeys(outlets, 0)
        # [lever, terminal]; reactive currents have columns of their own, after the active ones.
        self._columns = np.zeros((count, 3), dtype=np.intp)
        for levers, first in ((self.active, 0), (self.reactive, len(self._circuits))):
            for outlet, lever in levers.items():
                self._columns[lever, : outlet.terminals] = np.add(self._circuits_of(outlet), first)
        self.limits_a = np.zeros(count)  # as last commanded
        self._draws_a = np.zeros((3, count, 3))  # [low, high or goal, lever, terminal]
        self._reported = np.zeros((count, 3), dtype=bool)  # [lever, terminal]
        self._heard_s = np.full(len(outlets), math.inf)
        self._in_columns_a: NDArray[np.float64] | None = None
        self._explained: dict[Sequence[int], list[tuple[float, float, float]]] = {}
        self._copied: dict[int, tuple[object, ...]] = {}  # by lever: what the arrays hold
        self.revised_s = -math.inf  # just after a reading last replaced a guess
        self.eased_s = -math.inf  # when any current was last cut
        self._per_a = np.hstack([self._per_circuit_a.real, self._per_circuit_a.imag])
        for outlet in outlets:
            self.update(outlet)

    def _list_rows(self, outlets: Sequence[Outlet], cap_kw: float) -> None:
        rows = [
            (i, sign, sign * bound, quantity.margins[sign > 0], quantity.name)
            for i, quantity in enumerate(self._quantities.all)
            for sign, bound in ((1.0, quantity.high), (-1.0, quantity.low))
            if math.isfinite(bound)
        ]
        if cap_kw < math.inf:
            rows.append(
                (self._quantities.flow_at[0] + 3, 1.0, cap_kw, cap_kw * self._quantities.margin_share, CAP)
            )
        self.quantity = np.array([row[0] for row in rows], dtype=np.intp)  # the rows of the grid come first
        self.sign = np.array([row[1] for row in rows])
        cabinets = {o.charger.id: o.config for o in outlets if o.config.max_kw is not None}
        self._cabinet_row = {name: len(rows) + i for i, name in enumerate(cabinets)}
        self.names = [row[4] for row in rows] + [f"power of charger {name}" for name in cabinets]
        cabinets_kw = [(config.max_kw or 0) / config.output_ratio + 1e-6 for config in cabinets.values()]
        self.limit = np.array([row[2] for row in rows] + cabinets_kw)
        self.margin = np.array([row[3] for row in rows] + [0.0] * len(cabinets))
        kinds = [self._quantities.all[i].kind for i in self.quantity]
        self._heats = np.array([kind == "current" for kind in kinds], dtype=bool)
        self.on_voltage = np.array([kind == "sag" for kind in kinds] + [False] * len(cabinets), dtype=bool)
        self.on_overvoltage = self.on_voltage & (np.append(self.sign, np.ones(len(cabinets))) < 0)

    def _list_circuits(self, outlets: Sequence[Outlet]) -> None:
        quantities = self._quantities
        keys = ((outlet.config.bus, circuit) for outlet in outlets for circuit in outlet.config.circuits)
        self._circuits = {key: column for column, key in enumerate(dict.fromkeys(keys))}
        per_a = np.zeros((len(quantities.all), len(self._circuits)), dtype=np.complex128)
        for (bus, circuit), column in self._circuits.items():
            for phase, angle in circuit:
                per_a[:, column] += quantities.per_a[:, 3 * quantities.k_of[bus] + phase] * angle
        # A current at an angle to the voltage may be in line with the rest of what a conductor carries.
        currents = np.array([quantity.kind == "current" for quantity in quantities.all])
        per_a.real[currents] = np.copysign(np.abs(per_a[currents]), per_a.real[currents])
        self._per_circuit_a = per_a  # [quantity, circuit]

    def _circuits_of(self, outlet: Outlet) -> list[int]:
        return [self._circuits[outlet.config.bus, circuit] for circuit in outlet.config.circuits]

    def rows(self, most: NDArray[np.float64], least: NDArray[np.float64]) -> NDArray[np.float64]:
        """[row], from the bounds of each quantity."""
        values = np.zeros(len(self.names))
        values[: len(self.sign)] = np.where(self.sign > 0, most[self.quantity], -least[self.quantity])
        return values

    def update(self, outlet: Outlet) -> None:
        if outlet.car.phase_count != self._phase_counts[outlet]:
            self._phase_counts[outlet] = outlet.car.phase_count
            self._connect(outlet)
        lever = self.active[outlet]
        drawing = max(outlet.active.low_a) >= IDLE_A or min(outlet.active.high_a) <= -IDLE_A
        self._heard_s[lever] = outlet.active.measured_s if drawing else math.inf
        guessed = not self._reported[lever, 0] and self._draws_a[1, lever].max() > 0
        if guessed and outlet.active.drawn_a is not None:
            self.revised_s = outlet.active.measured_s + 1e-3
        self._copy(outlet.active, lever)
        if outlet in self.reactive:
            self._copy(outlet.reactive, self.reactive[outlet])
        self.eased_s = max(self.eased_s, outlet.eased_s)

    def _copy(self, draw: Draw, lever: int) -> None:
        state = (draw.limit_a, draw.measured_a, *draw.low_a, *draw.high_a, *draw.goal_a)
        if state != self._copied.get(lever):
            self._copied[lever], self.limits_a[lever] = state, draw.limit_a
            self._draws_a[:, lever, : draw.terminals] = (draw.low_a, draw.high_a, draw.goal_a)
            self._reported[lever] = [current_a is not None for current_a in draw.measured_a]
            self._in_columns_a = None

    def heard_s(self, now_s: float) -> float:
        """When the oldest reading that we are relying on was taken."""
        return float(self._heard_s.min(initial=now_s))

    def explained(self, quantities: Sequence[int]) -> list[tuple[float, float, float]]:
        """The low, high and goal of what the chargers add to some quantities."""
        if self._in_columns_a is None:
            self._in_columns_a, self._explained = self._in_columns(self._draws_a), {}
        if (key := tuple(quantities)) not in self._explained:
            self._explained[key] = self._summed(self._in_columns_a, quantities)
        return self._explained[key].copy()

    def vouched_for(self, quantities: Sequence[int]) -> list[tuple[float, float, float]]:
        """The same, but a connector that sends no currents is taken to draw the least that it may."""
        draws_a = np.where(self._reported, self._draws_a, self._draws_a[0])
        return self._summed(self._in_columns(draws_a), quantities)

    def _in_columns(self, draws_a: NDArray[np.float64]) -> NDArray[np.float64]:
        columns, size = self._columns.ravel(), self._per_a.shape[1]
        return np.array([np.bincount(columns, each.ravel(), size)[:size] for each in draws_a])

    def _summed(
        self, in_columns_a: NDArray[np.float64], quantities: Sequence[int]
    ) -> list[tuple[float, float, float]]:
        per_a = self._per_a[quantities]
        low_a, high_a, _ = in_columns_a
        sums = (per_a @ in_columns_a.T).tolist()
        turned = (np.minimum(per_a, 0) @ (high_a - low_a)).tolist()
        return [(low + turn, high - turn, goal) for (low, high, goal), turn in zip(sums, turned, strict=True)]

    def _connect(self, outlet: Outlet) -> None:
        """Until a car has shown how many phases it uses, each row gets the count that is worst for it."""
        per_a = self._per_circuit_a[:, self._circuits_of(outlet)][self.quantity] * self.sign[:, None]
        by_count = per_a.cumsum(axis=1)  # [row, phases used - 1]
        if outlet.car.phase_count is not None:
            by_count = by_count[:, outlet.car.phase_count - 1, None]
        grid_rows, lever = slice(len(self.sign)), self.active[outlet]
        self.drawing[lever, grid_rows] = _clean(by_count.real.max(axis=1))
        self.giving[lever, grid_rows] = _clean((-by_count.real).max(axis=1))
        if (row := self._cabinet_row.get(outlet.charger.id)) is not None:
            self.drawing[lever, row] = self.giving[lever, row] = outlet.kw_per_a
        if outlet in self.reactive:
            heating = REACTIVE_HEATING * np.abs(by_count).max(axis=1) * self._heats
            self.drawing[self.reactive[outlet], grid_rows] = _clean(by_count.imag.max(axis=1)) + heating
            self.giving[self.reactive[outlet], grid_rows] = _clean((-by_count.imag).max(axis=1)) + heating


def _clean(per_a: NDArray[np.float64]) -> NDArray[np.float64]:
    """Rounding noise must not tie a connector to a limit that it cannot touch."""
    return np.where(np.abs(per_a) < 1e-12, 0.0, per_a)
