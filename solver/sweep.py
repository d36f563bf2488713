"""The compiled kernels of the power flow."""

from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

Reals = NDArray[np.float64]
Phasors = NDArray[np.complex128]

# What a case without a solution reports everywhere: far below any limit, so that no check can pass it.
COLLAPSED_PU = 0.3

# Cases swept side by side: enough to fill the vector units, few enough to stay in the cache.
LANES = 32


class Devices(NamedTuple):
    """All but series impedances and constant-power wye loads. A leg is the part of a load on one voltage."""

    transformer: NDArray[np.int64]  # [bus], the one that feeds it, or -1
    turns: Reals  # [transformer, phase, primary phase], at tap 0
    tap_on_secondary: NDArray[np.bool_]  # [transformer]
    tap_ratio: Reals  # [transformer, phase, case]
    shunt_bus: NDArray[np.int64]  # [shunt]
    shunt_s: Phasors  # [shunt, phase, phase]
    leg_at: NDArray[np.int64]  # [leg, 3]: bus, phase, and the phase it returns to or -1
    leg_s: Phasors  # [leg], at rated voltage
    leg_law: Reals  # [leg, 5]: rated volts, exponent, then knee, bottom and top of the band in per unit
    legs_kw: Reals  # [case], filled in by the sweep


@njit(cache=True, error_model="numpy", fastmath={"contract"})
def sweep(
    parent: NDArray[np.int64],
    z_ohm: Phasors,
    base_v: Reals,
    nominal_v: Phasors,
    source_pu: float,
    load_kva: Phasors,
    devices: Devices | None,
    tolerance_pu: float,
    max_sweeps: int,
    work: Reals,
    change: Reals,
    v_v: Phasors,
    current_a: Phasors,
    converged: NDArray[np.bool_],
) -> None:
    """Numba drops the branches on `devices` before it compiles, so a plain grid pays nothing for them."""
    # Each is [bus + 1, phase, lane], real and imaginary parts apart so that the lane loops vectorise.
    # The extra bus is the source.
    p, q, v_re, v_im, i_re, i_im = work[0], work[1], work[2], work[3], work[4], work[5]
    cases, buses, _ = load_kva.shape
    # Counted by a range, the buses' rows would be checked for overlap all at once, and nothing vectorised.
    down: Any = np.arange(buses)
    up: Any = np.arange(buses - 1, 0, -1)
    for first in range(0, cases, LANES):
        lanes = min(LANES, cases - first)
        for bus in range(buses + 1):
            for phase in range(3):
                start = nominal_v[bus if bus < buses else 0, phase]
                for k in range(lanes):
                    v_re[bus, phase, k] = source_pu * start.real
                    v_im[bus, phase, k] = source_pu * start.imag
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
            if devices is not None:
                _draw_shunts(devices, work, lanes)
                _draw_legs(devices, work, first, lanes)
            for bus in up:
                if devices is not None:  # noqa: SIM102
                    if devices.transformer[bus] >= 0:
                        _draw_through(devices, work, bus, parent[bus], first, lanes)
                        continue
                for phase in range(3):
                    _add(i_re[parent[bus], phase], i_re[bus, phase], lanes)
                    _add(i_im[parent[bus], phase], i_im[bus, phase], lanes)
            if done:
                break

            for k in range(lanes):
                change[k] = 0.0
            for bus in down:
                above = parent[bus] if bus else buses
                per_unit = 1.0 / base_v[bus] ** 2
                if devices is not None:  # noqa: SIM102
                    if devices.transformer[bus] >= 0:
                        _feed_through(devices, work, z_ohm[bus], bus, above, first, lanes, per_unit, change)
                        continue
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
                        v_re[bus, phase, k] = COLLAPSED_PU * nominal_v[bus, phase].real
                        v_im[bus, phase, k] = COLLAPSED_PU * nominal_v[bus, phase].imag

        for k in range(lanes):
            for bus in range(buses):
                for phase in range(3):
                    v_v[first + k, bus, phase] = complex(v_re[bus, phase, k], v_im[bus, phase, k])
                    current_a[first + k, bus, phase] = complex(i_re[bus, phase, k], i_im[bus, phase, k])


