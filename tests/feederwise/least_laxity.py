"""An ideal least-laxity-first for single-phase chargers on one fuse. It shares no control code with ours.

It has no delay, no minimum current and no rounding, and decides anew every ten seconds.
"""

import math

from controller.parking import park

STEP_S = 10.0


def ideal_kwh(site, records, fuse_a):
    kw_per_a = site.grid.voltage_v / math.sqrt(3) / 1000
    by_phase = {}
    for record, (charger, _) in zip(records, park(site, records), strict=True):
        by_phase.setdefault(charger.phases, []).append((record, charger.max_a * kw_per_a))
    return sum(_one_phase_kwh(cars, fuse_a * kw_per_a) for cars in by_phase.values())


def _one_phase_kwh(cars, fuse_kw):
    left_kwh = [record.energy_kwh for record, _ in cars]
    coming, here = list(range(len(cars))), []
    now_s = cars[0][0].arrival_s
    while coming or here:
        while coming and cars[coming[0]][0].arrival_s <= now_s:
            here.append(coming.pop(0))
        here = [i for i in here if left_kwh[i] > 1e-9 and cars[i][0].departure_s > now_s]
        events_s = [cars[i][0].arrival_s for i in coming[:1]] + [cars[i][0].departure_s for i in here]
        next_s = min([now_s + STEP_S, *events_s])
        hours = (next_s - now_s) / 3600
        room_kwh = fuse_kw * hours
        for i in sorted(here, key=lambda i: cars[i][0].departure_s - 3600 * left_kwh[i] / cars[i][1]):
            taken_kwh = min(room_kwh, left_kwh[i], cars[i][1] * hours)
            left_kwh[i] -= taken_kwh
            room_kwh -= taken_kwh
        now_s = next_s
    return sum(record.energy_kwh for record, _ in cars) - sum(left_kwh)
