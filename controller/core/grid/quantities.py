"""The grid's limited and measured quantities, each linear in the currents drawn at its nodes.

A node is one phase of a watched bus: `3 * k + phase`. A node's current is complex, relative to the node's
own voltage, so that active current `a` and absorbed reactive current `r` are `a - jr`.
"""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from controller.core.grid.sensitivities import Sensitivities
from controller.site.chargers import PHASES, ChargerConfig
from controller.site.schema import Site
from solver.grid import Bus
from solver.phases import ROTATION
from solver.response import Response

# Unbalance is the length of a phasor; it is held inside a polygon with twice this many sides.
UNBALANCE_DIRECTIONS = 6

Kind = Literal["current", "power", "imbalance", "sag", "unbalance"]


@dataclass(frozen=True, slots=True)
class Quantity:
    """Amperes, kilowatts or, for voltages, per unit. Sag is the voltage at no load less the voltage."""

    kind: Kind
    k: int
    name: str
    low: float = -math.inf
    high: float = math.inf
    margins: tuple[float, float] = (0.0, 0.0)  # kept free inside `low` and inside `high`


class Quantities:
    """In order: for each metered or limited bus its three currents and its power; imbalances; voltages."""

    def __init__(self, site: Site, sensitivities: Sensitivities | None = None) -> None:
        """With no `sensitivities`, they follow from the impedances in the site file."""
        grid = self.grid = site.network
        self._margin_pu, self.margin_share = site.control.margin_pu, site.control.margin_pct / 100
        self.metered = sorted({grid.index[meter.bus] for meter in site.meters})
        # The root counts as limited, because a cap may be put on it at any time.
        limited = {0, *(i for i, bus in enumerate(grid.buses) if _is_limited(bus))}
        loaded = set(np.flatnonzero(np.hstack(grid.load_range_kva()).any(axis=1)).tolist())
        loaded |= {grid.index[bus.id] for bus in site.grid.buses if bus.other_load_max_a}
        charging = {grid.index[charger.bus] for charger in site.chargers}
        # Ahead of a transformer or a regulator, the voltage may be lower than at any load.
        primaries = {grid.parent[bus] for bus in grid.tapped}
        watched = {*self.metered, *limited, *loaded, *charging, *primaries, *grid.tapped}
        self.buses = sorted(bus for bus in watched if grid.present[bus].any())
        self.k_of = {grid.buses[bus].id: k for k, bus in enumerate(self.buses)}
        self.flow_ks = [k for k, bus in enumerate(self.buses) if bus in limited or bus in self.metered]

        response = Response(grid, self.buses)
        self.base_v = np.array([grid.base_v[bus] for bus in self.buses])
        self.open_pu: NDArray[np.float64] = np.abs(response.v_open_v) / self.base_v[:, None]  # [k, phase]
        unit = response.v_open_v / np.abs(response.v_open_v)
        relative = unit.ravel() / unit[:, :, None]  # [k, phase, node]
        nodes = 3 * len(self.buses)
        self.below = response.below  # [k, k]: whether the second is at or below the first
        # [k, phase, node], the current through a bus's branch for an ampere at a node; and with no load.
        self.gain = gain = (response.gain * self.below[:, None, :, None]).reshape(-1, 3, nodes) * relative
        self.open_a = response.open_current_a / unit
        self.present = grid.present[self.buses]

        self.all: list[Quantity] = []
        self._rows: list[NDArray[np.complex128]] = []
        self.flow_at = {k: self._add_flows(k, gain[k]) for k in self.flow_ks}
        # Each imbalance as the two currents that it is the difference of.
        self.differences = [pair for k in self.flow_ks for pair in self._add_imbalances(k)]
        self.first_sag = len(self.all)
        if sensitivities is None and grid.has_impedance:
            sensitivities = Sensitivities(tuple(self.k_of), response.z_ohm)
        self.has_voltages = sensitivities is not None
        self.voltage_doubt = sensitivities.doubt if sensitivities else 0.0
        if sensitivities is not None:
            sag = (
                sensitivities.among(list(self.k_of)).reshape(-1, 3, nodes)
                * relative
                / self.base_v[:, None, None]
            )
            self._add_sags(sag)
            self._add_unbalances(self.open_pu * unit, sag * unit[:, :, None])
        # [quantity, node]: a quantity is the real part of this times the nodes' currents.
        self.per_a = np.array(self._rows, dtype=np.complex128).reshape(len(self.all), nodes)
        del self._rows
        self.is_current = np.array([quantity.kind == "current" for quantity in self.all])

    def by_terminal(self, config: ChargerConfig) -> NDArray[np.complex128]:
        """[quantity, terminal]: what an ampere adds. The real part is active, the imaginary absorbed."""
        first = 3 * self.k_of[config.bus]
        per_a = np.column_stack(
            [sum(self.per_a[:, first + phase] * angle for phase, angle in each) for each in config.circuits]
        )
        # A current at an angle to the voltage may be in line with the rest of what a conductor carries.
        currents = self.is_current
        per_a.real[currents] = np.copysign(np.abs(per_a[currents]), per_a.real[currents])
        return per_a

    def _add(self, quantity: Quantity, per_a: NDArray[np.complex128]) -> None:
        self.all.append(quantity)
        self._rows.append(per_a)

    def _either_way(
        self, kind: Kind, k: int, name: str, limit: float | None, export: float | None = None
    ) -> Quantity:
        high = math.inf if limit is None else limit
        low = high if export is None else export
        share = self.margin_share
        margins = (low * share if low < math.inf else 0.0, high * share if high < math.inf else 0.0)
        return Quantity(kind, k, f"{name} at {self.grid.buses[self.buses[k]].id}", -low, high, margins)

    def _add_flows(self, k: int, gain: NDArray[np.complex128]) -> int:
        first, bus = len(self.all), self.grid.buses[self.buses[k]]
        for phase, name in enumerate(PHASES):
            self._add(
                self._either_way("current", k, f"{name} current", bus.max_a, bus.max_export_a), gain[phase]
            )
        power = self._either_way("power", k, "power", bus.max_kw, bus.max_export_kw)
        self._add(power, self.open_pu[k] @ gain * self.base_v[k] / 1000)
        return first

    def _add_imbalances(self, k: int) -> list[tuple[int, int]]:
        limit_a, at = self.grid.buses[self.buses[k]].max_imbalance_a, self.flow_at[k]
        pairs = list(itertools.combinations(range(3), 2)) if limit_a else []
        for one, other in pairs:
            quantity = self._either_way("imbalance", k, f"{PHASES[one]}-{PHASES[other]} imbalance", limit_a)
            self._add(quantity, self._rows[at + one] - self._rows[at + other])
        return [(at + one, at + other) for one, other in pairs]

    def _add_sags(self, sag: NDArray[np.complex128]) -> None:
        limits = self.grid.limits
        for (k, phase), open_pu in np.ndenumerate(self.open_pu):
            name = f"{PHASES[phase]} voltage at {self.grid.buses[self.buses[k]].id}"
            band = (float(open_pu) - limits.v_max_pu, float(open_pu) - limits.v_min_pu)
            band = band if self.present[k, phase] else (-math.inf, math.inf)
            self._add(Quantity("sag", k, name, *band, (self._margin_pu, self._margin_pu)), sag[k, phase])

    def _add_unbalances(self, open_pu: NDArray[np.complex128], drop_pu: NDArray[np.complex128]) -> None:
        limits = self.grid.limits
        if limits.unbalance_pct is None:
            return
        side_pu = limits.unbalance_pct / 100 * limits.v_min_pu * math.cos(math.pi / 2 / UNBALANCE_DIRECTIONS)
        for k in np.flatnonzero(self.present.all(axis=1)).tolist():
            negative_sequence = ROTATION @ drop_pu[k] / 3
            # Regulators at unequal taps leave some even with no load.
            at_rest = ROTATION @ open_pu[k] / 3
            for direction in np.exp(1j * np.pi * np.arange(UNBALANCE_DIRECTIONS) / UNBALANCE_DIRECTIONS):
                side, shift = (
                    self._either_way("unbalance", k, "unbalance", side_pu),
                    (at_rest * direction).real,
                )
                self._add(
                    replace(side, low=side.low + shift, high=side.high + shift), negative_sequence * direction
                )


def _is_limited(bus: Bus) -> bool:
    limits = (bus.max_a, bus.max_kw, bus.max_imbalance_a, bus.max_export_a, bus.max_export_kw)
    return any(limit is not None for limit in limits)
