"""Compiled code in which each car in turn takes its cheapest schedule, at prices that rise with the load."""

import numpy as np
from numba import njit

from solver.model.fleet import Cars, Reals
from solver.model.network import Coupling


@njit(cache=True, error_model="numpy")
def bid(
    cars: Cars,
    coupling: Coupling,
    per_kwh: Reals,
    shortfall_per_kwh: Reals,
    slot_h: Reals,
    stiffness: float,
    toll: Reals,
    p_kw: Reals,
) -> float:
    """Replace each car's `p_kw` [demand, slot], and return what all would pay, tolls and shortfalls included.

    `per_kwh` is [charge or discharge, demand, slot]. `toll` [row, slot] is per kWh, counts where it is above
    zero, and moves by `stiffness` with each kW on its row.
    """
    slots = len(slot_h)
    # A car's offers to raise its balance, cheapest first: by charging, or by not discharging.
    price, size_kwh, slot = np.empty(2 * slots), np.empty(2 * slots), np.empty(2 * slots, np.int64)
    gain_kwh, offered, total = np.empty(slots), np.empty((2, slots)), 0.0
    for d in range(len(p_kw)):
        offered[:] = 0.0  # [charge or discharge, slot]: first the tolls alone, then the whole price
        for k in range(coupling.start[d], coupling.start[d + 1]):
            row, slope = coupling.row[k], coupling.per_kw[k]
            up, down = stiffness * slope * cars.max_kw[d] / 2, stiffness * slope * cars.discharge_kw[d] / 2
            for t in range(slots):
                toll[row, t] -= stiffness * slope * p_kw[d, t]
                offered[0, t] += slope * max(toll[row, t] + up, 0.0)
                offered[1, t] += slope * max(toll[row, t] - down, 0.0)

        first = end = 0
        low_kwh = high_kwh = 0.0  # the range of the balance
        for t in range(slots + 1):
            if t < slots:
                hours, gain_kwh[t] = cars.hours[d, t], 0.0
                if hours == 0:
                    continue
                kwh, cost = cars.top_kw[d, t] * hours, per_kwh[0, d, t] + offered[0, t] * slot_h[t] / hours
                high_kwh += kwh
                for giving in range(2 if cars.discharge_kw[d] > 0 and per_kwh[1, d, t] < np.inf else 1):
                    if giving:
                        kwh = cars.discharge_kw[d] * hours * cars.refill[d]
                        cost = (offered[1, t] * slot_h[t] / hours - per_kwh[1, d, t]) / cars.refill[d]
                        low_kwh, gain_kwh[t], total = low_kwh - kwh, -kwh, total - kwh * cost
                    offered[giving, t] = cost
                    i, end = end, end + 1
                    while i > first and price[i - 1] > cost:
                        price[i], size_kwh[i], slot[i] = price[i - 1], size_kwh[i - 1], slot[i - 1]
                        i -= 1
                    price[i], size_kwh[i], slot[i] = cost, kwh, t
            # The cheapest offers are taken to stay above the floor; the dearest go, to fit the battery.
            least_kwh = cars.floor_kwh[d] if t < slots else cars.need_kwh[d]
            while low_kwh < least_kwh and first < end and (t < slots or price[first] < shortfall_per_kwh[d]):
                kwh = min(size_kwh[first], least_kwh - low_kwh + 1e-12)
                gain_kwh[slot[first]] += kwh
                size_kwh[first] -= kwh
                low_kwh, total = low_kwh + kwh, total + kwh * price[first]
                first += size_kwh[first] == 0
            while high_kwh > cars.ceiling_kwh[d] and first < end:
                kwh = min(size_kwh[end - 1], high_kwh - cars.ceiling_kwh[d] + 1e-12)
                size_kwh[end - 1] -= kwh
                high_kwh -= kwh
                end -= size_kwh[end - 1] == 0
        total += max(cars.need_kwh[d] - low_kwh, 0.0) * shortfall_per_kwh[d]

        for t in range(slots):
            kwh_per_kw = cars.hours[d, t] * (cars.refill[d] if gain_kwh[t] < 0 else 1.0)
            p_kw[d, t] = gain_kwh[t] / kwh_per_kw if abs(gain_kwh[t]) > 1e-9 else 0.0
        _lift(p_kw[d], cars.hours[d], cars.min_kw[d], offered)
        for k in range(coupling.start[d], coupling.start[d + 1]):
            for t in range(slots):
                toll[coupling.row[k], t] += stiffness * coupling.per_kw[k] * p_kw[d, t]
    return total


@njit(cache=True, error_model="numpy")
def _lift(p_kw: Reals, hours: Reals, min_kw: float, offered: Reals) -> None:
    """Raise each power that is below the minimum, at the cost of the worst slot of the same run.

    Within a run the balance moves one way, so the battery's range still holds.
    """
    for t in range(len(p_kw)):
        if not 0 < abs(p_kw[t]) < min_kw:
            continue
        sign, lacking_kwh = np.sign(p_kw[t]), (min_kw - abs(p_kw[t])) * hours[t]
        donor, worst = -1, -np.inf
        for step in (-1, 1):
            other = t + step
            while 0 <= other < len(p_kw) and sign * p_kw[other] >= 0:
                price = offered[0, other] if sign > 0 else -offered[1, other]
                if (sign * p_kw[other] - min_kw) * hours[other] >= lacking_kwh and price > worst:
                    donor, worst = other, price
                other += step
        if donor >= 0:
            p_kw[t] = sign * min_kw
            p_kw[donor] -= sign * lacking_kwh / hours[donor]
