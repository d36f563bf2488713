"""The convex terms, as rows and columns of the relaxation.

`columns` is [kind, demand, slot], with -1 where there is none. The kinds are charge, discharge, absorbing
and giving reactive power.
"""

import numpy as np

from solver.model.fleet import Fleet, Indices, Mask, Reals
from solver.model.squares import Squares
from solver.objectives.fairness import SHARES
from solver.search.program import Program
from solver.search.scoring import Scorer

# A sum of squares curves in a few directions far more than in the rest, which count as flat.
_CURVATURE_KEPT = 0.995
_MOST_DIRECTIONS = 16
_MOST_ENTRIES = 300_000
_SEGMENTS = 5  # on each side of the centre, widening away from it
_FINEST_KW = 0.1


def _net_power(columns: Indices, cars: Mask, sign: Reals) -> list[tuple[Indices, Indices, Reals]]:
    """Entries for the power of `cars`, one row a slot, each times `sign` [demand, slot]."""
    demand, slot = np.nonzero((columns[:2] >= 0).any(axis=0) & cars[:, None])
    each = sign[demand, slot]
    return [(slot, columns[0, demand, slot], each), (slot, columns[1, demand, slot], -each)]


def add_tariffs(program: Program, columns: Indices, scorer: Scorer) -> float:
    """Add exports and the peak. Returns what the program's value lacks to be the cars' share of them."""
    fleet, objective, offset = scorer.fleet, scorer.objective, 0.0
    slots = np.arange(len(fleet.slot_h))
    for spill in objective.spills:
        per_kw = spill.per_kwh * fleet.slot_h
        exported = program.add_columns(per_kw, 0, np.inf)
        drawn = _net_power(columns, spill.cars, -fleet.cars.hours / fleet.slot_h)
        program.add_rows(-np.inf, scorer.prompt_kw, *drawn, (slots, exported, -1.0))
        offset += float(per_kw @ np.minimum(scorer.prompt_kw, 0))
    if objective.peak_per_kw:
        peak = program.add_columns(np.array([objective.peak_per_kw]), scorer.paid_kw, np.inf)
        drawn = _net_power(columns, ~fleet.at_once, np.ones(fleet.present.shape))
        program.add_rows(-np.inf, -scorer.prompt_kw, *drawn, (slots, peak.repeat(len(slots)), -1.0))
        offset -= objective.peak_per_kw * scorer.unavoided_kw
    return offset


def add_fairness(program: Program, short: Indices, scorer: Scorer) -> None:
    """Split each column of `short` [demand] into ever dearer parts."""
    weight, need_kwh = scorer.objective.unfair_per_kwh, scorer.fleet.cars.need_kwh
    cost, width_kwh = np.outer(weight, SHARES[1:] + SHARES[:-1]), np.outer(need_kwh, np.diff(SHARES))
    parts = program.add_columns(cost.ravel(), 0, width_kwh.ravel())
    each, zero = np.arange(len(short)), np.zeros(len(short))
    program.add_rows(-np.inf, zero, (each, short, 1.0), (each.repeat(len(SHARES) - 1), parts, -1.0))


class Bowl:
    """A sum of squares around a centre: its exact slope there, and its main curvature in straight pieces."""

    def __init__(
        self, program: Program, columns: Indices, upper: Reals, fleet: Fleet, squares: Squares
    ) -> None:
        self._program, self._squares, self._slot_h = program, squares, fleet.slot_h
        self._exists = columns >= 0
        self._columns = columns[self._exists]
        self._linear = program.costs(self._columns)
        self.offset = 0.0  # what the program's value lacks

        axes, sizes, _ = np.linalg.svd(squares.slopes, full_matrices=False)
        count = int(np.searchsorted(np.cumsum(sizes**2), _CURVATURE_KEPT * (sizes**2).sum())) + 1
        count = min(count, _MOST_DIRECTIONS, 1 + _MOST_ENTRIES // (1 + len(self._columns)))
        self._axes = axes[:, :count] * sizes[:count]  # [2 * demand, direction]
        along = _by_kind(self._axes)  # [kind, demand, direction]
        reach = np.einsum("kdt,kda->ta", upper, np.abs(along)).max(axis=0) + 1e-9
        finest = np.clip(_FINEST_KW * np.abs(self._axes).max(axis=0), reach / 300, reach / 10)
        edges = np.vstack((0 * reach, np.geomspace(finest, reach, _SEGMENTS))).T  # [direction, segment + 1]
        width = np.diff(edges)
        width[:, -1] = np.inf
        cost = np.multiply.outer(fleet.slot_h, edges[:, 1:] + edges[:, :-1])  # [slot, direction, segment]
        up, down = (program.add_columns(cost.ravel(), 0, (width + 0 * cost).ravel()) for _ in range(2))

        rows = np.arange(len(fleet.slot_h) * count)
        kind, demand, slot = np.nonzero(self._exists)
        self._rows = program.add_rows(
            0.0,
            np.zeros(len(rows)),
            (rows.reshape(-1, count)[slot].ravel(), self._columns.repeat(count), along[kind, demand].ravel()),
            (rows.repeat(_SEGMENTS), up, -1.0),
            (rows.repeat(_SEGMENTS), down, 1.0),
        )

    def centre(self, p_kw: Reals, q_kvar: Reals) -> Reals:
        """Move to powers [demand, slot]. Returns the cost there of one more kWh [demand, slot]."""
        powers, gradient = np.concatenate((p_kw, q_kvar)), self._squares.gradient(p_kw, q_kvar)
        self._program.set_costs(self._columns, self._linear + _by_kind(gradient * self._slot_h)[self._exists])
        self._program.fix_rows(self._rows, (powers.T @ self._axes).ravel())
        there = self._squares.by_slot(p_kw[None], q_kvar[None]).sum()
        self.offset = float(there - (gradient * powers).sum(axis=0) @ self._slot_h)
        return gradient[: len(p_kw)]


def _by_kind(slopes: Reals) -> Reals:
    """From [2 * demand, ...] to [kind, demand, ...]."""
    per_kw, per_kvar = np.split(slopes, 2)
    return np.stack((per_kw, -per_kw, per_kvar, -per_kvar))
