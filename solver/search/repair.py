"""Compiled code that turns any wish into a plan which cars can follow and which holds the linear rows.

Within one member, `p_kw` and `q_kvar` are [demand, slot], and `slack` is [slot, row]: the room still free.
`order` lists demands, the first served first. `slots` [demand, slot] lists each car's slots, cheapest first.
"""

import math
from typing import Any

import numpy as np
from numba import njit

from solver.model.fleet import Cars, Indices, Reals
from solver.model.network import Coupling

_EPS = 1e-7

# Cuts for opposed rows can undo each other. After so many rounds they are total, which ends that.
_GENTLE_ROUNDS = 4

# Only other compiled code calls the steps, and they allocate nothing. Wrappers for Python would slow their
# compilation, and counting references to their many arrays would cost more than their work.
_BARE: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
_kernel = njit(cache=True, error_model="numpy")
_step = njit(None, error_model="numpy", **_BARE)


@_kernel
def repair(
    cars: Cars, coupling: Coupling, slots: Indices, order: Indices, p_kw: Reals, q_kvar: Reals, slack: Reals
) -> None:
    """Repair a population in place. The last four have a leading member axis, and `slack` starts as room."""
    for member in range(len(p_kw)):
        p, q, free, served = p_kw[member], q_kvar[member], slack[member], order[member]
        _clip(cars, coupling, p, q, free)
        rounds, again = 0, True
        while again:
            rounds += 1
            for d in served:
                _trim(cars, coupling, slots, p, free, d, np.False_)
            # A car whose discharge is cut is left with a surplus, for the next round to trim.
            again = False
            for t in range(p.shape[1]):
                again |= _shed(cars, coupling, served, p, q, free, t) and rounds < 4 * _GENTLE_ROUNDS
            # A car that one row held back may go further once cars on other phases have been served.
            for _ in range(3):
                moved = False
                for d in served:
                    if _fill(cars, coupling, slots, p, q, free, d):
                        _trim(cars, coupling, slots, p, free, d, np.True_)
                        moved = True
                if not moved:
                    break
            for d in served:
                if cars.discharge_kw[d] > 0:
                    again |= _protect(cars, coupling, slots, p, free, d, rounds > _GENTLE_ROUNDS)


@_kernel
def dispatch(
    cars: Cars,
    coupling: Coupling,
    queue: Indices,
    key: Reals,
    key_per_kwh: Reals,
    missing_kwh: Reals,
    p_kw: Reals,
    slack: Reals,
) -> None:
    """Slot by slot, give the cars in `queue` all that fits, lowest `key` first. Keys rise with energy."""
    for t in range(p_kw.shape[1]):
        # Insertion sort: from one slot to the next, few cars change places.
        for i in range(1, len(queue)):
            while i > 0 and key[queue[i]] < key[queue[i - 1]]:
                queue[i], queue[i - 1] = queue[i - 1], queue[i]
                i -= 1
        for d in queue:
            if cars.hours[d, t] == 0 or missing_kwh[d] <= _EPS:
                continue
            wanted_kw = max(missing_kwh[d] / cars.hours[d, t], cars.min_kw[d])
            kw = min(wanted_kw, cars.top_kw[d, t], _reach(coupling, slack, d, t, 1.0))
            if kw > 0 and kw >= cars.min_kw[d] - _EPS:
                _set(coupling, p_kw, slack, d, t, kw)
                missing_kwh[d] -= kw * cars.hours[d, t]
                key[d] += key_per_kwh[d] * kw * cars.hours[d, t]


@_step
def _set(coupling: Coupling, p_kw: Reals, slack: Reals, d: int, t: int, kw: float) -> None:
    step_kw = kw - p_kw[d, t]
    p_kw[d, t] = kw
    for k in range(coupling.start[d], coupling.start[d + 1]):
        slack[t, coupling.row[k]] -= coupling.per_kw[k] * step_kw


@_step
def _reach(coupling: Coupling, slack: Reals, d: int, t: int, sign: float) -> float:
    """How far the rows let a car's power move in the direction of `sign`; negative if it should go back."""
    reach_kw = np.inf
    for k in range(coupling.start[d], coupling.start[d + 1]):
        slope = sign * coupling.per_kw[k]
        if slope > 0 and slack[t, coupling.row[k]] < reach_kw * slope:
            reach_kw = slack[t, coupling.row[k]] / slope
    return reach_kw


