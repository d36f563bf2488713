"""The grid's limited and measured quantities, each linear in the currents drawn at its nodes.

A node is one phase of a watched bus: `3 * k + phase`. A node's current is complex, relative to the node's
own voltage, so that active current `a` and absorbed reactive current `r` are `a - jr`.
"""

import itertools
import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from controller.site.chargers import PHASES
from controller.site.schema import Site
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
    margin: float = 0.0


class Quantities:
    """In order: for each metered or limited bus its three currents and its power; imbalances; voltages."""

    def __init__(self, site: Site) -> None:
        grid = self.grid = site.network
        self._control = site.control
        self.metered = sorted({grid.index[meter.bus] for meter in site.meters})
        limited = {i for i, bus in enumerate(grid.buses) if bus.max_a or bus.max_kw or bus.max_imbalance_a}
        loaded = {i for i, bus in enumerate(grid.buses) if any(bus.load_kw) or any(bus.load_kvar)}
        loaded |= {grid.index[bus.id] for bus in site.grid.buses if bus.other_load_max_a}
        charging = {grid.index[charger.bus] for charger in site.chargers}
        self.buses = sorted({0, *self.metered, *limited, *loaded, *charging})
        self.k_of = {grid.buses[bus].id: k for k, bus in enumerate(self.buses)}
        self.flow_ks = [k for k, bus in enumerate(self.buses) if bus in limited or bus in self.metered]

        response = Response(grid, self.buses)
        self.base_v = np.array([grid.base_v[bus] for bus in self.buses])
        self.open_pu: NDArray[np.float64] = np.abs(response.v_open_v) / self.base_v[:, None]  # [k, phase]
        unit = response.v_open_v / np.abs(response.v_open_v)
        relative = unit.ravel() / unit[:, :, None]  # [k, phase, node]
        nodes = 3 * len(self.buses)
        gain = response.gain.reshape(-1, 3, nodes) * relative
        # [k, k]: whether the second is at or below the first.
        self.below: NDArray[np.bool_] = np.abs(response.gain).sum(axis=(1, 3)) > 0

        self.all: list[Quantity] = []
        self._rows: list[NDArray[np.complex128]] = []
        self.flow_at = {k: self._add_flows(k, gain[k]) for k in self.flow_ks}
        # Each imbalance as the two currents that it is the difference of.
        self.differences = [pair for k in self.flow_ks for pair in self._add_imbalances(k)]
        self.first_sag = len(self.all)
        if grid.has_impedance:
            sag = response.z_ohm.reshape(-1, 3, nodes) * relative / self.base_v[:, None, None]
            self._add_sags(sag)
            self._add_unbalances(sag * unit[:, :, None])
        # [quantity, node]: a quantity is the real part of this times the nodes' currents.
        self.per_a = np.array(self._rows, dtype=np.complex128).reshape(len(self.all), nodes)
        del self._rows

    def _add(self, quantity: Quantity, per_a: NDArray[np.complex128]) -> None:
        self.all.append(quantity)
        self._rows.append(per_a)

    def _either_way(self, kind: Kind, k: int, name: str, limit: float | None) -> Quantity:
        name = f"{name} at {self.grid.buses[self.buses[k]].id}"
        if limit is None:
            return Quantity(kind, k, name)
        return Quantity(kind, k, name, -limit, limit, limit * self._control.margin_pct / 100)

    def _add_flows(self, k: int, gain: NDArray[np.complex128]) -> int:
        first, bus = len(self.all), self.grid.buses[self.buses[k]]
        for phase, name in enumerate(PHASES):
            self._add(self._either_way("current", k, f"{name} current", bus.max_a), gain[phase])
        self._add(
            self._either_way("power", k, "power", bus.max_kw), self.open_pu[k] @ gain * self.base_v[k] / 1000
        )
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
            band = (open_pu - limits.v_max_pu, open_pu - limits.v_min_pu)
            self._add(Quantity("sag", k, name, *band, self._control.margin_pu), sag[k, phase])

    def _add_unbalances(self, drop_pu: NDArray[np.complex128]) -> None:
        limits = self.grid.limits
        if limits.unbalance_pct is None:
            return
        side_pu = limits.unbalance_pct / 100 * limits.v_min_pu * math.cos(math.pi / 2 / UNBALANCE_DIRECTIONS)
        for k, drops_pu in enumerate(drop_pu):
            negative_sequence = ROTATION @ drops_pu / 3
            for direction in np.exp(1j * np.pi * np.arange(UNBALANCE_DIRECTIONS) / UNBALANCE_DIRECTIONS):
                self._add(
                    self._either_way("unbalance", k, "unbalance", side_pu), negative_sequence * direction
                )
