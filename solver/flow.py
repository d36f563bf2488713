"""Three-phase power flow on a radial grid: a backward/forward sweep over many cases at once."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from solver.balanced import sweep_one_phase
from solver.flow_model import FlowModel, model_of
from solver.grid import Grid
from solver.merging import SMALL_BUSES, merged
from solver.phases import ROTATION
from solver.readout import restore, summarise, unbalance
from solver.sweep import COLLAPSED_PU, LANES, Phasors, Reals, sweep

__all__ = ["COLLAPSED_PU", "Flow", "solve"]


# Merging a grid takes as long as solving about this many cases on it.
_MERGE_FROM_CASES = 64


@dataclass(frozen=True)
class Flow:
    """An absent phase has no voltage and no current, but 1 in `v_pu`, so that limit checks need no mask."""

    v_pu: Reals  # [case, bus, phase]
    loss_kw: Reals  # [case]
    source_kw: Reals  # [case]
    converged: NDArray[np.bool_]  # [case]
    # Gives `v_v` and `current_a`. They take four times the memory of `v_pu`, and often nobody asks.
    _find_phasors: Callable[[], tuple[Phasors, Phasors]]

    @cached_property
    def _phasors(self) -> tuple[Phasors, Phasors]:
        return self._find_phasors()

    @property
    def v_v(self) -> Phasors:
        """[case, bus, phase], to neutral."""
        return self._phasors[0]

    @property
    def current_a(self) -> Phasors:
        """[case, bus, phase], through the branch that feeds the bus, at the bus's end."""
        return self._phasors[1]

    @cached_property
    def unbalance_pct(self) -> Reals:
        """[case, bus], negative over positive sequence; 0 without all three phases."""
        pct = np.zeros(self.v_pu.shape[:2])
        unbalance(self.v_v, pct)
        return pct


def solve(
    grid: Grid,
    extra_kva: Phasors | None = None,
    *,
    taps: Reals | None = None,
    tolerance_pu: float = 1e-9,
    max_sweeps: int = 100,
) -> Flow:
    """Solve one case for each row of `extra_kva` [case, bus, phase], drawn on top of the buses' own loads.

    `extra_kva` is of constant power, in wye; an absent phase draws none of it. If its phase axis has
    length 1, each phase draws that much, which on a balanced grid is many times quicker.

    `taps` [case, transformer, phase] are positions for the transformers of `grid.tapped` in place of their
    own; its first and last axes may have length 1, and the cores' small no-load currents stay as at the
    grid's own taps.

    A case that asks for more than the grid can carry comes back as not converged, with `COLLAPSED_PU` at
    every bus and the currents that its loads would draw at that voltage.
    """
    model = model_of(grid)
    if extra_kva is None:
        extra_kva = np.zeros((1 if taps is None else len(taps), *model.own_kva.shape), dtype=np.complex128)
    if extra_kva.shape[1:] not in ((len(grid.buses), 3), (len(grid.buses), 1)):
        raise ValueError(f"extra_kva has shape {extra_kva.shape}, not [case, {len(grid.buses)}, 3]")
    if taps is not None and (taps.ndim != 3 or taps.shape[1] != len(grid.tapped)):
        raise ValueError(f"taps has shape {taps.shape}, not [case, {len(grid.tapped)}, 3]")
    tolerance_pu, max_sweeps = float(tolerance_pu), int(max_sweeps) if model.needs_sweeps else 0
    if extra_kva.shape[2] == 1 and model.balanced:
        return _one_phase(model, extra_kva, tolerance_pu, max_sweeps)
    if taps is None and len(extra_kva) >= _MERGE_FROM_CASES and len(grid.buses) > SMALL_BUSES:
        loaded = np.flatnonzero((extra_kva.any(axis=0) | (grid.nominal_kva != 0)).any(axis=1))
        if 4 * len(loaded) < len(grid.buses):
            return _merging(grid, tuple(loaded.tolist()), extra_kva, tolerance_pu, max_sweeps)
    return _three_phases(model, extra_kva, taps, tolerance_pu, max_sweeps)


