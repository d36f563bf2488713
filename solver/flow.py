"""Three-phase power flow on a radial grid: a backward/forward sweep over many cases at once."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from solver.circuit import Circuit
from solver.elements import Load
from solver.grid import Grid
from solver.phases import source_v
from solver.sweep import COLLAPSED_PU, LANES, Devices, Phasors, Reals, summarise, sweep

__all__ = ["COLLAPSED_PU", "Flow", "solve"]

# Below its band a load's current falls in a straight line, to meet that of its rated impedance here.
# OpenDSS does the same, and an imported feeder must agree with it.
_KNEE_PU = 0.5


@dataclass(frozen=True, slots=True)
class Flow:
    """An absent phase has no voltage and no current, but 1 in `v_pu`, so that limit checks need no mask."""

    v_v: Phasors  # [case, bus, phase], to neutral
    v_pu: Reals  # [case, bus, phase]
    current_a: Phasors  # [case, bus, phase], through the branch that feeds the bus, at the bus's end
    loss_kw: Reals  # [case]
    source_kw: Reals  # [case]
    converged: NDArray[np.bool_]  # [case]
    unbalance_pct: Reals  # [case, bus], negative over positive sequence; 0 without all three phases


def solve(
    grid: Grid,
    extra_kva: Phasors | None = None,
    *,
    taps: Reals | None = None,
    tolerance_pu: float = 1e-9,
    max_sweeps: int = 100,
) -> Flow:
    """Solve one case for each row of `extra_kva` [case, bus, phase], drawn on top of the buses' own loads.

    `extra_kva` is of constant power, in wye; an absent phase draws none of it. `taps` [case, transformer,
    phase] are positions for the transformers of `grid.tapped` in place of their own; its first and last axes
    may have length 1, and the cores' small no-load currents stay as at the grid's own taps.

    A case that asks for more than the grid can carry comes back as not converged, with `COLLAPSED_PU` at
    every bus and the currents that its loads would draw at that voltage.
    """
    model = _model(grid)
    if extra_kva is None:
        extra_kva = np.zeros((1 if taps is None else len(taps), *model.own_kva.shape), dtype=np.complex128)
    if extra_kva.shape[1:] != model.own_kva.shape:
        raise ValueError(f"extra_kva has shape {extra_kva.shape}, not [case, {len(grid.buses)}, 3]")
    if taps is not None and (taps.ndim != 3 or taps.shape[1] != len(grid.tapped)):
        raise ValueError(f"taps has shape {taps.shape}, not [case, {len(grid.tapped)}, 3]")
    load_kva = np.add(extra_kva, model.own_kva, dtype=np.complex128, order="C")
    shape, cases = load_kva.shape, len(load_kva)
    absent_bus, absent_phase = model.absent
    if len(absent_bus):
        load_kva[:, absent_bus, absent_phase] = 0
    devices = model.devices(cases, taps)
    flow = Flow(
        v_v=np.empty(shape, dtype=np.complex128),
        v_pu=np.empty(shape),
        current_a=np.empty(shape, dtype=np.complex128),
        loss_kw=np.empty(cases),
        source_kw=np.empty(cases),
        converged=np.empty(cases, dtype=np.bool_),
        unbalance_pct=np.empty(shape[:2]),
    )
    sweep(
        model.parent,
        model.z_ohm,
        model.base_v,
        model.nominal_v,
        float(grid.source_pu),
        load_kva,
        devices,
        float(tolerance_pu),
        int(max_sweeps) if model.needs_sweeps else 0,
        np.empty((6, shape[1] + 1, 3, max(1, min(cases, LANES)))),
        np.empty(LANES),
        flow.v_v,
        flow.current_a,
        flow.converged,
    )
    summarise(
        model.base_v,
        model.source_v,
        load_kva,
        flow.v_v,
        flow.current_a,
        flow.v_pu,
        flow.unbalance_pct,
        flow.source_kw,
        flow.loss_kw,
    )
    if devices is not None:
        flow.loss_kw[:] -= devices.legs_kw
        if len(model.near_bus):
            near_v = flow.v_v[:, model.near_bus].transpose(1, 2, 0)
            flow.current_a[:, model.near_bus] -= (model.near_s @ near_v).transpose(2, 0, 1)
    if len(absent_bus):
        # The sweep lets an absent phase carry its parent's voltage along, which spares it a mask.
        flow.v_v[:, absent_bus, absent_phase] = 0
        flow.v_pu[:, absent_bus, absent_phase] = 1
        flow.unbalance_pct[:, absent_bus] = 0
    return flow


class _Model:
    """The grid as the kernels read it."""

    def __init__(self, grid: Grid) -> None:
        circuit = Circuit(grid)
        self.parent = np.array(grid.parent, dtype=np.int64)
        self.base_v = np.array(grid.base_v)
        self.source_v = source_v(grid)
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

    def devices(self, cases: int, taps: Reals | None) -> Devices | None:
        """With arrays of its own for this many cases."""
        if self._devices is None:
            return None
        tap_ratio = self._devices.tap_ratio.repeat(cases, axis=2)
        if taps is not None:
            for n, transformer in enumerate(self._transformers):
                tap_ratio[n] = transformer.tap_ratio(taps[:, n].T)
        return self._devices._replace(tap_ratio=tap_ratio, legs_kw=np.empty(cases))


_model = lru_cache(maxsize=8)(_Model)


def _band_pu(load: Load) -> tuple[float, float, float]:
    """The knee, the bottom and the top. A knee at 0 makes a plain impedance of what is below the band."""
    low_pu, high_pu = load.band_pu or (0.0, math.inf)
    return _KNEE_PU if low_pu > _KNEE_PU and load.kva.real >= 0 else 0.0, low_pu, high_pu