@njit(cache=True, error_model="numpy", fastmath={"contract"})
def _draw_shunts(devices: Devices, work: Reals, lanes: int) -> None:
    v_re, v_im, i_re, i_im = work[2], work[3], work[4], work[5]
    for n, bus in enumerate(devices.shunt_bus):
        for phase in range(3):
            for other in range(3):
                y = devices.shunt_s[n, phase, other]
                if y != 0:
                    for k in range(lanes):
                        drawn = y * complex(v_re[bus, other, k], v_im[bus, other, k])
                        i_re[bus, phase, k] += drawn.real
                        i_im[bus, phase, k] += drawn.imag


@njit(cache=True, error_model="numpy", fastmath={"contract"})
def _draw_legs(devices: Devices, work: Reals, first: int, lanes: int) -> None:
    v_re, v_im, i_re, i_im = work[2], work[3], work[4], work[5]
    for k in range(lanes):
        devices.legs_kw[first + k] = 0.0
    for leg, y in enumerate(devices.leg_s):
        bus, phase, back = devices.leg_at[leg]
        rated_v, exponent, knee_pu, low_pu, high_pu = devices.leg_law[leg]
        for k in range(lanes):
            v = complex(v_re[bus, phase, k], v_im[bus, phase, k])
            if back >= 0:
                v -= complex(v_re[bus, back, k], v_im[bus, back, k])
            v_pu = np.sqrt(v.real * v.real + v.imag * v.imag) / rated_v
            held_pu = min(max(v_pu, low_pu), high_pu)
            # The leg's admittance, over that at its rated voltage.
            scale = 1.0 if exponent == 2 else 1.0 / (held_pu if exponent == 1 else held_pu * held_pu)
            if v_pu <= knee_pu:
                scale = 1.0
            elif v_pu < low_pu:
                scale = (knee_pu + (low_pu * scale - knee_pu) * (v_pu - knee_pu) / (low_pu - knee_pu)) / v_pu
            drawn = y * v * scale
            devices.legs_kw[first + k] += 1e-3 * (v.real * drawn.real + v.imag * drawn.imag)
            i_re[bus, phase, k] += drawn.real
            i_im[bus, phase, k] += drawn.imag
            if back >= 0:
                i_re[bus, back, k] -= drawn.real
                i_im[bus, back, k] -= drawn.imag


@njit(cache=True, error_model="numpy", fastmath={"contract"})
def _draw_through(devices: Devices, work: Reals, bus: int, above: int, first: int, lanes: int) -> None:
    i_re, i_im = work[4], work[5]
    n = devices.transformer[bus]
    for phase in range(3):
        for other in range(3):
            for k in range(lanes):
                turns = devices.turns[n, phase, other] * devices.tap_ratio[n, phase, first + k]
                i_re[above, other, k] += turns * i_re[bus, phase, k]
                i_im[above, other, k] += turns * i_im[bus, phase, k]


@njit(cache=True, error_model="numpy", fastmath={"contract"})
def _feed_through(
    devices: Devices,
    work: Reals,
    z_ohm: Phasors,
    bus: int,
    above: int,
    first: int,
    lanes: int,
    per_unit: float,
    change: Reals,
) -> None:
    v_re, v_im, i_re, i_im = work[2], work[3], work[4], work[5]
    n = devices.transformer[bus]
    for phase in range(3):
        for k in range(lanes):
            ratio = devices.tap_ratio[n, phase, first + k]
            v = 0j
            for other in range(3):
                drop = z_ohm[phase, other] * complex(i_re[bus, other, k], i_im[bus, other, k])
                if devices.tap_on_secondary[n]:
                    drop *= ratio * devices.tap_ratio[n, other, first + k]
                turns = ratio * devices.turns[n, phase, other]
                v += turns * complex(v_re[above, other, k], v_im[above, other, k]) - drop
            step_re, step_im = v.real - v_re[bus, phase, k], v.imag - v_im[bus, phase, k]
            change[k] += (step_re * step_re + step_im * step_im) * per_unit
            v_re[bus, phase, k], v_im[bus, phase, k] = v.real, v.imag


@njit(cache=True, inline="always")
def _add(total: Reals, part: Reals, lanes: int) -> None:
    for k in range(lanes):
        total[k] += part[k]
