"""The most energy that a controller with perfect foresight could have delivered.

A linear program in five-minute steps. In each step every limit, less its margin, must hold against that
step's highest other load, and a car gets nothing if its minimum would not fit even alone. Cars may share a
step between them, and need no time to ramp. The answer is run through the AC power flow at every change of
other load, and the program is corrected by what that shows until no limit is broken.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, sparse

from sim_chargers.devices.car import Car
from sim_chargers.scoreboard.slopes import one_ampere, slopes
from sim_chargers.world.feeder import Phasors, Reals, TrueFeeder
from sim_chargers.world.ratings import Ratings
from sim_chargers.world.world import Scenario, Stay

STEP_S = 300.0
HELD_WITHIN = 2e-4  # of a limit, or in per unit
ROUNDS = 25
ARCS = 6  # of the polygon that stands for an inverter's rating
_TINY = 1e-4  # the price of discharge, so that it is used only where it gains energy
_BUYING = 0.01  # the price of a kWh from the grid, in `solar` mode


@dataclass(frozen=True, slots=True)
class Optimum:
    energy_kwh: float
    charging_kw: list[tuple[float, float]]  # from each time on
    excess: float  # the most that charging takes of any margin under AC flow


class _Model:
    """Maximises. A row is (columns, coefficients, upper bound)."""

    def __init__(self) -> None:
        self.values: list[float] = []
        self.bounds: list[tuple[float, float]] = []
        self.rows: list[tuple[list[int], list[float], float]] = []
        self.kinds: dict[int, int] = {}  # 1 for a whole number; 2 for one that is 0 or within its bounds

    def add(self, value: float, high: float, low: float = 0.0) -> int:
        self.values.append(value)
        self.bounds.append((low, high))
        return len(self.values) - 1

    def solve(self) -> Reals:
        columns, coefficients, upper = zip(*self.rows, strict=True)
        starts = np.cumsum([0, *map(len, columns)])
        entries = (np.concatenate(coefficients), np.concatenate(columns).astype(np.intp), starts)
        matrix = sparse.csr_array(entries, shape=(len(upper), len(self.values)))
        kinds = np.zeros(len(self.values), dtype=np.int64)
        kinds[list(self.kinds)] = list(self.kinds.values())
        found = optimize.milp(
            -np.array(self.values),
            integrality=kinds,
            bounds=optimize.Bounds(*np.array(self.bounds).T),
            constraints=optimize.LinearConstraint(matrix, -np.inf, np.array(upper)),
            options={"mip_rel_gap": 1e-5, "time_limit": 60},
        )
        if found.x is None:
            raise RuntimeError(f"the optimum was not found: {found.message}")
        return np.asarray(found.x)


class _Night:
    def __init__(self, scenario: Scenario, solar: bool) -> None:
        self._site, self._stays, self._solar = scenario.site, scenario.stays, solar
        self._ratings, self._feeder = Ratings(self._site), TrueFeeder(self._site.network)
        self._configs = [next(c for c in self._site.chargers if c.id == s.charger) for s in self._stays]
        end_s = max(stay.departure_s for stay in self._stays)
        self.edges_s = np.arange(scenario.start_s, end_s + STEP_S, STEP_S)
        # Every state of other load, once for each step that it is part of.
        changes_s = np.array([time_s for time_s, _ in scenario.loads])
        moments_s = np.union1d(self.edges_s[:-1], changes_s[changes_s < self.edges_s[-1]])
        loads_kva = np.array([load_kva for _, load_kva in scenario.loads])
        self._other_kva: Phasors = loads_kva[np.searchsorted(changes_s, moments_s, side="right") - 1]
        self._firsts = np.searchsorted(moments_s, self.edges_s[:-1])
        self._step_of = np.searchsorted(self.edges_s, moments_s, side="right") - 1
        # [car, step, bus, phase]
        self._ampere = np.array(
            [
                [
                    one_ampere(self._site, config, stay.car.phases_at(s + STEP_S / 2))
                    for s in self.edges_s[:-1]
                ]
                for stay, config in zip(self._stays, self._configs, strict=True)
            ]
        )
        flat = self._ampere.reshape(-1, *self._ampere.shape[2:])
        # [car, step, limit]
        self._active, self._reactive = (
            slopes(self._site, self._ratings, each).reshape(*self._ampere.shape[:2], -1)
            for each in (flat, 1j * flat)
        )
        nothing = np.zeros(self._ampere.shape[:2])
        self.room = -self.flow(nothing, nothing)[0]  # [step, limit]
        bare = self._feeder.solve(self._other_kva, 0 * self._other_kva)
        self._surplus_kw = np.maximum(-np.maximum.reduceat(bare.source_kw, self._firsts), 0)

    def flow(self, active_a: Reals, reactive_a: Reals) -> tuple[Reals, Reals]:
        """[step, limit]: the worst excess, margins included. And [car, step]: the kilowatts of an ampere."""
        charging_a = np.einsum("cs,csbp->sbp", active_a + 1j * reactive_a, self._ampere)
        state = self._feeder.solve(self._other_kva, charging_a[self._step_of])
        excess = np.maximum.reduceat(self._ratings.excess(state), self._firsts) + self._ratings.margin
        voltage_v = np.add.reduceat(state.voltage_v, self._firsts) / np.bincount(self._step_of)[:, None, None]
        return excess, np.einsum("csbp,sbp->cs", self._ampere.real, voltage_v) / 1000

    def linear(self, active_a: Reals, reactive_a: Reals) -> Reals:
        """[step, limit]"""
        parts = ((active_a, self._active), (reactive_a, self._reactive))
        return np.asarray(sum(np.einsum("cs,csl->sl", current_a, per_a) for current_a, per_a in parts))

    def best(self, room: Reals, kw_per_a: Reals, near_a: Reals, within_a: float) -> Reals:
        """[car; drawn, given or reactive; step], as means over the step. None grows far beyond `near_a`."""
        program = _Model()
        columns = np.array([self._add_car(program, i, kw_per_a[i]) for i in range(len(self._stays))])
        for column, before_a in zip(columns.ravel(), near_a.ravel(), strict=True):
            low_a, high_a = program.bounds[column]
            low_a = max(low_a, before_a - within_a) if low_a < 0 else low_a
            program.bounds[column] = (low_a, max(min(high_a, before_a + within_a), low_a))
        for step, rooms in enumerate(room):
            per_a = np.concatenate([self._active[:, step], -self._active[:, step], self._reactive[:, step]])
            own = columns[:, :, step].T.ravel()
            most_a = np.array([max(map(abs, program.bounds[column])) for column in own])
            for limit in np.flatnonzero(most_a @ np.abs(per_a) > rooms):
                # A correction may ask for more than any answer can give; the next one then makes up for it.
                short = program.add(-1e3, max(-1e3 * rooms[limit], 0))
                program.rows.append(([*own, short], [*(1e3 * per_a[:, limit]), -1.0], 1e3 * rooms[limit]))
            if self._solar:
                bought = program.add(-_BUYING * STEP_S / 3600, math.inf)
                row = ([*columns[:, 0, step], bought], [*kw_per_a[:, step], -1.0])
                program.rows.append((*row, self._surplus_kw[step]))
        return np.asarray(program.solve()[columns])

    def _add_car(self, program: _Model, i: int, kw_per_a: Reals) -> NDArray[np.intp]:
        """[drawn, given or reactive; step]: its columns."""
        stay, config = self._stays[i], self._configs[i]
        car, kwh_per_a = stay.car, (kw_per_a * STEP_S / 3600).tolist()
        rated_a, floor_a = config.rated_a(self._site.circuit_v(config)), config.floor_a
        top_a = rated_a * car.gain + car.offset_a
        stretches = [(min(share * min(rated_a, car.max_a), top_a), kwh) for share, kwh in _stretches(stay)]
        there = np.diff(np.clip(self.edges_s, stay.arrival_s, stay.departure_s)) / STEP_S
        awake = np.diff(np.clip(self.edges_s, max(stay.arrival_s, car.timer_s), stay.departure_s)) / STEP_S
        fits = ((self._active[i] * floor_a <= self.room) | (self._active[i] <= 0)).all(axis=1)
        helped = any(each.reactive_kvar or each.discharge_kw for each in self._configs)
        columns, parts = [], []
        for step, kwh in enumerate(kwh_per_a):
            share = awake[step] * (fits[step] or helped)
            drawn = program.add(kwh, share * top_a)
            if self._solar and share == 1 and min(rate_a for rate_a, _ in stretches) >= floor_a:
                program.bounds[drawn] = (floor_a, top_a)
                program.kinds[drawn] = 2
            most_a = min(config.discharge_kw / kw_per_a[step], car.max_a, rated_a) * config.v2g
            given = program.add(-kwh - _TINY, there[step] * most_a)
            most_a = there[step] * config.reactive_kvar / kw_per_a[step]
            reactive = program.add(0.0, most_a, -most_a)
            for angle, sign in itertools.product(np.linspace(0, math.pi / 2, ARCS, endpoint=False), (1, -1)):
                if most_a and angle:
                    weights = [math.cos(angle), math.cos(angle), sign * math.sin(angle)]
                    program.rows.append(([drawn, given, reactive], weights, rated_a))
            # Each stretch of the battery has its own top rate, and together they have only the step's time.
            parts.append([program.add(0.0, share * rate_a) for rate_a, _ in stretches])
            program.rows.append(([drawn, *parts[-1]], [1.0, *[-1.0] * len(stretches)], 0.0))
            program.rows.append((parts[-1], [1 / rate_a for rate_a, _ in stretches], share))
            columns.append((drawn, given, reactive))
        drawn_in, given_in, _ = map(list, zip(*columns, strict=True))
        negated = [-kwh for kwh in kwh_per_a]
        for k, (_, stretch_kwh) in enumerate(stretches):
            refill = (given_in, negated) if k == 0 else ([], [])
            program.rows.append(
                ([*(each[k] for each in parts), *refill[0]], kwh_per_a + refill[1], stretch_kwh)
            )
        if self._solar:
            _in_order(program, drawn_in, parts, [kwh for _, kwh in stretches], kwh_per_a)
        spare_kwh = max((car.soc or 0) - config.min_soc, 0) * (car.capacity_kwh or 0) * car.efficiency
        _follow_battery(program, columns, kwh_per_a, stretches, spare_kwh)
        return np.array(columns).T


def _follow_battery(
    program: _Model,
    columns: list[tuple[int, int, int]],
    kwh_per_a: list[float],
    stretches: list[tuple[float, float]],
    spare_kwh: float,
) -> None:
    """It lends no more than it can spare, and gets that back. And the fuller it is, the less it takes."""
    (top_a, fast_kwh), *slow = stretches
    ends_kwh = np.cumsum([kwh for _, kwh in slow]).tolist()
    # The steepest line from the end of its top rate that no later stretch lies above.
    slope = min(
        ((top_a - rate_a) / kwh for (rate_a, _), kwh in zip(slow, ends_kwh, strict=True)), default=0.0
    )
    net = program.add(0.0, 0.0)
    for step, (drawn, given, _) in enumerate(columns):
        program.rows.append(([drawn, net], [1.0, slope], top_a + slope * fast_kwh))
        before, net = net, program.add(0.0, math.inf, -spare_kwh * (step < len(columns) - 1))
        for sign in (1, -1):
            weights = [sign, -sign, -sign * kwh_per_a[step], sign * kwh_per_a[step]]
            program.rows.append(([net, before, drawn, given], weights, 0.0))


def _in_order(
    program: _Model,
    drawn: list[int],
    parts: list[list[int]],
    stretches_kwh: list[float],
    kwh_per_a: list[float],
) -> None:
    """A stretch of the battery begins only once the one before is full: exact, and too slow for many cars."""
    for step, columns in enumerate(parts):
        program.rows.append(([drawn[step], *columns], [-1.0, *[1.0] * len(columns)], 0.0))
        for k, stretch_kwh in enumerate(stretches_kwh[:-1]):
            program.kinds[done := program.add(0.0, 1.0)] = 1
            program.rows.append(([columns[k + 1], done], [1.0, -program.bounds[columns[k + 1]][1]], 0.0))
            so_far = [each[k] for each in parts[: step + 1]]
            program.rows.append(
                ([*so_far, done], [*(-kwh for kwh in kwh_per_a[: step + 1]), stretch_kwh], 0.0)
            )


def _stretches(stay: Stay) -> list[tuple[float, float]]:
    """As it fills: the share of its full current that the car takes, and for how many kWh."""
    car, found = Car(stay.car), []
    while (stretch := car.acceptance())[0]:
        found.append(stretch)
        car.take(stretch[1])
    return found


def optimum(scenario: Scenario, solar: bool = False) -> Optimum:
    """With `solar`, among the ways to deliver the most, the one that buys least."""
    night = _Night(scenario, solar)
    currents_a = np.zeros((len(scenario.stays), 3, len(night.edges_s) - 1))
    active_a = reactive_a = currents_a[:, 0]
    allowed = np.maximum(-night.room, 0)  # what other load alone breaks need only not get worse
    excess, kw_per_a = night.flow(active_a, reactive_a)
    room = night.room + allowed
    for turn in range(ROUNDS):
        currents_a = night.best(room, kw_per_a, currents_a, 128 / 2**turn)
        active_a, reactive_a = currents_a[:, 0] - currents_a[:, 1], currents_a[:, 2]
        before, (excess, kw_per_a) = kw_per_a, night.flow(active_a, reactive_a)
        over = excess - allowed
        if over.max() < HELD_WITHIN and (turn or np.allclose(before, kw_per_a)):
            break
        corrected = night.linear(active_a, reactive_a) - over
        # In the end room only shrinks, or equally good answers would take turns for ever.
        room = corrected if turn < 9 else np.where(over > HELD_WITHIN / 2, np.minimum(room, corrected), room)
    power_kw = active_a * kw_per_a
    each_kwh = np.minimum(
        power_kw.sum(axis=1) * STEP_S / 3600, [stay.car.energy_kwh for stay in scenario.stays]
    )
    series = list(zip(night.edges_s.tolist(), [*power_kw.sum(axis=0).tolist(), 0.0], strict=True))
    return Optimum(float(each_kwh.sum()), series, float(over.max()))
