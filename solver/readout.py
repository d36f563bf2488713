"""The compiled kernels that turn a finished sweep into what a flow reports."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from solver.phases import ROTATION
from solver.sweep import Phasors, Reals


@njit(cache=True, error_model="numpy", fastmath={"contract"})
def summarise(
    base_v: Reals,
    source: Phasors,
    load_kva: Phasors,
    v_v: Phasors,
    current_a: Phasors,
    v_pu: Reals,
    source_kw: Reals,
    loss_kw: Reals,
) -> None:
    cases, buses, _ = load_kva.shape
    for case in range(cases):
        given_kw = drawn_kw = 0.0
        for phase in range(3):
            given_kw += 1e-3 * (source[phase] * current_a[case, 0, phase].conjugate()).real
        for bus in range(buses):
            for phase in range(3):
                v = v_v[case, bus, phase]
                v_pu[case, bus, phase] = np.sqrt(v.real * v.real + v.imag * v.imag) / base_v[bus]
                drawn_kw += load_kva[case, bus, phase].real
        source_kw[case] = given_kw
        loss_kw[case] = given_kw - drawn_kw


@njit(cache=True, error_model="numpy", fastmath={"contract"})
def restore(
    parent: NDArray[np.int64],
    z_ohm: Phasors,
    base_v: Reals,
    kept: NDArray[np.int64],
    merged: tuple[Phasors, Phasors, NDArray[np.bool_]],
    v_v: Phasors,
    v_pu: Reals,
    current_a: Phasors,
) -> None:
    """Fill in all buses from the voltages, currents and convergence of a merged grid.

    `kept` [bus] is each one's index there, or -1. One that was merged carries the current of the one kept bus
    that it feeds, or none. Where only `v_pu` is wanted, `v_v` and `current_a` need hold only one case.
    """
    kept_v, kept_a, converged = merged
    carried = kept.copy()
    for bus in range(len(parent) - 1, 0, -1):
        if kept[parent[bus]] < 0 <= carried[bus]:
            carried[parent[bus]] = carried[bus]
    for case in range(len(v_pu)):
        row = np.uint64(case % len(v_v))
        for bus in range(len(parent)):
            above, own, below = np.uint64(parent[bus]), np.uint64(kept[bus]), np.uint64(carried[bus])
            if carried[bus] < 0:
                for phase in range(3):
                    v_v[row, bus, phase], current_a[row, bus, phase] = v_v[row, above, phase], 0j
                    v_pu[case, bus, phase] = v_pu[case, above, phase]
                continue
            a, b, c = kept_a[case, below, 0], kept_a[case, below, 1], kept_a[case, below, 2]
            for phase in range(3):
                if kept[bus] >= 0:
                    v = kept_v[case, own, phase]
                else:
                    drop = z_ohm[bus, phase, 0] * a + z_ohm[bus, phase, 1] * b + z_ohm[bus, phase, 2] * c
                    v = v_v[row, above, phase] - (drop if converged[case] else 0j)
                v_v[row, bus, phase], current_a[row, bus, phase] = v, kept_a[case, below, phase]
                v_pu[case, bus, phase] = np.sqrt(v.real * v.real + v.imag * v.imag) / base_v[bus]


@njit(cache=True, error_model="numpy", fastmath={"contract"})
def unbalance(v_v: Phasors, pct: Reals) -> None:
    """Fill `pct` [case, bus] for the buses that have all three phases."""
    for case in range(len(v_v)):
        for bus in range(v_v.shape[1]):
            if v_v[case, bus, 0] != 0 and v_v[case, bus, 1] != 0 and v_v[case, bus, 2] != 0:
                positive = negative = 0j
                for phase in range(3):
                    positive += v_v[case, bus, phase] * ROTATION[phase].conjugate()
                    negative += v_v[case, bus, phase] * ROTATION[phase]
                squared = (negative * negative.conjugate()).real / (positive * positive.conjugate()).real
                pct[case, bus] = 100.0 * np.sqrt(squared)
