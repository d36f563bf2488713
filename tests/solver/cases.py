"""Seeded problems, and a check of plans that shares nothing with the planner but the power flow."""

import numpy as np

from solver.flow import solve
from solver.grid import Bus, Grid, Limits
from solver.horizon import rolling_edges
from solver.phases import phase_shares
from solver.problem import Battery, Cabinet, Demand, Problem

HOUR = 3600.0
VOLTAGE_V = 230 * 3**0.5
MODES = ("online", "partial-overnight", "overnight", "cost")


def car(id, energy_kwh, until_h, *, from_h=0, bus="main", phases=(0,), max_a=32, **more):
    kw_per_a = 0.23 * len(phases)
    return Demand(
        id, bus, phases, from_h * HOUR, until_h * HOUR, energy_kwh, 6 * kw_per_a, max_a * kw_per_a, **more
    )


def hourly(buses, cars, price, limits=None, **more):
    grid = Grid(buses, VOLTAGE_V, limits or Limits())
    return Problem(grid, HOUR * np.arange(len(price) + 1), tuple(cars), np.array(price, float), **more)


def depot(seed, count, slots=16, mode="cost"):
    """Nested fuses, mixed phases, and about as much demand as the main fuse can carry."""
    rng = np.random.default_rng(seed)
    buses = [Bus("main", max_a=float(round(count * rng.uniform(2.2, 4))))]
    buses += [Bus(f"row{i}", "main", max_a=float(rng.choice([20, 25, 32]))) for i in range(count // 5 + 1)]
    cars = []
    for i in range(count):
        from_h = int(rng.integers(slots // 3))
        three = rng.random() < 0.5
        cars.append(
            car(
                f"car{i}",
                rng.uniform(6, 28),
                int(rng.integers(from_h + slots // 2, slots + 1)),
                from_h=from_h,
                bus=buses[1 + i % (len(buses) - 1)].id,
                phases=(0, 1, 2) if three else (int(rng.integers(3)),),
                max_a=16 if three else 32,
                mode=mode,
            )
        )
    return hourly(buses, cars, rng.uniform(0.05, 0.4, slots))


def street(seed, mode=None):
    """A weak feeder with every kind of limit and of car. Other load alone may break some limits."""
    rng = np.random.default_rng(seed)
    imbalance_a = 30.0 if rng.random() < 0.3 else None
    buses = [Bus("main", None, 0.01, 0.03, max_a=100, max_kw=60, max_imbalance_a=imbalance_a)]
    for i in range(11):
        load_kw = rng.uniform(0, 1.2, 3)
        parent = buses[max(0, i - int(rng.integers(2)))].id
        buses.append(Bus(f"b{i}", parent, 0.035, 0.015, load_kw=tuple(load_kw), load_kvar=tuple(load_kw / 4)))
    cars = []
    for i in range(12):
        wiring = rng.choice(["one", "three", "across"], p=[0.5, 0.4, 0.1])
        first = int(rng.integers(3))
        lends = rng.random() < 0.35
        energy_kwh = rng.uniform(0, 30)
        cars.append(
            car(
                f"car{i}",
                energy_kwh,
                rng.uniform(4, 15),
                from_h=max(0, rng.uniform(-4, 2)),
                bus=f"b{i % 11}",
                phases={"one": (first,), "three": (0, 1, 2), "across": (first, (first + 1) % 3)}[wiring],
                line_to_line=wiring == "across",
                max_a=32 if wiring == "one" else 16,
                mode=mode or str(rng.choice(MODES)),
                priority=int(rng.random() < 0.2),
                discharge_kw=7.0 * lends,
                reactive_kvar=4.0 * lends,
                battery=Battery(rng.uniform(-2, 20), energy_kwh + rng.uniform(0, 8)) if lends else None,
            )
        )
    edges_s = rolling_edges(0, max(c.departure_s for c in cars), 300)
    hour = edges_s[:-1] // HOUR
    evening_kw = rng.choice([0.3, 0.6, 1.6]) * np.exp(-((hour - 1) ** 2) / 4)
    return Problem(
        Grid(buses, VOLTAGE_V, Limits(0.92, 1.08, 2.0 if rng.random() < 0.5 else None)),
        edges_s,
        tuple(cars),
        0.2 + 0.22 * np.cos(hour / 3),
        extra_kva=evening_kw[:, None, None] * rng.uniform(0, 1, (12, 3)) + 0j,
        v_offset_pu=rng.uniform(-0.003, 0.003, (12, 3)),
        cabinets=(Cabinet("pair", ("car0", "car1"), 12.0),),
        margin_pct=3,
        margin_pu=0.003,
    )


def hours(problem):
    """[demand, slot]"""
    edges_s = problem.edges_s
    stays = [np.diff(np.clip(edges_s, d.arrival_s, d.departure_s)) for d in problem.demands]
    return np.array(stays) / HOUR


def loading(problem, p_kw, q_kvar):
    """[slot, limit], each quantity over its limit."""
    grid, keep = problem.grid, 1 - problem.margin_pct / 100
    kva = np.zeros((p_kw.shape[1], len(grid.buses), 3), complex)
    if problem.extra_kva is not None:
        kva += problem.extra_kva
    for demand, power in zip(problem.demands, p_kw + 1j * q_kvar, strict=True):
        kva[:, grid.index[demand.bus]] += np.outer(power, phase_shares(demand.phases, demand.line_to_line))
    flow = solve(grid, kva)
    v_pu = flow.v_pu + (0 if problem.v_offset_pu is None else problem.v_offset_pu)
    ratios = [
        (grid.limits.v_min_pu + problem.margin_pu) / v_pu,
        v_pu / (grid.limits.v_max_pu - problem.margin_pu),
        flow.unbalance_pct / (keep * (grid.limits.unbalance_pct or np.inf)),
    ]
    for i, bus in enumerate(grid.buses):
        current_a = flow.current_a[:, i]
        kw = (flow.v_v[:, i] * current_a.conj()).real.sum(axis=1) / 1e3
        ratios.append(abs(current_a) / (keep * (bus.max_a or np.inf)))
        ratios.append(abs(kw) / (keep * (bus.max_kw or np.inf)))
        ratios.append(np.ptp(abs(current_a), axis=1) / (keep * (bus.max_imbalance_a or np.inf)))
    for cabinet in problem.cabinets:
        inside = [d.id in cabinet.demands for d in problem.demands]
        ratios.append(abs(p_kw[inside].sum(axis=0)) / (keep * cabinet.max_kw))
    return np.concatenate([ratio.reshape(len(kva), -1) for ratio in ratios], axis=1)


def assert_sound(problem, plan):
    idle = loading(problem, 0 * plan.p_kw, 0 * plan.p_kw)
    assert (loading(problem, plan.p_kw, plan.q_kvar) <= np.where(idle > 1, idle + 0.01, 1) + 1e-6).all()
    for demand, p_kw, q_kvar, stay_h, shortfall_kwh in zip(
        problem.demands, plan.p_kw, plan.q_kvar, hours(problem), plan.shortfall_kwh, strict=True
    ):
        assert not (p_kw + 1j * q_kvar)[stay_h == 0].any()
        assert ((p_kw == 0) | (abs(p_kw) >= demand.min_kw - 1e-6)).all()
        assert (p_kw >= -demand.discharge_kw - 1e-6).all()
        assert (abs(q_kvar) <= demand.reactive_kvar + 1e-6).all()
        assert (np.hypot(p_kw, q_kvar) <= demand.max_kw + 1e-6).all()
        battery = demand.battery or Battery(0, np.inf)
        stored_kwh = np.cumsum(stay_h * p_kw * np.where(p_kw > 0, battery.efficiency, 1 / battery.efficiency))
        missing_kwh = demand.energy_kwh - stored_kwh[-1] / battery.efficiency
        assert abs(shortfall_kwh - max(missing_kwh, 0)) < 1e-5
        assert -missing_kwh <= demand.min_kw * stay_h.max() + 1e-5
        assert (demand.id in plan.causes) == (shortfall_kwh > 1e-3)
        if (p_kw < 0).any():
            assert shortfall_kwh == 0
            assert stored_kwh.min() >= -battery.spare_kwh - 1e-5
            assert stored_kwh[: np.flatnonzero(p_kw < 0)[-1] + 1].max() <= battery.room_kwh + 1e-5
