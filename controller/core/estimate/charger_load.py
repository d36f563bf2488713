"""What the chargers together may have added to each quantity, at the time that a sensor measured it."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from controller.core.estimate.connector import Connector, Shares
from controller.core.estimate.draw import HISTORY_S, Draw
from controller.core.estimate.values import IDLE_A, Reals
from controller.core.grid.constraints import REACTIVE_HEATING
from controller.core.grid.quantities import Quantities

FEW = 12  # connectors that have moved: with more, a sample says too little about its delay


class Explanation(NamedTuple):
    """The chargers' part of one value. The first three are as in `Draw`."""

    low: float
    high: float
    firm: float
    rise: float  # the most that it can have grown since the sample before


class SampleTime(NamedTuple):
    """When a sample was taken.

    A high that is wrong costs a needless cut, and a low that is wrong an overload. So only the low looks back
    all the way to `earliest_s`.
    """

    earliest_s: float
    likely_s: float  # probably after this
    latest_s: float  # and before this
    previous_s: float  # `likely_s` of the sample before

    @classmethod
    def at(cls, time_s: float) -> "SampleTime":
        return cls(time_s, time_s, time_s, time_s)


class ChargerLoad:
    """Keeps the present currents summed by circuit, and works out the past only for those that have moved."""

    def __init__(self, quantities: Quantities, connectors: Sequence[Connector]) -> None:
        circuits: dict[object, int] = {}
        columns: list[Reals] = []
        self._columns, self._connectors = [], connectors
        for connector in connectors:
            config = connector.config
            keys = [(config.bus, circuit) for circuit in config.circuits]
            if any(key not in circuits for key in keys):
                for key, per_a in zip(keys, quantities.by_terminal(config).T, strict=True):
                    if key not in circuits:
                        circuits[key] = len(columns)
                        columns += [per_a.real, per_a.imag]
            self._columns.append([circuits[key] for key in keys])
        # [quantity, column]: each circuit has one for active current, then one for reactive.
        self._per_a: Reals = np.array(columns).reshape(len(columns), len(quantities.all)).T.copy()
        # A meter's current is a magnitude, so reactive current may add to it.
        self._heating = (
            np.roll(np.abs(self._per_a), 1, axis=1) * REACTIVE_HEATING * quantities.is_current[:, None]
        )
        self._heating[:, ::2] = 0.0
        self._any_reactive = any(connector.config.reactive_kvar for connector in connectors)
        self._sums_a: Reals = np.zeros((len(columns), 4))
        self._counted: dict[tuple[int, int], Reals] = {}  # by connector and kind: [terminal, 4]
        self._states: dict[tuple[int, int], tuple[object, float, object, float]] = {}
        self._moved_s: dict[tuple[Connector, int], float] = {}
        self._steady: dict[range | tuple[int, ...], list[Explanation]] = {}
        self._heard_s = np.full(len(connectors), math.inf)
        for connector in connectors:
            self.update(connector)

    def update(self, connector: Connector) -> None:
        drawing = abs(connector.active.measured_a or 0.0) >= IDLE_A
        self._heard_s[connector.id] = connector.active.measured_s if drawing else math.inf
        for kind, draw in enumerate(
            (connector.active, connector.reactive)[: 1 + bool(connector.config.reactive_kvar)]
        ):
            goal_a = connector.setpoint.reactive_a if kind else connector.goal_a
            # A reading may leave the present range as it is, and yet narrow that of the past.
            key, state = (connector.id, kind), (draw.spans_a[-1], goal_a, connector.shares, draw.times_s[-1])
            if state != self._states.get(key):
                counted = _by_terminal((*state[0], goal_a - state[0][0]), connector.shares, connector)
                self._add(self._sums_a, connector, kind, counted)
                self._states[key], self._counted[key] = state, counted
                self._moved_s[connector, kind] = max(draw.times_s[-1], connector.reshared_s)
                self._steady.clear()

    def heard_s(self, now_s: float) -> float:
        """The time since which every car that is known to draw has been measured."""
        return float(self._heard_s.min(initial=now_s))

    def goals(self) -> Reals:
        """[quantity], once every car has followed its present limit."""
        return self._per_a @ (self._sums_a[:, 0] + self._sums_a[:, 3])

    def drawn(self) -> Reals:
        """[quantity]: the best guess at what they add now."""
        found = np.zeros(self._per_a.shape[1])
        for connector in self._connectors:
            if connector.session is not None:
                for column, share in zip(self._columns[connector.id], connector.shares[1], strict=False):
                    found[column] += connector.drawing_a * share
                    found[column + 1] += connector.setpoint.reactive_a * share
        return self._per_a @ found

    def effect(self, connector: Connector, currents_a: Shares) -> Reals:
        """[quantity]"""
        columns = self._columns[connector.id]
        return self._per_a[:, columns] @ currents_a[: len(columns)]

    def explain(self, quantities: range | tuple[int, ...], taken: SampleTime) -> list[Explanation]:
        earliest_s = min(taken.earliest_s, taken.previous_s)
        moved = self._moved_since(earliest_s)
        if not moved and quantities in self._steady:
            return self._steady[quantities]
        sums_a = self._sums_a.copy()
        for connector, kind in moved:
            draw, shares = connector.reactive if kind else connector.active, connector.shares
            if earliest_s < connector.reshared_s:
                former = connector.former_shares
                shares = (_each(min, shares[0], former[0]), _each(max, shares[1], former[1]))
            _, high_a, firm_a = draw.between(taken.likely_s, taken.latest_s)
            rise_a = self._states[connector.id, kind][1] - draw.since(taken.previous_s)[0]
            span_a = (draw.since(earliest_s)[0], high_a, firm_a, rise_a)
            self._add(sums_a, connector, kind, _by_terminal(span_a, shares, connector))
        per_a = self._per_a[quantities, :]
        values, turned = per_a @ sums_a, np.minimum(per_a, 0) @ (sums_a[:, 1] - sums_a[:, 0])
        values[:, 0] += turned
        values[:, 1] -= turned
        if self._any_reactive:
            values[:, 1::2] += (self._heating[quantities, :] @ np.abs(sums_a).max(axis=1))[:, None]
        found = [Explanation(*each) for each in values.tolist()]
        if not moved:
            self._steady[quantities] = found
        return found

    def history(self, quantity: int, times_s: Reals) -> Reals | None:
        """[low or high, time], for a quantity that no charger relieves. None unless a few have moved."""
        moved = [connector for connector, kind in self._moved_since(float(times_s.min())) if not kind]
        if not 0 < len(moved) <= FEW:
            return None
        per_a = self._per_a[quantity]
        found: Reals = np.zeros((2, len(times_s))) + (per_a @ self._sums_a[:, :2])[:, None]
        for connector in moved:
            columns, draw = self._columns[connector.id], connector.active
            weights = np.array(connector.shares)[:, : len(columns)] @ per_a[columns]
            found += weights[:, None] * (_at(draw, times_s) - draw.spans_a[-1])[:, :2].T
        return found

    def _moved_since(self, time_s: float) -> list[tuple[Connector, int]]:
        moved = [key for key, moved_s in self._moved_s.items() if moved_s > time_s]
        if len(self._moved_s) > len(moved) + FEW:
            self._moved_s = {key: s for key, s in self._moved_s.items() if s > time_s - HISTORY_S}
        return moved

    def _add(self, sums_a: Reals, connector: Connector, kind: int, counted: Reals) -> None:
        """In place of what is counted for it now."""
        change_a = counted - self._counted.get((connector.id, kind), 0.0)
        for column, each_a in zip(self._columns[connector.id], change_a, strict=True):
            sums_a[column + kind] += each_a


def _by_terminal(
    span_a: tuple[float, float, float, float], shares: tuple[Shares, Shares], connector: Connector
) -> Reals:
    """[terminal, 4], from low, high, firm and rise."""
    (low_a, high_a, firm_a, rise_a), rows = span_a, []
    for least, most, firm in zip(
        shares[0][: connector.car.terminals], shares[1], connector.shares[0], strict=False
    ):
        low = low_a * (least if low_a > 0 else most)
        rows.append(
            (low, high_a * (most if high_a > 0 else least), firm_a * firm, (low_a + rise_a) * most - low)
        )
    return np.array(rows)


def _each(pick: Callable[[float, float], float], one: Shares, other: Shares) -> Shares:
    a, b, c = map(pick, one, other)
    return a, b, c


def _at(draw: Draw, times_s: Reals) -> Reals:
    return np.array(draw.spans_a)[np.maximum(np.searchsorted(draw.times_s, times_s, side="right") - 1, 0)]