def _one_phase(model: FlowModel, extra_kva: Phasors, tolerance_pu: float, max_sweeps: int) -> Flow:
    cases, buses, _ = extra_kva.shape
    (v_v, current_a), v_pu = _blank_phasors((cases, buses)), np.empty((cases, buses))
    totals = np.empty(cases), np.empty(cases), np.empty(cases, dtype=np.bool_)
    sweep_one_phase(
        model.parent,
        model.z_ohm[:, 0] @ ROTATION,
        model.base_v[0],
        model.source_pu,
        model.own_kva[:, 0].copy(),
        np.ascontiguousarray(extra_kva[..., 0], dtype=np.complex128),
        tolerance_pu,
        max_sweeps,
        v_v,
        v_pu,
        current_a,
        *totals,
    )
    v_pu = np.broadcast_to(v_pu[..., None], (cases, buses, 3))
    return Flow(v_pu, *totals, lambda: (v_v[..., None] * ROTATION, current_a[..., None] * ROTATION))


def _merging(
    grid: Grid, loaded: tuple[int, ...], extra_kva: Phasors, tolerance_pu: float, max_sweeps: int
) -> Flow:
    """Sweep only the buses that matter, and then work out the others in one pass."""
    model, smaller = model_of(grid), merged(grid, loaded)
    there = [grid.index[bus.id] for bus in smaller.buses]
    part = _three_phases(model_of(smaller), extra_kva[:, there], None, tolerance_pu, max_sweeps)
    kept = np.full(len(grid.buses), -1)
    kept[there] = np.arange(len(there))
    found, v_pu = (part.v_v, part.current_a, part.converged), np.empty((len(extra_kva), len(kept), 3))

    def restored(cases: int) -> tuple[Phasors, Phasors]:
        v_v, current_a = _blank_phasors((cases, len(kept), 3))
        restore(model.parent, model.z_ohm, model.base_v, kept, found, v_v, v_pu, current_a)
        model.clear_absent(v_v, v_pu)
        return v_v, current_a

    restored(1)
    return Flow(v_pu, part.loss_kw, part.source_kw, part.converged, lambda: restored(len(v_pu)))


def _three_phases(
    model: FlowModel, extra_kva: Phasors, taps: Reals | None, tolerance_pu: float, max_sweeps: int
) -> Flow:
    load_kva = np.add(extra_kva, model.own_kva, dtype=np.complex128, order="C")
    cases, buses, _ = load_kva.shape
    if len(model.absent[0]):
        load_kva[:, model.absent[0], model.absent[1]] = 0
    devices, (v_v, current_a) = model.devices(cases, taps), _blank_phasors(load_kva.shape)
    v_pu, converged = np.empty(load_kva.shape), np.empty(cases, dtype=np.bool_)
    loss_kw, source_kw = np.empty(cases), np.empty(cases)
    sweep(
        model.parent,
        model.z_ohm,
        model.base_v,
        model.nominal_v,
        model.source_pu,
        load_kva,
        devices,
        tolerance_pu,
        max_sweeps,
        np.empty((6, buses + 1, 3, max(1, min(cases, LANES)))),
        np.empty(LANES),
        v_v,
        current_a,
        converged,
    )
    summarise(model.base_v, model.source_v, load_kva, v_v, current_a, v_pu, source_kw, loss_kw)
    if devices is not None:
        loss_kw -= devices.legs_kw
        if len(model.near_bus):
            near_v = v_v[:, model.near_bus].transpose(1, 2, 0)
            current_a[:, model.near_bus] -= (model.near_s @ near_v).transpose(2, 0, 1)
    model.clear_absent(v_v, v_pu)
    return Flow(v_pu, loss_kw, source_kw, converged, lambda: (v_v, current_a))


def _blank_phasors(shape: tuple[int, ...]) -> tuple[Phasors, Phasors]:
    return np.empty(shape, dtype=np.complex128), np.empty(shape, dtype=np.complex128)
