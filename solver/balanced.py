"""The compiled sweep for a grid whose three phases are alike, so that one stands for all."""

from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from solver.sweep import COLLAPSED_PU, Phasors, Reals

_LANES = 64


@njit(cache=True, error_model="numpy", fastmath={"contract"})
def sweep_one_phase(
    parent: NDArray[np.int64],
    z_ohm: Phasors,
    base_v: float,
    source_pu: float,
    own_kva: Phasors,
    extra_kva: Phasors,
    tolerance_pu: float,
    max_sweeps: int,
    v_v: Phasors,
    v_pu: Reals,
    current_a: Phasors,
    loss_kw: Reals,
    source_kw: Reals,
    converged: NDArray[np.bool_],
) -> None:
    """As `sweep` and `summarise`, without the phase axis. The source is the last row of the work arrays."""
    cases, buses = extra_kva.shape
    shape, source_v = (buses + 1, _LANES), source_pu * base_v
    p, q, v_re, v_im = np.empty(shape), np.empty(shape), np.empty(shape), np.empty(shape)
    i_re, i_im, unsettled = np.empty(shape), np.empty(shape), np.empty(_LANES)
    tolerance_v, afresh = tolerance_pu * base_v / 2**0.5, True  # for each of a step's two parts
    # Arrays and not ranges, for the reason given in `sweep`.
    down: Any = np.arange(buses).astype(np.uint64)
    up: Any = np.arange(buses - 1, 0, -1).astype(np.uint64)
    for first in range(0, cases, _LANES):
        lanes = min(_LANES, cases - first)
        # The last cases' voltages are a better start than the source's, unless one of them collapsed.
        if afresh:
            v_re[:], v_im[:], afresh = source_v, 0.0, False
        for k in range(lanes):
            drawn_kw = 0.0
            for bus in range(buses):
                kva = own_kva[bus] + extra_kva[first + k, bus]
                p[bus, k], q[bus, k], drawn_kw = 1e3 * kva.real, 1e3 * kva.imag, drawn_kw + kva.real
            loss_kw[first + k], converged[first + k] = -3 * drawn_kw, True

        sweeps, done = 0, max_sweeps == 0
        while True:
            for bus in range(buses):
                for k in range(lanes):
                    re, im = v_re[bus, k], v_im[bus, k]
                    scale = 1.0 / (re * re + im * im + 1e-12)
                    i_re[bus, k] = (p[bus, k] * re + q[bus, k] * im) * scale
                    i_im[bus, k] = (p[bus, k] * im - q[bus, k] * re) * scale
            for bus in up:
                above = np.uint64(parent[bus])
                for k in range(lanes):
                    i_re[above, k] += i_re[bus, k]
                for k in range(lanes):
                    i_im[above, k] += i_im[bus, k]
            if done:
                break

            unsettled[:] = 0.0
            for bus in down:
                above, r, x = np.uint64(parent[bus] if bus else buses), z_ohm[bus].real, z_ohm[bus].imag
                for k in range(lanes):
                    re = v_re[above, k] - r * i_re[bus, k] + x * i_im[bus, k]
                    # Written so that a NaN counts as unsettled.
                    unsettled[k] += 0.0 if abs(re - v_re[bus, k]) <= tolerance_v else 1.0
                    v_re[bus, k] = re
                for k in range(lanes):
                    im = v_im[above, k] - r * i_im[bus, k] - x * i_re[bus, k]
                    unsettled[k] += 0.0 if abs(im - v_im[bus, k]) <= tolerance_v else 1.0
                    v_im[bus, k] = im

            sweeps, done = sweeps + 1, True
            for k in range(lanes):
                if not unsettled[k]:
                    continue
                if sweeps < max_sweeps:
                    done = False
                    break
                converged[first + k], afresh = False, True
                for bus in range(buses):
                    v_re[bus, k], v_im[bus, k] = COLLAPSED_PU * base_v, 0.0

        for bus in range(buses):
            for k in range(lanes):
                p[bus, k] = np.sqrt(v_re[bus, k] * v_re[bus, k] + v_im[bus, k] * v_im[bus, k]) * (1 / base_v)
        for k in range(lanes):
            case = np.uint64(first + k)
            for bus in range(buses):
                v_v[case, bus], v_pu[case, bus] = complex(v_re[bus, k], v_im[bus, k]), p[bus, k]
                current_a[case, bus] = complex(i_re[bus, k], i_im[bus, k])
            source_kw[case] = 3e-3 * source_v * i_re[0, k]
            loss_kw[case] += source_kw[case]