@_step
def _gain_kwh(cars: Cars, p_kw: Reals, d: int, t: int) -> float:
    gain_kwh: float = p_kw[d, t] * cars.hours[d, t] * (cars.refill[d] if p_kw[d, t] < 0 else 1.0)
    return gain_kwh


@_step
def _balance(cars: Cars, p_kw: Reals, d: int) -> float:
    balance_kwh = 0.0
    for t in range(p_kw.shape[1]):
        balance_kwh += _gain_kwh(cars, p_kw, d, t)
    return balance_kwh


@_step
def _battery_reach(cars: Cars, p_kw: Reals, d: int, t: int, sign: float) -> float:
    """Like `_reach`, for the battery. It can bind only where a discharge is still to come."""
    edge_kwh = cars.ceiling_kwh[d] if sign > 0 else cars.floor_kwh[d]
    balance_kwh, nearest_kwh, reach_kwh = 0.0, np.inf, np.inf
    for later in range(p_kw.shape[1] if cars.discharge_kw[d] > 0 else 0):
        balance_kwh += _gain_kwh(cars, p_kw, d, later)
        if later >= t:
            nearest_kwh = min(nearest_kwh, sign * (edge_kwh - balance_kwh))
            if p_kw[d, later] < 0:
                reach_kwh = nearest_kwh
    reach_kw: float = reach_kwh / cars.hours[d, t]
    return reach_kw


@_step
def _clip(cars: Cars, coupling: Coupling, p_kw: Reals, q_kvar: Reals, slack: Reals) -> None:
    """Round each wish to what the car, its inverter and its battery can do, and book it on the rows."""
    for d in range(len(p_kw)):
        balance_kwh = 0.0
        for t in range(p_kw.shape[1]):
            wish_kw, hours = p_kw[d, t], cars.hours[d, t]
            kvar = min(max(q_kvar[d, t], -cars.reactive_kvar[d]), cars.reactive_kvar[d]) if hours else 0.0
            p_kw[d, t], q_kvar[d, t] = 0.0, kvar
            if hours > 0 and abs(wish_kw) > cars.min_kw[d] / 2:
                if wish_kw > 0:
                    top_kw = cars.top_kw[d, t]
                    if cars.discharge_kw[d] > 0:
                        top_kw = min(top_kw, (cars.ceiling_kwh[d] - balance_kwh) / hours)
                else:
                    spare_kw = (balance_kwh - cars.floor_kwh[d]) / (hours * cars.refill[d])
                    top_kw = min(cars.discharge_kw[d], spare_kw)
                top_kw = min(top_kw, math.sqrt(cars.max_kva[d] ** 2 - kvar * kvar))
                if top_kw >= cars.min_kw[d] - _EPS:
                    kw = max(min(abs(wish_kw), top_kw), cars.min_kw[d])
                    _set(coupling, p_kw, slack, d, t, kw if wish_kw > 0 else -kw)
                    balance_kwh += _gain_kwh(cars, p_kw, d, t)
            if kvar != 0:
                for k in range(coupling.start[d], coupling.start[d + 1]):
                    slack[t, coupling.row[k]] -= coupling.per_kvar[k] * kvar


@_step
def _trim(
    cars: Cars, coupling: Coupling, slots: Indices, p_kw: Reals, slack: Reals, d: int, careful: np.bool_
) -> None:
    """Take back what a car gets beyond its need, dearest slot first; if `careful`, only where rows allow."""
    surplus_kwh = _balance(cars, p_kw, d) - cars.need_kwh[d]
    floored = False
    for i in range(slots.shape[1] - 1, -1, -1):
        if surplus_kwh <= _EPS:
            break
        t = slots[d, i]
        kw = p_kw[d, t]
        if kw > 0:
            cut_kw = min(surplus_kwh / cars.hours[d, t], _battery_reach(cars, p_kw, d, t, -1.0))
            if careful:
                cut_kw = min(cut_kw, _reach(coupling, slack, d, t, -1.0))
            if cut_kw > 0:
                # Once the minimum has kept a dear slot on, stopping in a short, cheap one only makes a gap.
                left_kw = 0.0 if cut_kw >= kw - _EPS and not floored else max(kw - cut_kw, cars.min_kw[d])
                floored |= left_kw > 0 and cars.discharge_kw[d] == 0
                _set(coupling, p_kw, slack, d, t, left_kw)
                surplus_kwh -= (kw - left_kw) * cars.hours[d, t]


