"""The linear relaxation: no 6 A floor, no switching, and the limits as linear rows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from solver.model.fleet import Indices, Mask, Reals
from solver.model.network import CAP_ROW, TOLERANCE_KW
from solver.objectives.term import OVER_LIMIT_PER_KWH
from solver.search.curves import Bowl, add_fairness, add_tariffs
from solver.search.population import Population
from solver.search.program import Program
from solver.search.scoring import Scorer

# The kinds of power, each a non-negative column for a demand and a slot.
_CHARGE, _DISCHARGE, _ABSORB, _GIVE = range(4)

# What a car does in a slot: as the sign of its power, or left to the relaxation.
DISCHARGING, OFF, CHARGING, FREE = -1, 0, 1, 2

# Along a feeder most rows are implied by their neighbours, so only the worst few of a slot join at a time.
_ROWS_PER_ROUND = 4

# The inverter's circle is replaced by this many chords, which lie inside it.
_CHORDS = 2

# For sums of squares: how often the centre moves at most, the shares of a step that are tried, and the
# share of the expense below which a gain ends the descent.
_CENTRES = 6
_STEPS = np.array([0.0, 0.1, 0.25, 0.5, 0.75, 1.0])[:, None, None]
_SETTLED = 1e-3


@dataclass(frozen=True, slots=True)
class Relaxed:
    p_kw: Reals  # [demand, slot]
    q_kvar: Reals  # [demand, slot]
    unmet: float  # as in `Population`
    value: float  # the whole objective


def unlimited(scorer: Scorer) -> Relaxed:
    """Each car in its own cheapest slots, as if there were no limits."""
    p_kw = scorer.wished_kw
    q_kvar = np.zeros(p_kw.shape)
    unmet = float(scorer.objective.unmet(scorer.fleet.shortfall_kwh(p_kw)))
    return Relaxed(p_kw, q_kvar, unmet, unmet + scorer.expense(p_kw[None], q_kvar[None])[0])


def may_discharge(scorer: Scorer, guide: Population) -> Mask:
    """[demand, slot], where discharge could be of use, judged by a plan that has none."""
    fleet, p_kw = scorer.fleet, guide.p_kw[0]
    short = fleet.shortfall_kwh(p_kw) > 0
    could_take_more = fleet.present & (p_kw < fleet.cars.top_kw - TOLERANCE_KW)
    needed = could_take_more[short & ~fleet.expected].any(axis=0) | (scorer.network.room < 0).any(axis=1)
    # Curtailing comes before discharging: a battery is not for speeding up a neighbour that is on time.
    unfinished = (p_kw[:, ::-1].cumsum(axis=1)[:, ::-1] - p_kw) > TOLERANCE_KW
    waiting = (could_take_more & unfinished)[fleet.at_once & ~fleet.expected].any(axis=0)
    useful = needed | (fleet.trades[:, None] & ~waiting)
    return np.asarray(fleet.present & ((fleet.cars.discharge_kw > 0) & ~short)[:, None] & useful)


class Relaxation:
    """`guide` is a plan without discharge. It shows which columns and rows are likely to matter."""

    def __init__(self, scorer: Scorer, guide: Population, stop: Callable[[], bool]) -> None:
        self._scorer, self._stop, self._program = scorer, stop, Program()
        network = scorer.network
        self._add_powers(may_discharge(scorer, guide))
        self._add_energy()
        self._add_batteries()
        self._add_inverters()
        self._add_cap(float(guide.cap_kw[0]), guide.p_kw[0])
        self._offset = add_tariffs(self._program, self._columns, scorer)
        withheld_kwh = scorer.fleet.shortfall_kwh(guide.p_kw[0]) - scorer.fleet.shortfall_kwh(
            scorer.wished_kw
        )
        self._fair = withheld_kwh @ scorer.objective.unfair_per_kwh > 1e-3
        if self._fair:
            add_fairness(self._program, self._short, scorer)
        self._bowl = None
        if squares := scorer.objective.squares:
            self._bowl = Bowl(self._program, self._columns, self._upper, scorer.fleet, squares)
            self._bowl.centre(guide.p_kw[0], guide.q_kvar[0])

        per_kw, per_kvar = network.per_kw[:, :CAP_ROW], network.per_kvar[:, :CAP_ROW]
        self._slopes = np.concatenate((per_kw, -per_kw, per_kvar, -per_kvar)).T  # [row, kind and demand]
        # These are [slot, row]. Where other load breaks a limit, a costly column takes up the excess.
        self._unavoidable = network.unavoidable[:, network.quantity]
        self._room = self._feasible(guide.room[0])
        self._rows = np.full(self._room.shape, -1)
        self._over = np.full(self._room.shape, -1)
        broken = self._unavoidable > 0
        self._over_cost = OVER_LIMIT_PER_KWH * scorer.fleet.slot_h[:, None] * broken
        self._over[broken] = self._program.add_columns(self._over_cost[broken], 0, self._unavoidable[broken])
        self._add_limits(broken)
        self._add_worst(network.used(guide.p_kw[0], guide.q_kvar[0])[:, :CAP_ROW] - self._room + 1.0)

    def solve(self, room: Reals) -> Relaxed | None:
        """The optimum within `room` [slot, row], or None if stopped."""
        self._set_room(room)
        relaxed = self._solve_rows()
        if relaxed is None and len(self._lenders):
            # With less room than the guide had, the cars that may discharge can no longer all be filled.
            self._upper[_DISCHARGE] = 0.0
            self._bound_powers(0 * self._upper, self._upper.copy())
            self._program.bound_columns(self._short, 0, np.inf)
            relaxed = self._solve_rows()
        if relaxed and len(self._cap):
            relaxed = self._lower_cap(relaxed)
        return self._descend(self._bowl, relaxed) if relaxed and self._bowl else relaxed

    def adopt(self, member: Population) -> None:
        """Take over a member's room and open slots, so that its own powers are a solution."""
        cars = self._scorer.fleet.cars
        self._program.bound_columns(self._surplus, 0, cars.min_kw * cars.hours.max(axis=1))
        room, used = member.room[0], self._scorer.network.used(member.p_kw[0], member.q_kvar[0])
        self._set_room(np.where(room < 0, room, np.maximum(room, used)))
        if len(self._cap):
            self._open_below(float(member.cap_kw[0]))

    def restricted(self, state: Indices) -> Relaxed | None:
        """The optimum in which cars do as `state` [demand, slot] says, or None if they cannot."""
        min_kw = self._scorer.fleet.cars.min_kw[:, None]
        lower, upper = np.zeros(self._upper.shape), self._upper.copy()
        for kind, on in ((_CHARGE, state == CHARGING), (_DISCHARGE, state == DISCHARGING)):
            upper[kind] *= on | (state == FREE)
            lower[kind] = np.minimum(on * min_kw, upper[kind])
        self._bound_powers(lower, upper)
        return self._solve_rows()

    def _add_powers(self, discharging: Mask) -> None:
        fleet, objective, network = self._scorer.fleet, self._scorer.objective, self._scorer.network
        cars = fleet.cars
        wanted = (cars.need_kwh > 0) | discharging.any(axis=1)
        # Reactive power gets a column only where it eases a row that the cars present could fill.
        most_kw = fleet.present * np.maximum(cars.max_kw, cars.discharge_kw)[:, None]
        tight = most_kw.T @ np.abs(network.per_kw) * 1.5 > network.room
        reactive = fleet.present * cars.reactive_kvar[:, None]
        anywhere = objective.squares is not None
        # [kind, demand, slot], as is `_columns`, which has -1 where there is none.
        self._upper = np.stack(
            (
                fleet.present * wanted[:, None] * cars.top_kw,
                discharging * cars.discharge_kw[:, None],
                reactive * ((network.per_kvar < 0) @ tight.T | anywhere),
                reactive * ((network.per_kvar > 0) @ tight.T | anywhere),
            )
        )
        per_kvarh = objective.reactive_per_kvarh
        cost = cars.hours * np.stack(
            (objective.charge_per_kwh, objective.discharge_per_kwh, per_kvarh, per_kvarh)
        )
        self._exists = self._upper > 0
        self._bounds = np.zeros(cost.shape), self._upper.copy()
        self._columns = np.full(cost.shape, -1)
        self._columns[self._exists] = self._program.add_columns(
            cost[self._exists], 0, self._upper[self._exists]
        )
        self._lenders = np.flatnonzero(discharging.any(axis=1))

    def _add_energy(self) -> None:
        cars, program = self._scorer.fleet.cars, self._program
        # Discharge never costs a departure target.
        most_short_kwh = cars.need_kwh.copy()
        most_short_kwh[self._lenders] = 0.0
        self._short = program.add_columns(self._scorer.objective.shortfall_per_kwh, 0, most_short_kwh)
        self._surplus = program.add_columns(self._scorer.objective.overshoot_per_kwh, 0, 0)
        each = np.arange(len(cars.need_kwh))
        demand, slot = np.nonzero(self._scorer.fleet.present)
        program.add_rows(
            cars.need_kwh,
            cars.need_kwh,
            *self._gains(demand, demand, slot),
            (each, self._short, 1.0),
            (each, self._surplus, -1.0),
        )

    def _gains(self, row: Indices, demand: Indices, slot: Indices) -> list[tuple[Indices, Indices, Reals]]:
        """Entries for what these slots add to these cars' balances."""
        cars = self._scorer.fleet.cars
        hours = cars.hours[demand, slot]
        return [
            (row, self._columns[_CHARGE, demand, slot], hours),
            (row, self._columns[_DISCHARGE, demand, slot], -hours * cars.refill[demand]),
        ]

    def _add_batteries(self) -> None:
        """A column for the balance after each slot, up to a car's last chance to discharge."""
        cars, fleet = self._scorer.fleet.cars, self._scorer.fleet
        to_come = self._exists[_DISCHARGE, :, ::-1].cumsum(axis=1)[:, ::-1] > 0
        demand, slot = np.nonzero(to_come & fleet.present)
        if len(demand):
            zero, row = np.zeros(len(demand)), np.arange(len(demand))
            after = self._program.add_columns(zero, cars.floor_kwh[demand], cars.ceiling_kwh[demand])
            before = np.where(np.diff(demand, prepend=-1) == 0, after - 1, -1)
            self._program.add_rows(
                zero, zero, *self._gains(row, demand, slot), (row, before, 1.0), (row, after, -1.0)
            )

    def _add_inverters(self) -> None:
        cars = self._scorer.fleet.cars
        demand, slot = np.nonzero(self._exists[_ABSORB] | self._exists[_GIVE])
        if not len(demand):
            return
        kva, row = cars.max_kva[demand], np.arange(len(demand))
        most_kw = np.maximum(cars.max_kw, cars.discharge_kw)[demand]
        # The arc on which the rating binds before the limits on active and reactive power do.
        start, end = np.arccos(most_kw / kva), np.arcsin(cars.reactive_kvar[demand] / kva)
        half = np.maximum(end - start, 0) / (2 * _CHORDS)
        for chord in range(_CHORDS):
            angle = start + (2 * chord + 1) * half
            slopes = (np.cos(angle), np.cos(angle), np.sin(angle), np.sin(angle))
            entries = [(row, self._columns[kind, demand, slot], slopes[kind]) for kind in range(4)]
            self._program.add_rows(-np.inf, kva * np.cos(half), *entries)

    def _add_cap(self, cap_kw: float, guide_kw: Reals) -> None:
        """A column for the cap over the lowest base, and two rows a slot: to keep under it, and to close."""
        scorer, capped = self._scorer, self._scorer.fleet.capped
        self._cap = np.empty(0, np.int64)
        if not self._exists[_CHARGE, capped].any():
            return
        cost = np.array([scorer.objective.cap_per_kw])
        above_kw = scorer.base_kw - scorer.base_kw.min()
        # No car charges below its minimum, which is one thing about the floor that a bound can say.
        least_kw = scorer.fleet.cars.min_kw[capped & (guide_kw > 0).any(axis=1)].max(initial=0.0)
        self._least_cap_kw = float(scorer.base_kw.min() + least_kw)
        self._cap = self._program.add_columns(cost, least_kw, np.inf)
        demand, slot = np.nonzero(self._exists[_CHARGE] & capped[:, None])
        load, each = (slot, self._columns[_CHARGE, demand, slot], 1.0), np.arange(len(scorer.base_kw))
        cap = (each, np.repeat(self._cap, len(each)), -1.0)
        self._under = self._program.add_rows(-np.inf, -above_kw, load, cap)
        self._open = np.ones(len(each), dtype=np.bool_)
        if np.ptp(scorer.base_kw) > 0:
            self._closing = self._program.add_rows(-np.inf, np.full(len(each), np.inf), load)
            self._open_below(cap_kw)

    def _open_below(self, cap_kw: float) -> None:
        """Close to overnight cars the slots whose base reaches `cap_kw`, and free the cap from them."""
        base_kw = self._scorer.base_kw
        is_open = (base_kw < cap_kw - TOLERANCE_KW) | (base_kw == base_kw.min())
        changed = is_open != self._open
        if changed.any():
            under = np.where(is_open, base_kw.min() - base_kw, np.inf)
            self._program.limit_rows(self._under[changed], under[changed])
            self._program.limit_rows(self._closing[changed], np.where(is_open, np.inf, 0.0)[changed])
            self._open = is_open

    def _lower_cap(self, relaxed: Relaxed) -> Relaxed:
        """An open slot holds the cap up at its base even when no car uses it, so close those in turn."""
        while True:
            was_open = self._open
            self._open_below(max(float(self._scorer.cap_kw(relaxed.p_kw[None])[0]), self._least_cap_kw))
            if not (was_open & ~self._open).any() or (lower := self._solve_rows()) is None:
                return relaxed
            relaxed = lower

    def _descend(self, bowl: Bowl, start: Relaxed) -> Relaxed:
        """Centre the squares on the best point so far, and move to the best on the way to the new optimum."""
        scorer, best = self._scorer, start
        for _ in range(_CENTRES):
            scorer.rank_slots(bowl.centre(best.p_kw, best.q_kvar))
            if (aim := self._solve_rows()) is None:
                break
            p_kw = best.p_kw + _STEPS * (aim.p_kw - best.p_kw)
            q_kvar = best.q_kvar + _STEPS * (aim.q_kvar - best.q_kvar)
            expense = scorer.expense(p_kw, q_kvar)
            step = int(expense.argmin())
            best = Relaxed(p_kw[step], q_kvar[step], aim.unmet, aim.unmet + expense[step])
            if expense[0] - expense[step] <= _SETTLED * abs(expense[step]):
                break
        return best

    def _feasible(self, room: Reals) -> Reals:
        """Doing nothing must stay possible, whatever the correction from the AC flow."""
        return np.asarray(np.maximum(room[:, :CAP_ROW], -self._unavoidable))

    def _set_room(self, room: Reals) -> None:
        room = self._feasible(room)
        changed = (self._rows >= 0) & (np.abs(room - self._room) > 1e-9)
        self._program.limit_rows(self._rows[changed], room[changed])
        self._room = room

    def _bound_powers(self, lower: Reals, upper: Reals) -> None:
        changed = self._exists & ((lower != self._bounds[0]) | (upper != self._bounds[1]))
        self._program.bound_columns(self._columns[changed], lower[changed], upper[changed])
        self._bounds = lower, upper

    def _add_limits(self, chosen: Mask) -> None:
        slot, row = np.nonzero(chosen)
        if not len(slot):
            return
        columns = self._columns.reshape(-1, len(chosen)).T  # [slot, kind and demand]
        # Only masks are spread over the new rows: with thousands of cars, numbers would take tens of MB.
        new, entry = np.nonzero((columns >= 0)[slot] & (self._slopes != 0)[row])
        self._rows[chosen] = self._program.add_rows(
            -np.inf,
            self._room[chosen],
            (new, columns[slot[new], entry], self._slopes[row[new], entry]),
            (np.arange(len(slot)), self._over[chosen], -1.0),
        )

    def _add_worst(self, excess: Reals) -> bool:
        """Add rows that `excess` [slot, row] shows to be broken, and say whether there were any."""
        excess = np.where(self._rows < 0, excess, 0.0)
        chosen = excess > 1e-7
        if self._scorer.fleet.problem.grid.has_impedance and excess.shape[1] > _ROWS_PER_ROUND:
            chosen &= excess >= np.sort(excess, axis=1)[:, -_ROWS_PER_ROUND, None]
        self._add_limits(chosen)
        return bool(chosen.any())

    def _solve_rows(self) -> Relaxed | None:
        scorer = self._scorer
        while (x := self._program.solve(self._stop)) is not None:
            powers = x[self._columns]
            powers[powers < 1e-9] = 0.0
            p_kw, q_kvar = powers[_CHARGE] - powers[_DISCHARGE], powers[_ABSORB] - powers[_GIVE]
            if not self._add_worst(scorer.network.used(p_kw, q_kvar)[:, :CAP_ROW] - self._room):
                over = (x[self._over] * self._over_cost).sum()
                unmet = float(scorer.objective.unmet(x[self._short])) + over
                offset = self._offset + (self._bowl.offset if self._bowl else 0.0)
                if not self._fair:
                    offset += unmet - over - x[self._short] @ scorer.objective.shortfall_per_kwh
                return Relaxed(p_kw, q_kvar, unmet, self._program.value + offset)
        return None
