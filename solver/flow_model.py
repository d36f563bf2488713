"""A grid as the kernels of the power flow read it."""

import math
from functools import lru_cache

import numpy as np

from solver.circuit import Circuit
from solver.elements import Load
from solver.grid import Grid, source_v
from solver.phases import ROTATION
from solver.sweep import Devices, Phasors, Reals

# Below its band a load's current falls in a straight line, to meet that of its rated impedance here.
# OpenDSS does the same, and an imported feeder must agree with it.
_KNEE_PU = 0.5


class FlowModel:
    def __init__(self, grid: Grid) -> None:
        circuit = Circuit(grid)
        self.parent = np.array(grid.parent, dtype=np.int64)
        self.base_v = np.array(grid.base_v)
        self.source_v, self.source_pu = source_v(grid), float(grid.source_pu)
        self.z_ohm, self.nominal_v = circuit.z_ohm, circuit.nominal_v
        self.needs_sweeps = bool(grid.tapped or self.z_ohm.any())
        self.absent = np.nonzero(~grid.present)
        self.near_bus = np.flatnonzero(circuit.near_s.any(axis=(1, 2)))
        self.near_s = circuit.near_s[self.near_bus]

        self.own_kva: Phasors = np.array([bus.load_kw for bus in grid.buses], dtype=np.complex128)
        self.own_kva.imag = [bus.load_kvar for bus in grid.buses]
        leg_at, leg_s, leg_law = [], [], []
        for bus, load in grid.live_loads():
            if load.is_plain:
                self.own_kva[bus] += load.nominal_kva(grid.base_v[bus])
                continue
            rated_v = load.rated_v or load.nominal_v(grid.base_v[bus])
            for phase, back in load.legs:
                leg_at.append((bus, phase, -1 if back is None else back))
                leg_s.append(1e3 * load.kva.conjugate() / len(load.legs) / rated_v**2)
                leg_law.append((rated_v, load.exponent, *_band_pu(load)))

        self._transformers = [bus.transformer for bus in grid.buses if bus.transformer]
        self._devices: Devices | None = None
        shunt_bus = np.flatnonzero(circuit.shunt_s.any(axis=(1, 2)))
        if grid.tapped or len(shunt_bus) or leg_s:
            transformer = np.full(len(grid.buses), -1, dtype=np.int64)
            transformer[list(grid.tapped)] = np.arange(len(grid.tapped))
            own_ratio = [each.tap_ratio(np.array(each.tap, dtype=np.float64)) for each in self._transformers]
            self._devices = Devices(
                transformer=transformer,
                turns=circuit.turns[list(grid.tapped)],
                tap_on_secondary=np.array([not each.tap_on_primary for each in self._transformers], np.bool_),
                tap_ratio=np.reshape(own_ratio, (-1, 3, 1)),
                shunt_bus=shunt_bus.astype(np.int64),
                shunt_s=circuit.shunt_s[shunt_bus],
                leg_at=np.array(leg_at, dtype=np.int64).reshape(-1, 3),
                leg_s=np.array(leg_s, dtype=np.complex128),
                leg_law=np.array(leg_law, dtype=np.float64).reshape(-1, 5),
                legs_kw=np.empty(0),
            )
        drop = self.z_ohm @ ROTATION / ROTATION
        self.balanced = bool(
            self._devices is None
            and grid.present.all()
            and (self.own_kva == self.own_kva[:, :1]).all()
            and np.allclose(drop, drop[:, :1], rtol=1e-12, atol=0)
        )

    def clear_absent(self, v_v: Phasors, v_pu: Reals) -> None:
        """The kernels let an absent phase carry its parent's voltage along, which spares them a mask."""
        bus, phase = self.absent
        if len(bus):
            v_v[:, bus, phase], v_pu[:, bus, phase] = 0, 1

    def devices(self, cases: int, taps: Reals | None) -> Devices | None:
        """With arrays of its own for this many cases."""
        if self._devices is None:
            return None
        tap_ratio = self._devices.tap_ratio.repeat(cases, axis=2)
        if taps is not None:
            for n, transformer in enumerate(self._transformers):
                tap_ratio[n] = transformer.tap_ratio(taps[:, n].T)
        return self._devices._replace(tap_ratio=tap_ratio, legs_kw=np.empty(cases))


model_of = lru_cache(maxsize=8)(FlowModel)


def _band_pu(load: Load) -> tuple[float, float, float]:
    """The knee, the bottom and the top. A knee at 0 makes a plain impedance of what is below the band."""
    low_pu, high_pu = load.band_pu or (0.0, math.inf)
    return _KNEE_PU if low_pu > _KNEE_PU and load.kva.real >= 0 else 0.0, low_pu, high_pu
