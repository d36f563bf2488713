"""The commonest replan needs no search, and no power flow: all cars charge at once, and only fuses limit."""

from functools import lru_cache

import numpy as np

from solver.algorithms.rules import least_laxity, on_arrival_kw, serve
from solver.grid import Grid
from solver.model.fleet import Fleet, Reals
from solver.model.limits import fuse_name
from solver.model.network import Coupling
from solver.problem import Plan, Problem
from solver.search.causes import FULL_KW, NOTICEABLE_KWH, stay_cause
from solver.search.repair import repair


def by_laxity_alone(problem: Problem) -> Plan | None:
    """Least laxity, if it fills every car and no other choice of cars would draw more in the first slot.

    That leaves the most room for cars still to come, too.
    """
    if not _plain(problem) or (fuses := _fuses(problem.grid)) is None:
        return None
    (below, limit_kw, names), fleet = fuses, Fleet(problem)
    cars, slots = fleet.cars, len(fleet.slot_h)
    other_kva = problem.grid.nominal_kva + (0 if problem.extra_kva is None else problem.extra_kva)
    # A row is one phase of one fuse, in kW.
    other_kw = (below @ other_kva.real).reshape(-1, len(names))
    limit_kw = limit_kw * (1 - problem.margin_pct / 100)
    if other_kva.imag.any() or (np.abs(other_kw) > limit_kw).any():
        return None
    room = limit_kw - other_kw + np.zeros((slots, 1))
    shares = np.array([[(p in d.phases) / len(d.phases) for p in range(3)] for d in problem.demands])
    per_kw = (below.T[fleet.bus, :, None] * shares[:, None]).reshape(len(shares), -1)

    coupling, p_kw = Coupling.of(per_kw, 0 * per_kw), np.zeros((1, *fleet.present.shape))
    q_kvar, in_time = np.zeros(p_kw.shape), np.argsort(~fleet.present, axis=1, kind="stable")
    order = serve(fleet, least_laxity, coupling, p_kw[0], room.copy())
    repair(cars, coupling, in_time, order[None], p_kw, q_kvar, room[None].copy())
    p_kw, wished_kw = p_kw[0], on_arrival_kw(fleet)
    short_kwh = fleet.shortfall_kwh(p_kw)
    if (short_kwh > fleet.shortfall_kwh(wished_kw) + NOTICEABLE_KWH).any():
        return None
    # Only a car that finds its row full is held back. Others draw less to spare their last slot an overshoot.
    car = np.repeat(np.arange(len(p_kw)), np.diff(coupling.start))  # [entry]
    next_kw = np.where(p_kw > 0, FULL_KW, cars.min_kw[:, None])[car] * coupling.per_kw[:, None]
    full = (room.T - per_kw.T @ p_kw)[coupling.row] < next_kw - 1e-9
    withheld_kwh = ((wished_kw - p_kw).clip(min=0) * cars.hours)[car] * full  # [entry, slot]
    held = car[withheld_kwh[:, 0] > NOTICEABLE_KWH]
    # A car on one phase may keep a car on three from the other two.
    phases = (shares > 0).sum(axis=1)
    if phases[held].max(initial=1) > phases[p_kw[:, 0] > 0].min(initial=3):
        return None
    by_row_kwh = np.bincount(coupling.row, withheld_kwh.sum(axis=1), len(names))
    return Plan(
        edges_s=problem.edges_s,
        ids=tuple(demand.id for demand in problem.demands),
        p_kw=p_kw,
        q_kvar=q_kvar[0],
        shortfall_kwh=short_kwh,
        causes={
            problem.demands[d].id: stay_cause(fleet, int(d))
            for d in np.flatnonzero(short_kwh > NOTICEABLE_KWH)
        },
        cost=fleet.money(p_kw),
        reference_cost=fleet.money(wished_kw),
        binding=names[by_row_kwh.argmax()] if by_row_kwh.max() > NOTICEABLE_KWH else None,
    )


def _plain(problem: Problem) -> bool:
    capped = problem.cap_kw is not None and np.isfinite(problem.cap_kw).any()
    if capped or problem.cabinets or problem.weights.unbalance_per_h or problem.weights.flatness_per_h:
        return False
    return all(
        (d.mode == "online" or (d.mode == "partial-overnight" and d.priority > 0))
        and not (d.line_to_line or d.reactive_kvar)
        for d in problem.demands
    )


@lru_cache(maxsize=8)
def _fuses(grid: Grid) -> tuple[Reals, Reals, list[str]] | None:
    """What is below each fuse [fuse, bus], and each row's limit and name. None if the grid has more to it."""
    at = [i for i, bus in enumerate(grid.buses) if bus.max_a is not None]
    if grid.has_impedance or not at or not grid.present.all():
        return None
    for bus in grid.buses:
        limits = (bus.max_kw, bus.max_imbalance_a, bus.max_export_a, bus.max_export_kw)
        if any(limit is not None for limit in limits) or bus.loads or bus.shunt_s or any(bus.capacitor_kvar):
            return None
    below = np.equal.outer(at, np.arange(len(grid.buses)))
    for i, parent in enumerate(grid.parent[1:], 1):
        below[:, i] |= below[:, parent]
    limit_kw = np.repeat([(grid.buses[i].max_a or 0) * grid.base_v[i] / 1000 for i in at], 3)
    names = [fuse_name(grid.buses[i].max_a or 0, grid.buses[i].id, phase) for i in at for phase in range(3)]
    return below.astype(np.float64), limit_kw, names
