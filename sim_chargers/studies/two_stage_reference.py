"""The most that the cars could do for one bus's voltage, if their batteries never ran out."""

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint, minimize

from solver.algorithms.published.probe import GridProbe
from solver.model.fleet import Fleet, Reals

_NUDGE = 1e-3


def best_v_min_pu(fleet: Fleet, bus: int) -> float:
    """The lowest phase in the worst slot, up to 1, with each slot optimised by itself.

    Each inverter has its full active and reactive range at once, so no schedule should do better.
    """
    probe = GridProbe(fleet)
    return min(_best_in_slot_pu(fleet, probe, bus, int(slot)) for slot in probe.slots)


def _best_in_slot_pu(fleet: Fleet, probe: GridProbe, bus: int, slot: int) -> float:
    """The unknowns are shares of the active and reactive range at each bus and phase, and then the floor."""
    cars, places = fleet.cars, np.column_stack((fleet.bus, fleet.shares != 0))
    group = np.unique(places, axis=0, return_inverse=True)[1]
    count = 2 * (group.max() + 1)

    def above_floor_pu(tried: Reals) -> Reals:
        active, reactive = (part[:, group] for part in np.split(tried[:, :-1], 2, axis=1))
        kva = fleet.present[:, slot] * (active * cars.max_kw + 1j * reactive * cars.reactive_kvar)
        return np.asarray(probe.flow(slot, kva).v_pu[:, bus] - tried[:, -1:])

    def slopes(at: Reals) -> Reals:
        more, less = (above_floor_pu(at + step * np.eye(count + 1)) for step in (_NUDGE, -_NUDGE))
        return (more - less).T / (2 * _NUDGE)

    def depth(at: Reals) -> float:
        return -100 * float(at[-1])  # in hundredths, or the first steps would be too short

    found = minimize(
        depth,
        np.append(np.zeros(count), probe.idle.v_pu[slot, bus].min()),
        method="SLSQP",
        bounds=Bounds(-1.0, 1.0),
        constraints=NonlinearConstraint(lambda at: above_floor_pu(at[None])[0], 0, np.inf, slopes),
        tol=1e-4,
    )
    if not found.success:
        raise RuntimeError(f"no best voltage was found for slot {slot}: {found.message}")
    return float(found.x[-1])
