"""Active and reactive currents together, as one linear program over signed constraints.

Each current is a ladder of pieces whose value falls as it rises: its minimum, what its need requires, and
then its share, which is worth its weight over the current. That makes the shares proportionally fair. The
pieces up to its last target are worth a little more than those beyond, which is the price of a change.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import highspy
import numpy as np

from controller.core.allocate.budget import Budget
from controller.core.allocate.requests import CurrentRequest, Rank
from controller.core.estimate.values import Estimate, Reals
from controller.core.grid.room import Indices, Mask

# The value of an ampere, far enough apart to act as an order. A share is worth up to 4.
EXCESS = 1e8  # on a constraint that other load breaks, for an ampere of the charger that affects it most
UNPLANNED_DISCHARGE = -1e6
MINIMUM = 1e5  # of a car that the greedy pass has put on
REQUIRED = 300.0  # ten times that with a priority
LATE_MINIMUM = 10.0  # of a car that the greedy pass has left off
REACTIVE = 2e-3
CHANGE = 0.1  # a share of the value
PIECES = 600  # for the shares of all cars together
ROWS_AT_ONCE = 12
HELD = 1e-4  # amperes
_OPTIONS: dict[str, bool | int | str] = {
    "output_flag": False,
    "threads": 1,
    "presolve": "off",
    "simplex_scale_strategy": 0,
}


class _Pieces(NamedTuple):
    variable: Indices
    sign: Reals
    length_a: Reals
    value: Reals
    helps: Mask  # its help is counted, and not only its harm


def optimise(
    estimate: Estimate,
    budget: Budget,
    requests: Sequence[CurrentRequest],
    order: Indices,
    greedy_a: Reals,
    before_a: Reals,
    binding: tuple[int, ...],
    keep_reactive: bool,
) -> tuple[Reals, tuple[int, ...]]:
    """[variable], and the constraints that bind. The last three arguments are from the run before."""
    ceiling, paid_a, flowing_a = budget.ceiling(), budget.paid_a, budget.flowing_a
    count, bound = len(requests), np.isin(estimate.constraints, binding)
    least_a = np.array([c.floor_draw_a for c in estimate.connectors])
    broken = (ceiling < 0) & (estimate.relief < 0)  # by other load
    relieving = estimate.per_a[:count] @ broken if broken.any() else np.zeros(count)
    parts = [
        _charging(estimate, requests, order, paid_a, before_a, greedy_a, flowing_a, relieving < 0),
        _discharging(estimate, requests, before_a, flowing_a, estimate.harm[:count] @ broken > 0),
        _reactive(estimate, requests, before_a, bound, keep_reactive),
    ]
    pieces = _Pieces(*map(np.concatenate, zip(*parts, strict=True)))
    program = _Program(estimate, pieces, ceiling, bound)
    floors_a = np.array([c.config.floor_a for c in estimate.connectors])
    # A car gets nothing or its minimum. Each round settles at least one more car, so the rounds end.
    settled = np.zeros(count, dtype=bool)
    while True:
        taken_a = program.solve()
        currents_a = np.bincount(pieces.variable, pieces.sign * taken_a, len(before_a)).astype(np.float64)
        active_a = currents_a[:count]
        active_a[np.abs(active_a) < HELD] = 0.0
        active_a += paid_a * (
            (active_a > 0) | ((active_a == 0) & (greedy_a > 0) & (paid_a >= least_a - HELD))
        )
        partial = (active_a != 0) & (np.abs(active_a) < np.where(active_a > 0, least_a, floors_a) - HELD)
        if not partial.any():
            return currents_a, tuple(estimate.constraints[program.tight].tolist())
        asked = np.array(
            [
                r.giving_a > 0 if a < 0 else r.rank < Rank.SPARE
                for r, a in zip(requests, active_a, strict=True)
            ]
        )
        needed = partial & ~asked & ~settled  # to relieve a limit: those are rounded up
        dropped = (partial & ~needed) | ((active_a == 0) & (greedy_a == 0) & (relieving == 0))
        settled |= partial
        own = pieces.variable < count
        cars = np.minimum(pieces.variable, count - 1)
        first = np.append(True, (np.diff(pieces.variable) != 0) | (np.diff(pieces.sign) != 0))
        program.fix(own & first & needed[cars] & (pieces.sign * active_a[cars] > 0), own & dropped[cars])


def _ladder(
    sign: float, first: int, from_a: Reals, to_a: Reals, marks_a: Sequence[Reals | float]
) -> tuple[Indices, Reals, Reals, Reals]:
    """Cuts each range at the marks. Gives each piece's place among the ranges, sign, length and middle."""
    points_a = np.column_stack([from_a, to_a, *(np.broadcast_to(mark_a, from_a.shape) for mark_a in marks_a)])
    points_a = np.sort(np.clip(points_a, from_a[:, None], np.maximum(from_a, to_a)[:, None]), axis=1)
    lengths_a = np.diff(points_a, axis=1)
    place, rung = np.nonzero(lengths_a > 1e-7)
    return (
        place + first,
        np.full(len(place), sign),
        lengths_a[place, rung],
        points_a[place, rung] + lengths_a[place, rung] / 2,
    )