@_step
def _shed(
    cars: Cars, coupling: Coupling, order: Indices, p_kw: Reals, q_kvar: Reals, slack: Reals, t: int
) -> bool:
    """Cut, from the last served on, until each row holds or no car adds to it. At first nobody stops.

    Says whether any discharge was cut.
    """
    rounds, again, cut_discharge = 0, False, False
    for row in range(slack.shape[1]):
        again |= slack[t, row] < -_EPS
    while again:
        rounds += 1
        again = rounds < 3
        for i in range(len(order) - 1, -1, -1):
            d = order[i]
            if rounds > 2 and q_kvar[d, t] != 0:
                harmful = False
                for k in range(coupling.start[d], coupling.start[d + 1]):
                    harmful |= slack[t, coupling.row[k]] < -_EPS and coupling.per_kvar[k] * q_kvar[d, t] > 0
                if harmful:
                    for k in range(coupling.start[d], coupling.start[d + 1]):
                        slack[t, coupling.row[k]] += coupling.per_kvar[k] * q_kvar[d, t]
                    q_kvar[d, t], again = 0.0, True
            if p_kw[d, t] == 0:
                continue
            sign = 1.0 if p_kw[d, t] > 0 else -1.0
            reach_kw = _reach(coupling, slack, d, t, sign)
            if reach_kw < -_EPS:
                kw = sign * p_kw[d, t] + reach_kw
                if kw < cars.min_kw[d] or rounds > 2 * _GENTLE_ROUNDS:
                    kw = cars.min_kw[d] if rounds == 1 else 0.0
                _set(coupling, p_kw, slack, d, t, sign * kw if kw else 0.0)
                cut_discharge |= sign < 0
                again = True
    return cut_discharge


@_step
def _fill(
    cars: Cars, coupling: Coupling, slots: Indices, p_kw: Reals, q_kvar: Reals, slack: Reals, d: int
) -> bool:
    """Give a car what it lacks, cheapest slot first, and say whether it got any. The floor may overshoot."""
    missing_kwh = cars.need_kwh[d] - _balance(cars, p_kw, d)
    moved = False
    for i in range(slots.shape[1]):
        t = slots[d, i]
        if missing_kwh <= _EPS or cars.hours[d, t] == 0:
            break
        kw = p_kw[d, t]
        top_kw = min(cars.top_kw[d, t], math.sqrt(cars.max_kva[d] ** 2 - q_kvar[d, t] ** 2))
        if kw < 0 or kw >= top_kw - _EPS:
            continue
        top_kw = min(top_kw, kw + _reach(coupling, slack, d, t, 1.0))
        if top_kw > kw + _EPS and top_kw >= cars.min_kw[d] - _EPS:
            top_kw = min(top_kw, kw + _battery_reach(cars, p_kw, d, t, 1.0))
        if top_kw > kw + _EPS and top_kw >= cars.min_kw[d] - _EPS:
            raised_kw = max(min(top_kw, kw + missing_kwh / cars.hours[d, t]), cars.min_kw[d])
            _set(coupling, p_kw, slack, d, t, raised_kw)
            missing_kwh -= (raised_kw - kw) * cars.hours[d, t]
            moved = True
    return moved


@_step
def _protect(
    cars: Cars, coupling: Coupling, slots: Indices, p_kw: Reals, slack: Reals, d: int, total: bool
) -> bool:
    """Take back discharge that breaks a car's target or its battery's range, and say whether any did."""
    balance_kwh = owed_kwh = peak_kwh = 0.0
    for t in range(p_kw.shape[1]):
        balance_kwh += _gain_kwh(cars, p_kw, d, t)
        peak_kwh = max(peak_kwh, balance_kwh)
        owed_kwh = max(owed_kwh, cars.floor_kwh[d] - balance_kwh)
        if p_kw[d, t] < 0 and peak_kwh > cars.ceiling_kwh[d] + 10 * _EPS:
            owed_kwh = np.inf
    owed_kwh = max(owed_kwh, cars.need_kwh[d] - balance_kwh)
    moved = False
    for i in range(slots.shape[1]):
        t = slots[d, i]
        if p_kw[d, t] < 0 and owed_kwh > 5 * _EPS:
            kwh_per_kw = cars.hours[d, t] * cars.refill[d]
            kw = p_kw[d, t] + owed_kwh / kwh_per_kw
            if total or kw > -cars.min_kw[d]:
                kw = 0.0
            if not total:
                owed_kwh -= (kw - p_kw[d, t]) * kwh_per_kw
            _set(coupling, p_kw, slack, d, t, kw)
            moved = True
    return moved
