"""Three-phase power flow on a radial grid: a backward/forward sweep over many cases at once."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numba import njit
from numpy.typing import NDArray

from solver.grid import Grid
from solver.phases import ROTATION, branch_ohm, source_v

Reals = NDArray[np.float64]
Phasors = NDArray[np.complex128]

# What a case without a solution reports everywhere: far below any limit, so that no check can pass it.
COLLAPSED_PU = 0.3

# Cases swept side by side: enough to fill the vector units, few enough to stay in the cache.
_LANES = 32


@dataclass(frozen=True, slots=True)
class Flow:
    v_v: Phasors  # [case, bus, phase], to neutral
    v_pu: Reals  # [case, bus, phase]
    current_a: Phasors  # [case, bus, phase], through the branch that feeds the bus
    loss_kw: Reals  # [case]
    source_kw: Reals  # [case]
    converged: NDArray[np.bool_]  # [case]
    unbalance_pct: Reals  # [case, bus], negative over positive sequence


def solve(
    grid: Grid, extra_kva: Phasors | None = None, *, tolerance_pu: float = 1e-9, max_sweeps: int = 100
) -> Flow:
    """Solve one case for each row of `extra_kva` [case, bus, phase], drawn on top of the buses' own loads.

    All loads are of constant power. A case that asks for more than the grid can carry comes back as not
    converged, with `COLLAPSED_PU` at every bus and the currents that its loads would draw at that voltage.
    """
    parent, z_ohm, own_kva, base_v, source = _arrays(grid)
    if extra_kva is None:
        extra_kva = np.zeros((1, *own_kva.shape), dtype=np.complex128)
    if extra_kva.shape[1:] != own_kva.shape:
        raise ValueError(f"extra_kva has shape {extra_kva.shape}, not [case, {len(parent)}, 3]")
    load_kva = np.add(extra_kva, own_kva, dtype=np.complex128, order="C")
    shape, cases = load_kva.shape, len(load_kva)
    flow = Flow(
        v_v=np.empty(shape, dtype=np.complex128),
        v_pu=np.empty(shape),
        current_a=np.empty(shape, dtype=np.complex128),
        loss_kw=np.empty(cases),
        source_kw=np.empty(cases),
        converged=np.empty(cases, dtype=np.bool_),
        unbalance_pct=np.empty(shape[:2]),
    )
    _sweep(
        parent,
        z_ohm,
        base_v,
        source,
        load_kva,
        float(tolerance_pu),
        int(max_sweeps) if z_ohm.size else 0,
        np.empty((6, len(parent) + 1, 3, max(1, min(cases, _LANES)))),
        np.empty(_LANES),
        flow.v_v,
        flow.current_a,
        flow.converged,
    )
    _summarise(
        base_v,
        source,
        load_kva,
        flow.v_v,
        flow.current_a,
        flow.v_pu,
        flow.unbalance_pct,
        flow.source_kw,
        flow.loss_kw,
    )
    return flow


@lru_cache(maxsize=8)
def _arrays(grid: Grid) -> tuple[NDArray[np.int64], Phasors, Phasors, Reals, Phasors]:
    """The grid as the kernels read it. The impedances are empty where all are zero: nothing to sweep."""
    z_ohm = branch_ohm(grid)
    own_kva = np.array([bus.load_kw for bus in grid.buses]) + 1j * np.array(
        [bus.load_kvar for bus in grid.buses]
    )
    return (
        np.array(grid.parent, dtype=np.int64),
        z_ohm if z_ohm.any() else z_ohm[:0],
        own_kva,
        np.array(grid.base_v),
        source_v(grid),
    )


@njit(cache=True, error_model="numpy", fastmath={"contract"})
def _sweep(
    parent: NDArray[np.int64],
    z_ohm: Phasors,
    base_v: Reals,
    source: Phasors,
    load_kva: Phasors,
    tolerance_pu: float,
    max_sweeps: int,
    work: Reals,
    change: Reals,
    v_v: Phasors,
    current_a: Phasors,
    converged: NDArray[np.bool_],
) -> None:
    # Each is [bus + 1, phase, lane], real and imaginary parts apart so that the lane loops vectorise.
    # The extra bus is the source.
    p, q, v_re, v_im, i_re, i_im = work[0], work[1], work[2], work[3], work[4], work[5]
    cases, buses, _ = load_kva.shape
    for first in range(0, cases, _LANES):
        lanes = min(_LANES, cases - first)
        for bus in range(buses + 1):
            for phase in range(3):
                for k in range(lanes):
                    v_re[bus, phase, k] = source[phase].real
                    v_im[bus, phase, k] = source[phase].imag
                    load = load_kva[first + k, bus, phase] if bus < buses else 0j
                    p[bus, phase, k] = 1e3 * load.real
                    q[bus, phase, k] = 1e3 * load.imag
        for k in range(lanes):
            converged[first + k] = True

        sweeps = 0
        done = max_sweeps == 0
        while True:
            for bus in range(buses + 1):
                for phase in range(3):
                    for k in range(lanes):
                        re, im = v_re[bus, phase, k], v_im[bus, phase, k]
                        scale = 1.0 / (re * re + im * im + 1e-12)
                        i_re[bus, phase, k] = (p[bus, phase, k] * re + q[bus, phase, k] * im) * scale
                        i_im[bus, phase, k] = (p[bus, phase, k] * im - q[bus, phase, k] * re) * scale
            for bus in range(buses - 1, 0, -1):
                for phase in range(3):
                    _add(i_re[parent[bus], phase], i_re[bus, phase], lanes)
                    _add(i_im[parent[bus], phase], i_im[bus, phase], lanes)
            if done:
                break

            for k in range(lanes):
                change[k] = 0.0
            for bus in range(buses):
                above = parent[bus] if bus else buses
                per_unit = 1.0 / base_v[bus] ** 2
                for phase in range(3):
                    a, b, c = z_ohm[bus, phase, 0], z_ohm[bus, phase, 1], z_ohm[bus, phase, 2]
                    for k in range(lanes):
                        drop = (
                            a * complex(i_re[bus, 0, k], i_im[bus, 0, k])
                            + b * complex(i_re[bus, 1, k], i_im[bus, 1, k])
                            + c * complex(i_re[bus, 2, k], i_im[bus, 2, k])
                        )
                        re, im = v_re[above, phase, k] - drop.real, v_im[above, phase, k] - drop.imag
                        step_re, step_im = re - v_re[bus, phase, k], im - v_im[bus, phase, k]
                        change[k] += (step_re * step_re + step_im * step_im) * per_unit
                        v_re[bus, phase, k], v_im[bus, phase, k] = re, im

            sweeps += 1
            done = True
            for k in range(lanes):
                # Written so that a NaN counts as unsettled.
                if change[k] <= tolerance_pu * tolerance_pu:
                    continue
                if sweeps < max_sweeps:
                    done = False
                    break
                converged[first + k] = False
                for bus in range(buses):
                    for phase in range(3):
                        v_re[bus, phase, k] = COLLAPSED_PU * base_v[bus] * ROTATION[phase].real
                        v_im[bus, phase, k] = COLLAPSED_PU * base_v[bus] * ROTATION[phase].imag

        for k in range(lanes):
            for bus in range(buses):
                for phase in range(3):
                    v_v[first + k, bus, phase] = complex(v_re[bus, phase, k], v_im[bus, phase, k])
                    current_a[first + k, bus, phase] = complex(i_re[bus, phase, k], i_im[bus, phase, k])


@njit(cache=True, inline="always")
def _add(total: Reals, part: Reals, lanes: int) -> None:
    for k in range(lanes):
        total[k] += part[k]


@njit(cache=True, error_model="numpy", fastmath={"contract"})
def _summarise(
    base_v: Reals,
    source: Phasors,
    load_kva: Phasors,
    v_v: Phasors,
    current_a: Phasors,
    v_pu: Reals,
    unbalance_pct: Reals,
    source_kw: Reals,
    loss_kw: Reals,
) -> None:
    cases, buses, _ = load_kva.shape
    for case in range(cases):
        given_kw = drawn_kw = 0.0
        for phase in range(3):
            given_kw += 1e-3 * (source[phase] * current_a[case, 0, phase].conjugate()).real
        for bus in range(buses):
            positive = negative = 0j
            for phase in range(3):
                v = v_v[case, bus, phase]
                v_pu[case, bus, phase] = np.sqrt(v.real * v.real + v.imag * v.imag) / base_v[bus]
                positive += v * ROTATION[phase].conjugate()
                negative += v * ROTATION[phase]
                drawn_kw += load_kva[case, bus, phase].real
            unbalance_pct[case, bus] = 100.0 * np.sqrt(
                (negative * negative.conjugate()).real / (positive * positive.conjugate()).real
            )
        source_kw[case] = given_kw
        loss_kw[case] = given_kw - drawn_kw
