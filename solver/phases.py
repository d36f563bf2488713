"""Three-phase conventions that the power flow and the linear response share."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from solver.grid import Grid

# [phase], the direction of each phase's voltage in a balanced system.
ROTATION: NDArray[np.complex128] = np.exp(-2j * np.pi / 3 * np.arange(3))

# A neutral like a phase conductor carries three times the zero-sequence current: Z0 = Z1 + 3 Z1.
_DEFAULT_ZERO_SEQUENCE = 4.0


def source_v(grid: "Grid") -> NDArray[np.complex128]:
    """[phase], the ideal source behind the root's impedance."""
    return grid.source_pu * grid.base_v[0] * ROTATION


def branch_ohm(grid: "Grid") -> NDArray[np.complex128]:
    """[bus, phase, phase], the impedance of the branch that feeds each bus, with the neutral folded in.

    A transformer's is that at tap 0, seen from the bus. Absent phases have none.
    """
    positive = np.array([complex(bus.r_ohm, bus.x_ohm) for bus in grid.buses])
    zero = np.array(
        [
            complex(
                _DEFAULT_ZERO_SEQUENCE * bus.r_ohm if bus.r0_ohm is None else bus.r0_ohm,
                _DEFAULT_ZERO_SEQUENCE * bus.x_ohm if bus.x0_ohm is None else bus.x0_ohm,
            )
            for bus in grid.buses
        ]
    )
    z_ohm = from_sequences(positive, zero)
    for i, bus in enumerate(grid.buses):
        if bus.z_ohm is not None:
            z_ohm[i] = bus.z_ohm
    return z_ohm * (grid.present[:, :, None] & grid.present[:, None, :])


def from_sequences(positive: ArrayLike, zero: ArrayLike) -> NDArray[np.complex128]:
    """[..., phase, phase], the impedance or admittance of something alike in its three phases."""
    mutual = np.subtract(zero, positive) / 3
    matrix = np.multiply.outer(mutual, np.ones((3, 3))) + np.multiply.outer(positive, np.eye(3))
    return np.asarray(matrix, dtype=np.complex128)


def phase_shares(phases: tuple[int, ...], line_to_line: bool = False) -> NDArray[np.complex128]:
    """[phase], the part of a load's complex power that each phase gives, at balanced voltages."""
    shares = np.zeros(3, dtype=np.complex128)
    if line_to_line and len(phases) == 2:
        first, second = phases
        across = ROTATION[first] - ROTATION[second]
        shares[first], shares[second] = ROTATION[first] / across, -ROTATION[second] / across
    else:
        shares[list(phases)] = 1 / len(phases)
    return shares
