"""A linear program in HiGHS that can grow and change between solves, each starting from the last basis."""

from collections.abc import Callable

import highspy
import numpy as np

from solver.model.fleet import Indices, Reals

_OPTIONS: dict[str, bool | str | int] = {
    "output_flag": False,
    "threads": 1,
    # Presolve costs more than it saves on these programs, and would discard the basis.
    "presolve": "off",
    # The solver returns this often, so that a large program can be abandoned.
    "simplex_iteration_limit": 5000,
}
_MAX_RESUMPTIONS = 200


class Program:
    def __init__(self) -> None:
        self._highs = highspy.Highs()  # type: ignore[no-untyped-call]
        for option, value in _OPTIONS.items():
            self._highs.setOptionValue(option, value)

    def add_columns(self, cost: Reals, lower: Reals | float, upper: Reals | float) -> Indices:
        first, count, none = self._highs.getNumCol(), len(cost), np.empty(0, np.int32)
        zero = np.zeros(count)
        if count:
            self._highs.addCols(count, cost, zero + lower, zero + upper, 0, none, none, np.empty(0))
        return np.arange(first, first + count)

    def add_rows(
        self, lower: Reals | float, upper: Reals, *entries: tuple[Indices, Indices, Reals | float]
    ) -> Indices:
        """Each of `entries` is (row among the new ones, column, value). A column of -1 is left out."""
        first, count = self._highs.getNumRow(), len(upper)
        if count:
            row = np.concatenate([row for row, _, _ in entries])
            column = np.concatenate([column for _, column, _ in entries])
            value = np.concatenate([np.zeros(len(row)) + value for row, _, value in entries])
            kept = np.flatnonzero(column >= 0)
            kept = kept[np.argsort(row[kept], kind="stable")]
            starts = np.searchsorted(row[kept], np.arange(count)).astype(np.int32)
            lowers = np.zeros(count) + lower
            self._highs.addRows(
                count, lowers, upper, len(kept), starts, column[kept].astype(np.int32), value[kept]
            )
        return np.arange(first, first + count)

    def bound_columns(self, columns: Indices, lower: Reals | float, upper: Reals | float) -> None:
        zero = np.zeros(len(columns))
        self._highs.changeColsBounds(len(columns), columns.astype(np.int32), zero + lower, zero + upper)

    def limit_rows(self, rows: Indices, upper: Reals) -> None:
        for row, limit in zip(rows.tolist(), upper.tolist(), strict=True):
            self._highs.changeRowBounds(row, -np.inf, limit)

    def fix_rows(self, rows: Indices, values: Reals) -> None:
        for row, value in zip(rows.tolist(), values.tolist(), strict=True):
            self._highs.changeRowBounds(row, value, value)

    def costs(self, columns: Indices) -> Reals:
        return np.asarray(self._highs.getLp().col_cost_, dtype=np.float64)[columns]

    def set_costs(self, columns: Indices, cost: Reals) -> None:
        self._highs.changeColsCost(len(columns), columns.astype(np.int32), cost)

    @property
    def value(self) -> float:
        return self._highs.getObjectiveValue()

    def solve(self, stop: Callable[[], bool]) -> Reals | None:
        """The optimum with a 0 appended, which column -1 reads; None if there is none, or on `stop`."""
        for _ in range(_MAX_RESUMPTIONS):
            if stop():
                break
            self._highs.run()
            status = self._highs.getModelStatus()
            if status == highspy.HighsModelStatus.kOptimal:
                return np.array([*self._highs.getSolution().col_value, 0.0])
            if status != highspy.HighsModelStatus.kIterationLimit:
                break
        return None
