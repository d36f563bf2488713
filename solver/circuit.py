"""A grid's branches and shunts as matrices, which the power flow and the linear response share."""

import numpy as np
from numpy.typing import NDArray

from solver.elements import Transformer
from solver.grid import Grid, Phasors, branch_ohm
from solver.phases import ROTATION


class Circuit:
    """At tap 0 a bus has the voltage `turns @ v_parent - z_ohm @ i`, and takes `turns.T @ i` from its parent.

    Matrices are [bus, phase, phase], with zeros for absent phases.
    """

    def __init__(self, grid: Grid) -> None:
        base_v = np.array(grid.base_v)
        both = grid.present[:, :, None] & grid.present[:, None, :]
        self.z_ohm = branch_ohm(grid)
        self.turns: NDArray[np.float64] = np.eye(3) * both
        # The half of a branch's own shunt that is at the bus, yet ahead of where its current is counted.
        self.near_s: Phasors = np.zeros_like(self.z_ohm)
        # All that draws current in proportion to a bus's voltage, loads apart.
        self.shunt_s: Phasors = np.zeros_like(self.z_ohm)

        lag_deg = [0.0] * len(base_v)
        for i, (bus, parent) in enumerate(zip(grid.buses, grid.parent, strict=True)):
            lag_deg[i] = lag_deg[parent]
            if bus.transformer:
                ratio = bus.transformer.ratio_pu * base_v[i] / base_v[parent]
                self.turns[i] = ratio * _coupling(bus.transformer) * both[i]
                lag_deg[i] += bus.transformer.delta_lag_deg or 0.0
            if bus.shunt_s is not None:
                self.near_s[i] = np.array(bus.shunt_s) * both[i] / 2
                far_s = self.near_s[i].copy()
                if bus.transformer:
                    # A core sees the volts per turn, so only the tapped side's share moves with the tap.
                    tap_ratio = bus.transformer.tap_ratio(np.array(bus.transformer.tap))
                    if bus.transformer.tap_on_primary:
                        far_s *= np.outer(tap_ratio, tap_ratio)
                    else:
                        self.near_s[i] /= np.outer(tap_ratio, tap_ratio)
                self.shunt_s[i] += self.near_s[i]
                if parent >= 0:
                    self.shunt_s[parent] += self.turns[i].T @ far_s @ self.turns[i]
            if any(bus.capacitor_kvar):
                self.shunt_s[i] += 1e3j * np.diag(bus.capacitor_kvar) * both[i] / base_v[i] ** 2
        # [bus, phase], absent phases included.
        self.nominal_v: Phasors = np.outer(base_v * np.exp(-1j * np.radians(lag_deg)), ROTATION)


def _coupling(transformer: Transformer) -> NDArray[np.float64]:
    """[phase, primary phase]. A delta turns the two sequences opposite ways, and stops the zero sequence."""
    if transformer.delta_lag_deg is None:
        return np.eye(3)
    turned = ROTATION * np.exp(-1j * np.radians(transformer.delta_lag_deg))
    coupling = np.outer(turned, ROTATION.conj()).real * 2 / 3
    return np.where(np.abs(coupling) < 1e-12, 0.0, coupling)
