"""Three-phase conventions that the power flow and the linear response share."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

# [phase], the direction of each phase's voltage in a balanced system.
ROTATION: NDArray[np.complex128] = np.exp(-2j * np.pi / 3 * np.arange(3))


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
