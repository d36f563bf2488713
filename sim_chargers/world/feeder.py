"""True currents and voltages, from what is really drawn.

It shares no state with the controller. It does share `solver.flow` with the planner, so a fault in that
power flow would fool both; tests/solver/test_against_opendss.py checks it against another program.
"""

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
    """Arrays are [bus, phase], for the branch that feeds the bus, at its own end. Cases may come first."""

    voltage_v: Reals
    v_pu: Reals
    kva: Phasors
    current_a: Reals  # negative while the phase exports
    neutral_a: Reals  # [bus]
    unbalance_pct: Reals  # [bus]
    source_kw: Reals  # []


class TrueFeeder:
    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._base_v = np.array(grid.base_v)[:, None]
        self._source_v: Reals = np.repeat(self._base_v * grid.source_pu, 3, axis=1)
        self._last_v = self._source_v
        self._own_kva = grid.nominal_kva - 1j * grid.present * [bus.capacitor_kvar for bus in grid.buses]
        self._rotation = np.exp(-2j * np.pi / 3 * np.arange(3))

    def solve(self, extra_kva: Phasors, charging_a: Phasors) -> State:
        """Beyond the buses' own loads, `extra_kva` is a constant power, `charging_a` a constant current.

        The angle of that current is how far it lags the phase's voltage. Both are [bus, phase], or
        [case, bus, phase] for many at once.
        """
        if not self._grid.has_impedance:
            return self._sum(extra_kva + charging_a * self._source_v / 1000)
        from solver.flow import solve  # a site of fuses alone needs no compiler

        cases = slice(None) if extra_kva.ndim == 3 else 0
        voltage_v = self._last_v if cases == 0 else self._source_v
        for _ in range(MAX_ROUNDS):
            drawn_kva = (extra_kva + charging_a * voltage_v / 1000).reshape(-1, *self._source_v.shape)
            flow = solve(self._grid, drawn_kva, tolerance_pu=1e-8)
            before_v, voltage_v = voltage_v, np.abs(flow.v_v[cases])
            if not charging_a.any() or np.abs(voltage_v - before_v).max() < SETTLED_V:
                break
        self._last_v = voltage_v if cases == 0 else self._last_v
        currents_a = flow.current_a[cases]
        kva = flow.v_v[cases] * currents_a.conj() / 1000
        whole = (flow.unbalance_pct[cases], flow.source_kw[cases])
        return _state(voltage_v, flow.v_pu[cases], kva, currents_a, *whole)

    def _sum(self, extra_kva: Phasors) -> State:
        kva = self._own_kva + extra_kva
        for bus in range(len(self._own_kva) - 1, 0, -1):
            kva[..., self._grid.parent[bus], :] += kva[..., bus, :]
        currents_a = kva.conj() * 1000 / self._source_v * self._rotation
        zeros = np.zeros(kva.shape)
        voltages = (zeros + self._source_v, zeros + self._grid.source_pu)
        return _state(*voltages, kva, currents_a, zeros[..., 0], kva[..., 0, :].real.sum(axis=-1))


def _state(
    voltage_v: Reals, v_pu: Reals, kva: Phasors, currents_a: Phasors, unbalance: Reals, source_kw: Reals
) -> State:
    signed_a = np.copysign(np.abs(currents_a), kva.real + 0.0)
    return State(voltage_v, v_pu, kva, signed_a, np.abs(currents_a.sum(axis=-1)), unbalance, source_kw)
