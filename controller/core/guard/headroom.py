"""Shares out the room on a set of rows among levers. Currents are signed amperes, as in `levers`."""

import array
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

EPSILON = 1e-9
DENSE_ROWS = 32  # that a lever touches, on average


class Claim(NamedTuple):
    """A wish to bring a lever up to `current_a`. Less is welcome, down to `floor_a`."""

    lever: int
    current_a: float
    floor_a: float
    step_a: float
    leans: bool = True  # whether it may take room that others make by discharging


def round_down(current_a: float, step_a: float) -> float:
    return round(math.floor(current_a / step_a + 1e-6) * step_a, 6)


class Effects:
    """What some levers do to some rows: [lever, row], for an ampere drawn and for an ampere given."""

    def __init__(self, drawing: NDArray[np.float64], giving: NDArray[np.float64]) -> None:
        self.drawing, self.giving = drawing, giving
        self.dense = drawing.shape[1] > DENSE_ROWS and np.count_nonzero(drawing) > DENSE_ROWS * len(drawing)
        self._harms: dict[bool, list[list[tuple[int, float]]]] = {}

    def of(self, currents_a: NDArray[np.float64]) -> NDArray[np.float64]:
        """[row]"""
        return np.maximum(currents_a, 0) @ self.drawing - np.minimum(currents_a, 0) @ self.giving

    def worst(self, low_a: NDArray[np.float64], high_a: NDArray[np.float64]) -> NDArray[np.float64]:
        """[row], with each lever wherever in its range hurts that row most."""
        if low_a.min(initial=0.0) >= 0:
            return low_a @ self.drawing + (high_a - low_a) @ np.maximum(self.drawing, 0)
        return np.asarray(np.maximum(self._each(low_a), self._each(high_a)).sum(axis=0))

    def harm(self, low_a: NDArray[np.float64], high_a: NDArray[np.float64]) -> NDArray[np.float64]:
        """[row], likewise, but never counting on a lever's help."""
        return self.worst(np.minimum(low_a, 0), np.maximum(high_a, 0))

    def help(self, currents_a: NDArray[np.float64]) -> NDArray[np.float64]:
        """[row], the room that these currents make."""
        if currents_a.min(initial=0.0) >= 0:
            return currents_a @ np.maximum(-self.drawing, 0)
        return np.asarray(-np.minimum(self._each(currents_a), 0).sum(axis=0))

    def harms(self, lever: int, drawing: bool) -> list[tuple[int, float]]:
        if drawing not in self._harms:
            per_a = self.drawing if drawing else self.giving
            levers, rows = np.nonzero(per_a > 0)
            pairs = list(zip(rows.tolist(), per_a[levers, rows].tolist(), strict=True))
            ends = np.searchsorted(levers, np.arange(len(per_a) + 1)).tolist()
            self._harms[drawing] = [pairs[start:end] for start, end in itertools.pairwise(ends)]
        return self._harms[drawing][lever]

    def _each(self, currents_a: NDArray[np.float64]) -> NDArray[np.float64]:
        column = currents_a[:, None]
        return np.where(column >= 0, self.drawing, -self.giving) * column


class Headroom:
    """The room left on each row as claims are served, first come first."""

    def __init__(self, effects: Effects, room: NDArray[np.float64], reserved_a: Sequence[float]) -> None:
        """`room` already allows for `reserved_a`: what levers may draw whatever they are granted."""
        self._effects = effects
        # One buffer, two views: a loop is quicker over a few fuses, and NumPy over a feeder's many voltages.
        self._by_row = array.array("d", room.tolist())
        self.room = np.frombuffer(self._by_row)
        self.granted_a = [0.0] * len(reserved_a)
        self.tightest: dict[int, int] = {}  # for each lever that was cut, the row that did it
        self._paid_a = list(reserved_a)

    def serve(self, claim: Claim) -> None:
        lever, drawing = claim.lever, claim.current_a > 0
        sign = 1.0 if drawing else -1.0
        has_a, wanted_a = sign * self.granted_a[lever], abs(claim.current_a)
        if not 0 <= has_a < wanted_a:
            return
        paid_a = self._paid_a[lever] if drawing else has_a
        room, effects = self._by_row, self._effects
        if effects.dense:
            per_a = (effects.drawing if drawing else effects.giving)[lever]
            row = int(self._reach_a(per_a).argmin())
            harms = [(row, float(per_a[row]))] if per_a[row] > 0 else []
        else:
            harms = effects.harms(lever, drawing)
        for row, effect in harms:
            if (fits_a := paid_a + room[row] / effect) < wanted_a:
                wanted_a, self.tightest[lever] = fits_a, row
        wanted_a = round_down(wanted_a, claim.step_a)
        if wanted_a < claim.floor_a - EPSILON or wanted_a <= has_a:
            return
        self.granted_a[lever] = sign * wanted_a
        if wanted_a > paid_a:
            if effects.dense:
                self.pay(per_a, wanted_a - paid_a)
            else:
                for row, effect in harms:
                    room[row] -= effect * (wanted_a - paid_a)
            if drawing:
                self._paid_a[lever] = wanted_a

    def stretch(self, per_a: NDArray[np.float64], wanted_a: float) -> float:
        """How much of a move with these effects fits."""
        return max(0.0, float(self._reach_a(per_a).min(initial=wanted_a)))

    def fits(self, per_a: NDArray[np.float64], moved_a: float) -> bool:
        return not ((self.room < per_a * moved_a - EPSILON) & (per_a > 0)).any()

    def pay(self, per_a: NDArray[np.float64], moved_a: float) -> None:
        self.room -= np.maximum(per_a, 0) * moved_a

    def _reach_a(self, per_a: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.asarray(np.divide(self.room, per_a, out=np.full(len(per_a), np.inf), where=per_a > 0))
