"""How late a meter is, learned from the cars' own steps."""

from collections import deque
from collections.abc import Mapping

import numpy as np

from controller.core.estimate.charger_load import ChargerLoad
from controller.core.estimate.draw import HISTORY_S

NOTICEABLE_A = 1.5  # a change of charging that even a meter in whole amperes must show
USUAL_DELAY_S = 10.0  # or one period, if that is longer, until the delay has been learned
STEP_WITHIN_S = 10.0  # a slower change than this says more about other load than about the cars
STEP_ERROR = 0.1  # of a step: the meter's gain, and a voltage that is not the nominal one
POWER_ERROR = 0.02  # of all the power: cars hold their current, so it moves with the voltage
MOST_MISFITS = 6  # beyond those of the best delay: this many steps undo what was learned
# Chargers' readings are late too, and a prompt meter is ahead of them. That must not pass for a long delay.
_DELAYS_S = np.append(np.arange(-4.0, 15, 0.5), np.arange(15, HISTORY_S + 1, 3.0))
# This many more than the best delay has may be the doing of kettles. A usual delay takes more to rule out.
_CHANCE_MISFITS = np.where(_DELAYS_S <= USUAL_DELAY_S, 2, 1)

Sample = tuple[float, Mapping[int, float]]  # when it came, and its values by column


class Delay:
    """Counts, for each possible delay, the steps of a meter that the cars would not explain with it.

    A kettle is a misfit for every delay, except one under which a car happened to make the same step. That
    is no rare chance, since cars are cut by just what a kettle takes. But such a delay has already failed to
    explain the car's real step, so as long as every step is counted it cannot get ahead of the true one.
    """

    def __init__(self) -> None:
        self.least_s, self.most_s = 0.0, HISTORY_S
        self._misfits = np.zeros(len(_DELAYS_S))
        self._recent: deque[Sample] = deque(maxlen=10)  # since the last step
        self._step: tuple[Sample, Sample] | None = None

    def recall(self, least_s: float, most_s: float) -> None:
        """From before a restart. The meter may have changed since, so one step against it undoes it."""
        self.least_s, self.most_s = least_s, most_s
        ruled_out = (_DELAYS_S.clip(0) < least_s) | (most_s < _DELAYS_S)
        self._misfits = ruled_out * (_CHANCE_MISFITS + 1.0)

    def likely_most_s(self, period_s: float) -> float:
        return min(max(USUAL_DELAY_S, period_s, self.least_s + 3), self.most_s)

    def observe(
        self, sample: Sample, units: tuple[float, ...], rows: range, chargers: ChargerLoad, expected: bool
    ) -> None:
        """`units` is an ampere in each column. If a step is `expected`, the lack of one counts too."""
        if self._step is not None:  # by now the chargers have said where they were
            self._count(*self._step, units, rows, chargers)
        (now_s, values), recent, self._step = sample, self._recent, None
        for earlier in reversed(recent):
            if earlier is not recent[-1] and earlier[0] < now_s - STEP_WITHIN_S:
                break
            if any(abs(v - earlier[1].get(c, v)) > NOTICEABLE_A * units[c] for c, v in values.items()):
                self._step = (earlier, sample)
                recent.clear()
                break
        if recent and expected and self.most_s - self.least_s > 2:
            self._step = (recent[0], sample)
        recent.append(sample)

    def _count(
        self, before: Sample, after: Sample, units: tuple[float, ...], rows: range, chargers: ChargerLoad
    ) -> None:
        if (rises := chargers.rises(rows, before[0] - _DELAYS_S, after[0] - _DELAYS_S)) is None:
            return
        misfit = np.zeros(len(_DELAYS_S), dtype=bool)
        for column in before[1].keys() & after[1].keys():
            step = after[1][column] - before[1][column]
            error = NOTICEABLE_A * units[column] + STEP_ERROR * abs(step)
            error += POWER_ERROR * abs(after[1][column]) * (column == 3)
            misfit |= (step < rises[0, column] - error) | (step > rises[1, column] + error)
        misfits = self._misfits + misfit
        self._misfits = np.minimum(misfits - misfits.min(), MOST_MISFITS)
        best = np.flatnonzero(self._misfits <= _CHANCE_MISFITS)
        self.least_s = max(float(_DELAYS_S[max(best[0] - 1, 0)]), 0.0)
        self.most_s = max(float(_DELAYS_S[min(best[-1] + 1, len(_DELAYS_S) - 1)]), 0.5)
