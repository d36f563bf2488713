"""How the grid answers a change of current. NumPy only, so that real-time code waits for no compiler."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from solver.grid import Grid
from solver.phases import branch_ohm, source_v


class Response:
    """The grid as seen from some of its buses. Axis `k` follows `buses`, in which an index may repeat.

    The network is linear in currents, so for currents `drawn` [k, phase] these are exact:
    voltages `v_open_v - tensordot(z_ohm, drawn)` and branch currents `tensordot(gain, drawn)`.
    """

    def __init__(self, grid: Grid, buses: Sequence[int]) -> None:
        seen = np.array(buses, dtype=np.intp)
        # [k, bus]: 1 where the branch that feeds the bus lies between the source and k.
        path = np.zeros((len(seen), len(grid.buses)))
        path[np.arange(len(seen)), seen] = 1.0
        for bus in range(len(grid.buses) - 1, 0, -1):
            path[:, grid.parent[bus]] += path[:, bus]

        # [k, phase], with no load at all.
        self.v_open_v: NDArray[np.complex128] = np.tile(source_v(grid), (len(seen), 1))
        # [k, phase, k, phase], the voltage drop at the first per ampere drawn at the second.
        self.z_ohm: NDArray[np.complex128] = np.ascontiguousarray(
            np.tensordot(path[:, :, None, None] * branch_ohm(grid), path, axes=(1, 1)).swapaxes(2, 3)
        )
        # [k, phase, k, phase], the current through the branch feeding the first, likewise.
        self.gain: NDArray[np.complex128] = np.einsum(
            "lk,pq->kplq", path[:, seen], np.eye(3, dtype=np.complex128), order="C"
        )
