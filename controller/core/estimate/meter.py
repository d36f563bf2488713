"""One meter: whether it works, how late it is, and the other load under it."""

import math

import numpy as np

from controller.core.estimate.charger_load import ChargerLoad, Explanation, SampleTime
from controller.core.estimate.draw import HISTORY_S
from controller.core.estimate.other_load import OtherLoadEstimator
from controller.meters.sample import MeterSample

NOTICEABLE_A = 1.5  # a change of charging that even a meter in whole amperes must show
USUAL_DELAY_S = 10.0  # or one period, if that is longer, until the delay has been learned
JITTER_S = 10.0  # by which a sample may be later than any before it
STAMP_S = 1.0  # the resolution of a meter's own time
RELEARN_S = 900.0
_DELAYS_S = np.append(np.arange(0.0, 15, 0.5), np.arange(15, HISTORY_S + 1, 3.0))


class Delay:
    """Learns how late a meter is from the cars' own steps, by counting each delay's misfits."""

    def __init__(self) -> None:
        self._misfits = np.zeros(len(_DELAYS_S))
        self.least_s, self.most_s = 0.0, HISTORY_S
        self._learned_s = -math.inf

    def likely_most_s(self, period_s: float) -> float:
        return min(max(USUAL_DELAY_S, period_s, self.least_s + 3), self.most_s)

    def settled(self, now_s: float) -> bool:
        return self.most_s - self.least_s <= 2 and now_s < self._learned_s + RELEARN_S

    def learn(
        self, charging_a: float, rows: range, column: int, chargers: ChargerLoad, arrived_s: float
    ) -> None:
        """From a sample whose chargers' part was `charging_a`, if other load stood still."""
        if (history := chargers.history(rows, column, arrived_s - _DELAYS_S)) is None:
            return
        misfit = (charging_a < history[0] - NOTICEABLE_A / 2) | (charging_a > history[1] + NOTICEABLE_A / 2)
        if misfit.any() and not misfit.all():
            self._misfits = np.minimum(self._misfits + misfit - (self._misfits + misfit).min(), 4)
            best = np.flatnonzero(self._misfits < 2)  # one misfit may be a kettle's doing
            self.least_s, self._learned_s = float(_DELAYS_S[max(best[0] - 1, 0)]), arrived_s
            self.most_s = float(_DELAYS_S[min(best[-1] + 1, len(_DELAYS_S) - 1)])


class Meter:
    """Its columns are the three phase currents and the power."""

    def __init__(self, id: str, k: int, first: int, timeout_s: float, kw_per_a: float) -> None:
        """`k` is its bus, and `first` the quantity of its first column."""
        self.id, self.k, self.timeout_s = id, k, timeout_s
        self._quantities, self._kw_per_a = range(first, first + 4), kw_per_a
        self.delay = Delay()
        self.heard_s = self.changed_s = -math.inf
        self.frozen = False
        self.ambiguous = False  # its last sample may hide other load
        self.last: dict[int, float] = {}  # by column
        self.voltage_v: dict[int, float] = {}  # by phase
        self.taken = SampleTime.at(-math.inf)  # its last sample
        self._explained_then: dict[int, float] = {}  # the chargers' part at `changed_s`
        self._sampled: list[int] = []
        self._lesson: tuple[int, float, float] | None = None

    def fresh(self, now_s: float) -> bool:
        return now_s <= self.heard_s + self.timeout_s

    def inherit(self, former: "Meter") -> None:
        kept = ("delay", "heard_s", "changed_s", "frozen", "last", "voltage_v", "taken", "_explained_then")
        vars(self).update({name: vars(former)[name] for name in kept})

    def date(self, sample: MeterSample, now_s: float) -> None:
        delay = self.delay
        likely_s = now_s - min(delay.likely_most_s(min(now_s - self.heard_s, 3 * USUAL_DELAY_S)), HISTORY_S)
        earliest_s, latest_s = now_s - min(delay.most_s + JITTER_S, HISTORY_S), now_s - delay.least_s
        if sample.taken_s is not None:
            # A clock that is ahead would make an old sample look new, so the earliest time stays as it is.
            likely_s, latest_s = sample.taken_s - STAMP_S, min(sample.taken_s + STAMP_S, now_s)
        earliest_s = min(earliest_s, likely_s)
        previous_s = min(self.taken.earliest_s, earliest_s) if self.fresh(now_s) else earliest_s
        self.taken = SampleTime(earliest_s, likely_s, latest_s, max(previous_s, now_s - HISTORY_S))

    def observe(
        self, values: dict[int, float], others: list[OtherLoadEstimator], chargers: ChargerLoad, now_s: float
    ) -> None:
        if self._lesson is not None:  # by now the chargers have said where they were
            column, charging_a, arrived_s = self._lesson
            self.delay.learn(charging_a, self._quantities, column, chargers, arrived_s)
        explanations = chargers.explain(self._quantities, self.taken)
        changed = self._watch_for_freezing(values, explanations, now_s)
        heard_s, self._sampled, self._lesson = -math.inf if self.frozen else chargers.heard_s(now_s), [], None
        widest_a = 2 * NOTICEABLE_A
        for column, value in values.items():
            other, explanation = others[column], explanations[column]
            known, before = now_s <= other.expires_s, other.other
            if known or not self.frozen:
                other.observe(value, explanation, heard_s, now_s)
                self._sampled.append(column)
            telling = known and changed and column < 3 and explanation.high - explanation.low > widest_a
            if telling and (abs(other.other - before) > other.step or not self.delay.settled(now_s)):
                widest_a, self._lesson = explanation.high - explanation.low, (column, value - before, now_s)
            if not self.frozen:
                other.expires_s, self.heard_s = now_s + self.timeout_s, now_s
            if changed:
                self._explained_then[column] = value - other.other
        self.ambiguous = any(others[column].ambiguous for column in self._sampled)

    def explain_again(self, others: list[OtherLoadEstimator], chargers: ChargerLoad) -> bool:
        explanations = chargers.explain(self._quantities, self.taken)
        for column in self._sampled:
            others[column].explain(explanations[column])
        return any(others[column].moved for column in self._sampled)

    def _watch_for_freezing(
        self, values: dict[int, float], chargers: list[Explanation], now_s: float
    ) -> bool:
        """A meter that repeats itself may be right. It is frozen if it does so while the chargers change."""
        if any(self.last.get(column) != value for column, value in values.items()):
            self.last.update(values)
            self.changed_s, self.frozen = now_s, False
            return True
        for column, then in self._explained_then.items():
            noticeable = NOTICEABLE_A * (1 if column < 3 else self._kw_per_a)
            self.frozen |= not chargers[column].low - noticeable < then < chargers[column].high + noticeable
        return False
