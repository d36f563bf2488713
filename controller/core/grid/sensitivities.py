"""How the voltages answer to current. The core takes this as an input, so declared and learned are alike."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, slots=True)
class Sensitivities:
    buses: tuple[str, ...]
    # [bus, phase, bus, phase]: the voltage that the first loses for an ampere drawn at the second.
    z_ohm: NDArray[np.complex128]
    doubt: float = 0.5  # the share by which the true ones may be higher

    def among(self, buses: Sequence[str]) -> NDArray[np.complex128]:
        """`z_ohm` for these buses, in their order."""
        index = {bus: i for i, bus in enumerate(self.buses)}
        if missing := [bus for bus in buses if bus not in index]:
            raise ValueError(f"the sensitivities lack bus {missing[0]}")
        at = [index[bus] for bus in buses]
        return self.z_ohm[at][:, :, at]