def _charging(
    estimate: Estimate,
    requests: Sequence[CurrentRequest],
    order: Indices,
    paid_a: Reals,
    before_a: Reals,
    greedy_a: Reals,
    flowing_a: Reals,
    relieves: Mask,
) -> _Pieces:
    count, rows = len(requests), []
    for c, demand, r, useful in zip(
        estimate.connectors, estimate.demands, requests, relieves.tolist(), strict=True
    ):
        asked_a = max(r.wanted_a, r.start_a) if r.rank < Rank.SPARE else 0.0
        able = useful and demand and demand.remaining_kwh and c.responsive and not r.giving_a
        takes = able and not c.idle
        most_a = c.bias.draw_a(min(demand.max_a, c.ev_max_a)) if demand and takes else 0.0
        rows.append(
            (c.floor_draw_a, r.required_a, asked_a, max(most_a, asked_a), r.weight, 10 ** min(r.level, 1))
        )
    least_a, required_a, asked_a, top_a, weight, boost = np.array(rows).reshape(count, 6).T
    before_a, flowing_a = before_a[:count], flowing_a[:count]
    pieces = min(PIECES // max(count, 1), 12)
    grid_a = [least_a * (top_a / least_a) ** (k / pieces) for k in range(1, pieces)]
    # The car's draw and its last target are mostly the same, and one mark is enough for both.
    flowing_a = np.where(np.abs(flowing_a - before_a) < 0.2, before_a, flowing_a)
    marks_a = [
        least_a,
        required_a,
        asked_a,
        *(np.maximum(a, least_a) for a in (before_a, flowing_a)),
        *grid_a,
    ]
    marks_a += [np.maximum(greedy_a, least_a)] * (pieces < 4)
    car, sign, length_a, middle_a = _ladder(1.0, 0, paid_a, top_a, marks_a)
    value = (
        np.where(middle_a < required_a[car], REQUIRED * boost[car] * required_a[car], 6 * weight[car])
        / middle_a
    )
    value *= np.where(middle_a < before_a[car], 1 + CHANGE, 1 - CHANGE)
    earlier = np.empty(count)
    earlier[order] = np.linspace(2, 1, count)
    late = np.maximum(LATE_MINIMUM, REQUIRED * boost * required_a / least_a * (1 + CHANGE))
    value = np.where(middle_a < least_a[car], (np.where(greedy_a > 0, MINIMUM, late) * earlier)[car], value)
    value = np.where(middle_a > asked_a[car], -LATE_MINIMUM * (1 + middle_a / 100), value)
    return _Pieces(car, sign, length_a, value, (middle_a < flowing_a[car]) | (top_a > asked_a)[car])


def _discharging(
    estimate: Estimate,
    requests: Sequence[CurrentRequest],
    before_a: Reals,
    flowing_a: Reals,
    relieves: Mask,
) -> _Pieces:
    """What the plan gives, and beyond that only what relieves a limit which other load breaks."""
    count = len(requests)
    rows = [
        (
            c.config.floor_a,
            r.giving_a,
            demand.discharge_a if demand and useful and c.responsive else r.giving_a,
        )
        for c, demand, r, useful in zip(
            estimate.connectors, estimate.demands, requests, relieves.tolist(), strict=True
        )
    ]
    floor_a, planned_a, top_a = np.array(rows).reshape(count, 3).T
    before_a, flowing_a = np.maximum(-before_a[:count], floor_a), -flowing_a[:count]
    marks_a = [floor_a, planned_a, before_a, np.maximum(flowing_a, floor_a)]
    car, sign, length_a, middle_a = _ladder(-1.0, 0, np.zeros(count), top_a, marks_a)
    value = np.where(middle_a < planned_a[car], REQUIRED, UNPLANNED_DISCHARGE * (1 + middle_a / 1000))
    kept = (middle_a < before_a[car]) & (flowing_a[car] > 1)
    value += np.abs(value) * CHANGE * kept
    return _Pieces(car, sign, length_a, value, (middle_a < flowing_a[car]) | relieves[car])


def _reactive(
    estimate: Estimate, requests: Sequence[CurrentRequest], before_a: Reals, bound: Mask, keep: bool
) -> _Pieces:
    """It is cheaper than any curtailing. With `keep`, what flows is left on, ready for the next dip.

    No more is started in a direction that does the voltages which were `bound` more harm than good.
    """
    count, able = len(requests), [estimate.connectors[i] for i in estimate.reactive]
    top_a = np.array([c.reactive_max_a * c.responsive for c in able] * 2)
    planned_a = np.array(
        [max(way * requests[i].reactive_a, 0.0) for way in (1, -1) for i in estimate.reactive]
    )
    harmful = estimate.per_a[count:].take(np.flatnonzero(bound & estimate.on_voltage), axis=1).sum(axis=1) > 0
    top_a = np.where(harmful, np.minimum(top_a, np.maximum(planned_a, before_a[count:])), top_a)
    variable, sign, length_a, middle_a = _ladder(1.0, count, 0 * top_a, top_a, [planned_a, before_a[count:]])
    kept: Reals = np.where(middle_a < before_a[variable], 0.5 if keep else -0.5, -1.0)
    value: Reals = REACTIVE * np.where(middle_a < planned_a[variable - count], 2.0, kept)
    return _Pieces(variable, sign, length_a, value, sign > 0)


class _Program:
    """Constraints enter only once they prove to be broken, since few of them bind."""

    def __init__(self, estimate: Estimate, pieces: _Pieces, ceiling: Reals, start: Mask) -> None:
        self._estimate, self._pieces, self._ceiling = estimate, pieces, ceiling
        self._scale = 1 / np.maximum(
            estimate.per_a.max(axis=0, initial=1e-12), -estimate.per_a.min(axis=0, initial=0)
        )
        self._highs = highs = highspy.Highs()  # type: ignore[no-untyped-call]
        for option, value in _OPTIONS.items():
            highs.setOptionValue(option, value)
        self._entered = np.zeros(len(ceiling), dtype=bool)
        self._add_columns(-pieces.value, pieces.length_a)
        self._enter(np.flatnonzero(start))
        self.tight = start
        self._rate()

    def fix(self, whole: Mask, none: Mask) -> None:
        columns = np.flatnonzero(whole | none)
        at_a = (self._pieces.length_a * ~none)[columns]
        self._highs.changeColsBounds(len(columns), columns.astype(np.int32), at_a, at_a)

    def solve(self) -> Reals:
        """[piece]. If the solver finds no answer, nothing is given, which is always safe."""
        estimate, pieces = self._estimate, self._pieces
        while len(pieces.value):
            self._highs.run()
            if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                break
            taken_a = np.array(self._highs.getSolution().col_value[: len(pieces.value)])
            signed_a, size = pieces.sign * taken_a, len(estimate.per_a)
            # A piece whose help is not counted lies anywhere between nothing and all of it.
            ends_a = (
                np.where(pieces.helps, signed_a, pick(signed_a, 0)) for pick in (np.minimum, np.maximum)
            )
            low_a, high_a = (
                np.bincount(pieces.variable, each_a, size).astype(np.float64) for each_a in ends_a
            )
            over = (estimate.worst(low_a, high_a) - self._ceiling) * self._scale
            self.tight = self._entered & (over > -0.05)
            broken = np.flatnonzero((over > HELD) & ~self._entered)
            # Neighbouring buses break together, so the worst few are spread over the list.
            broken = broken[np.argsort(-over[broken])]
            self._enter(
                np.unique(
                    np.append(broken[: ROWS_AT_ONCE // 2], broken[:: max(2 * len(broken) // ROWS_AT_ONCE, 1)])
                )
            )
            if not len(broken):
                return taken_a
        return np.zeros(len(pieces.value))

    def _add_columns(self, cost: Reals, upper: Reals) -> None:
        none = np.empty(0, np.int32)
        self._highs.addCols(len(cost), cost, 0 * upper, upper, 0, none, none, np.empty(0))

    def _add_rows(self, upper: Reals, starts: Indices, columns: Indices, values: Reals) -> None:
        lower, as_int = np.full(len(upper), -np.inf), (starts.astype(np.int32), columns.astype(np.int32))
        self._highs.addRows(len(upper), lower, upper, len(values), *as_int, values)

    def _enter(self, rows: Indices) -> None:
        if not len(rows):
            return
        pieces, first = self._pieces, self._highs.getNumRow()
        self._entered[rows] = True
        matrix = (self._estimate.per_a.take(rows, axis=1) * self._scale[rows]).T[
            :, pieces.variable
        ] * pieces.sign
        matrix = np.where(pieces.helps, matrix, np.maximum(matrix, 0))
        row, column = np.nonzero(np.abs(matrix) > 1e-8)
        upper = self._ceiling[rows] * self._scale[rows]
        self._add_rows(upper, np.searchsorted(row, np.arange(len(rows))), column, matrix[row, column])
        for i in np.flatnonzero(upper < 0).tolist():
            # Relief may fall short, but charging may never make that worse.
            self._highs.addCol(EXCESS, 0.0, -upper[i], 1, np.array([first + i], np.int32), np.array([-1.0]))

    def _rate(self) -> None:
        """Chords of each inverter's circle, from no reactive current to its most."""
        estimate, variable, count = self._estimate, self._pieces.variable, len(self._estimate.connectors)
        if not (able := [estimate.connectors[i] for i in estimate.reactive]):
            return
        chords, rated_a = 4 if len(able) < 50 else 2, np.array([c.rated_a for c in able])
        arc = np.array([math.asin(min(c.reactive_max_a / c.rated_a, 1.0)) for c in able]) / chords
        inverter = np.full(len(estimate.per_a), -1)  # by variable
        inverter[[*estimate.reactive, *range(count, len(inverter))]] = np.tile(np.arange(len(able)), 3)
        column = np.flatnonzero(inverter[variable] >= 0)
        column = column[np.argsort(inverter[variable[column]], kind="stable")]
        row = inverter[variable[column]]
        for chord in range(chords):
            angle = (chord + 0.5) * arc
            values = np.where(variable[column] < count, np.cos(angle[row]), np.sin(angle[row]))
            self._add_rows(
                rated_a * np.cos(arc / 2), np.searchsorted(row, np.arange(len(able))), column, values
            )
