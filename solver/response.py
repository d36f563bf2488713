"""How the grid answers a change of current. NumPy only, so that real-time code waits for no compiler."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from solver.circuit import Circuit
from solver.grid import Grid, Phasors, source_v


class Response:
    """The grid as seen from some of its buses. Axis `k` follows `buses`, in which an index may repeat.

    The network is linear in currents, so for currents `drawn` [k, phase] these are exact: voltages
    `v_open_v - tensordot(z_ohm, drawn)` and branch currents `open_current_a + tensordot(gain, drawn)`.
    Transformers, capacitors and line charging belong to the network; loads and generators do not.
    """

    def __init__(self, grid: Grid, buses: Sequence[int]) -> None:
        seen = np.array(buses, dtype=np.intp)
        circuit = Circuit(grid)
        # [bus, phase, column]: an ampere at each seen phase with the source dead, then the source alone.
        drawn_a = np.zeros((len(grid.buses), 3, 3 * len(seen) + 1), dtype=np.complex128)
        k, phase = np.nonzero(grid.present[seen])
        drawn_a[seen[k], phase, 3 * k + phase] = 1.0
        fed_v = np.zeros_like(drawn_a[0])
        fed_v[:, -1] = source_v(grid)
        v_v, current_a = _solve(grid, circuit, fed_v, drawn_a)
        v_v = v_v[seen]
        current_a = current_a[seen] - circuit.near_s[seen] @ v_v

        shape = (len(seen), 3, len(seen), 3)
        # [k, phase], with no load at all. An absent phase has its nominal voltage.
        self.v_open_v: Phasors = np.where(grid.present[seen], v_v[..., -1], circuit.nominal_v[seen])
        # [k, phase], what capacitors and line charging draw through the branch that feeds the bus.
        self.open_current_a: Phasors = current_a[..., -1].copy()
        # [k, phase, k, phase], the voltage drop at the first per ampere drawn at the second.
        self.z_ohm: Phasors = (-v_v[..., :-1]).reshape(shape)
        # [k, phase, k, phase], the current through the branch feeding the first, likewise.
        self.gain: Phasors = np.ascontiguousarray(current_a[..., :-1]).reshape(shape)

        above = np.equal.outer(np.arange(len(grid.buses)), seen)
        for bus in range(len(grid.buses) - 1, 0, -1):
            above[grid.parent[bus]] |= above[bus]
        # [k, k]: whether the second is at or below the first. `gain` cannot tell, because a load anywhere
        # moves the voltage, and so the current, of every shunt.
        self.below: NDArray[np.bool_] = above[seen]


def _solve(grid: Grid, circuit: Circuit, fed_v: Phasors, current_a: Phasors) -> tuple[Phasors, Phasors]:
    """Voltages and series currents, in one pass up the tree and one down. `current_a` is overwritten."""
    turns, z_ohm = circuit.turns.astype(np.complex128), circuit.z_ohm.copy()
    for bus in grid.tapped:
        transformer = grid.buses[bus].transformer
        assert transformer is not None
        ratio = transformer.tap_ratio(np.array(transformer.tap))
        turns[bus] *= ratio[:, None]
        z_ohm[bus] *= 1.0 if transformer.tap_on_primary else np.outer(ratio, ratio)

    # Seen from its branch, a bus and all below it draw `below_s @ v + current_a`.
    below_s = circuit.shunt_s.copy()
    has_shunts = bool(below_s.any())
    for bus in reversed(range(len(grid.buses))):
        parent = grid.parent[bus]
        if has_shunts:
            divider = np.linalg.inv(np.eye(3) + z_ohm[bus] @ below_s[bus])
            if bus:
                below_s[parent] += turns[bus].T @ below_s[bus] @ divider @ turns[bus]
            turns[bus], z_ohm[bus] = divider @ turns[bus], divider @ z_ohm[bus]
        if bus:
            current_a[parent] += turns[bus].T @ current_a[bus]

    v_v = -z_ohm @ current_a
    for bus, parent in enumerate(grid.parent):
        v_v[bus] += turns[bus] @ (v_v[parent] if bus else fed_v)
    return v_v, current_a + below_s @ v_v if has_shunts else current_a
