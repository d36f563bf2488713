"""True currents and voltages, from what is really drawn. It shares nothing with the controller."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from solver.grid import Grid

Reals = NDArray[np.float64]
Phasors = NDArray[np.complex128]

SETTLED_V = 1e-3
MAX_ROUNDS = 30


@dataclass(frozen=True, slots=True)
class State:
    """Arrays are [bus, phase], for the branch that feeds the bus, at its own end."""

    voltage_v: Reals
    v_pu: Reals
    kva: Phasors
    current_a: Reals  # negative while the phase exports
    neutral_a: Reals  # [bus]
    unbalance_pct: Reals  # [bus]
    source_kw: float


class Feeder:
    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._base_v = np.array(grid.base_v)[:, None]
        self._voltage_v: Reals = np.repeat(self._base_v * grid.source_pu, 3, axis=1)
        self._own_kva = grid.nominal_kva - 1j * grid.present * [bus.capacitor_kvar for bus in grid.buses]
        self._rotation = np.exp(-2j * np.pi / 3 * np.arange(3))

    def solve(self, extra_kva: Phasors, charging_a: Phasors) -> State:
        """Beyond the buses' own loads, `extra_kva` is a constant power, `charging_a` a constant current.

        The angle of that current is how far it lags the phase's voltage.
        """
        if not self._grid.has_impedance:
            return self._sum(extra_kva + charging_a * self._voltage_v / 1000)
        from solver.flow import solve  # a site of fuses alone needs no compiler

        for _ in range(MAX_ROUNDS):
            flow = solve(
                self._grid, (extra_kva + charging_a * self._voltage_v / 1000)[None], tolerance_pu=1e-8
            )
            before_v, self._voltage_v = self._voltage_v, np.abs(flow.v_v[0])
            if not charging_a.any() or np.abs(self._voltage_v - before_v).max() < SETTLED_V:
                break
        currents_a = flow.current_a[0]
        kva = flow.v_v[0] * currents_a.conj() / 1000
        return self._state(flow.v_pu[0], kva, currents_a, flow.unbalance_pct[0], float(flow.source_kw[0]))

    def _sum(self, extra_kva: Phasors) -> State:
        kva = self._own_kva + extra_kva
        for bus in range(len(kva) - 1, 0, -1):
            kva[self._grid.parent[bus]] += kva[bus]
        currents_a = kva.conj() * 1000 / self._voltage_v * self._rotation
        v_pu = self._voltage_v / self._base_v
        return self._state(v_pu, kva, currents_a, np.zeros(len(kva)), float(kva[0].real.sum()))

    def _state(
        self, v_pu: Reals, kva: Phasors, currents_a: Phasors, unbalance: Reals, source_kw: float
    ) -> State:
        signed_a = np.where(kva.real < 0, -1, 1) * np.abs(currents_a)
        return State(
            self._voltage_v, v_pu, kva, signed_a, np.abs(currents_a.sum(axis=1)), unbalance, source_kw
        )
