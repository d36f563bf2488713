"""When a car will leave and how much it will take, judged cautiously from past sessions.

Each past session stands for one way that the present one may go. It counts for more the nearer it began to
the same time of day, and the driver's own count for more than all the others together.
"""

import datetime as dt
import zlib
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]

REMEMBERED = 3000
LEAST_ALIKE = 6.0  # past sessions, by weight, before there is an estimate
ALIKE_WITHIN_H = 2.5
OTHER_KIND_OF_DAY = 0.5  # the weight of a weekday's session for a Friday or Saturday, and the reverse
STRANGERS = 2.0  # all other drivers together weigh as much as this many of the driver's own sessions
LONG_STAY_H = 6.0  # such a stay ends at its usual time of day, and a shorter one after its usual length
STAY_QUANTILE = 0.2
ENERGY_QUANTILE = 0.7
HASTE = 0.1  # the share by which a car may leave sooner than in the past
# A kWh that a car leaves without is as bad as paying this many times the span of the day's prices for it.
MISSED_IN_SPANS = 6.0
WAITS_H = np.arange(0.0, 24.0, 0.5)
LEAST_STATED = 8  # sessions with a stated departure, before drivers' word is doubted
EARLY_QUANTILE = 0.8


class Past(NamedTuple):
    driver: str | None
    charger: str
    arrival_s: float
    departure_s: float
    energy_kwh: float
    stated_departure_s: float | None = None


@dataclass(frozen=True, slots=True)
class Prospects:
    """The ways that a session may go from now on."""

    stay_h: Reals
    energy_kwh: Reals
    weight: Reals

    @property
    def cautious_stay_h(self) -> float:
        return _quantile(self.stay_h, self.weight, STAY_QUANTILE)

    @property
    def cautious_energy_kwh(self) -> float:
        return _quantile(self.energy_kwh, self.weight, ENERGY_QUANTILE)

    def worthwhile_wait_h(
        self, rate_kw: float, needed_kwh: float | None, price: Callable[[Reals], Reals]
    ) -> float:
        """The wait before charging that costs least, counting the energy that the car may leave without.

        `price` gives the mean between each two of some hours from now.
        """
        hours = np.arange(0.0, 2 * WAITS_H[-1], WAITS_H[1])
        prices = price(hours)
        paid = np.append(0.0, np.cumsum(prices * np.diff(hours)))
        day = prices[: len(WAITS_H)]
        missed_price = day.max() + MISSED_IN_SPANS * np.ptp(day)
        needed_h = np.minimum((self.energy_kwh if needed_kwh is None else needed_kwh) / rate_kw, self.stay_h)
        waits_h = WAITS_H[:, None]
        charging_h = np.clip(self.stay_h * (1 - HASTE) - waits_h, 0, needed_h)
        costs = np.interp(waits_h + charging_h, hours, paid) - np.interp(waits_h, hours, paid)
        expected = (costs + missed_price * (needed_h - charging_h)) @ self.weight
        return float(WAITS_H[np.argmax(expected <= expected.min() + 1e-9)])


class Habits:
    def __init__(self, zone: dt.tzinfo) -> None:
        self._zone = zone
        self.past: deque[Past] = deque(maxlen=REMEMBERED)
        self._rows: deque[tuple[float, ...]] = deque(maxlen=REMEMBERED)
        self._table: Reals | None = None

    def learn(self, past: Past) -> None:
        stay_h = (past.departure_s - past.arrival_s) / 3600
        if past.energy_kwh > 0 and stay_h > 0:
            early_s = (
                np.nan if past.stated_departure_s is None else past.stated_departure_s - past.departure_s
            )
            who = (_code(past.driver), _code(past.charger))
            self.past.append(past)
            self._rows.append((*who, *self._when(past.arrival_s), stay_h, past.energy_kwh, early_s))
            self._table = None

    def prospects(
        self, driver: str | None, charger: str, arrival_s: float, received_kwh: float, now_s: float
    ) -> Prospects | None:
        """None if too few past sessions are like this one, and lasted and took as much as it has so far."""
        if not self._rows:
            return None
        *_, hours, weekends, stays_h, energies_kwh, _ = self._columns()
        hour, weekend = self._when(arrival_s)
        later_h = (hours - hour + 12) % 24 - 12
        weight = np.exp(-0.5 * (later_h / ALIKE_WITHIN_H) ** 2) * np.where(
            weekends == weekend, 1, OTHER_KIND_OF_DAY
        )
        left_h = stays_h + later_h * (stays_h > LONG_STAY_H) - (now_s - arrival_s) / 3600
        alike = (weight > 0.02) & (left_h > 0) & (energies_kwh > received_kwh)
        weight, own = weight[alike], self._own(driver, charger)[alike]
        if weight.sum() < LEAST_ALIKE:
            return None
        weight[~own] *= STRANGERS / max(weight[~own].sum(), STRANGERS)
        return Prospects(left_h[alike], energies_kwh[alike] - received_kwh, weight)

    def earliness_s(self, driver: str | None, charger: str) -> float:
        """How long before the stated time this driver may leave."""
        if not self._rows:
            return 0.0
        early_s = self._columns()[-1]
        stated = np.isfinite(early_s)
        for among in (stated & self._own(driver, charger), stated):
            if among.sum() >= LEAST_STATED:
                return max(float(np.quantile(early_s[among], EARLY_QUANTILE)), 0.0)
        return 0.0

    def _own(self, driver: str | None, charger: str) -> NDArray[np.bool_]:
        """The driver's sessions. Where the idTag is new or everybody's, those at the same charger."""
        drivers, chargers, *_ = self._columns()
        own = drivers == _code(driver)
        telling = driver is not None and own.any() and not own.all()
        return np.asarray(own if telling else chargers == _code(charger))

    def _columns(self) -> Reals:
        if self._table is None:
            self._table = np.array(self._rows).T
        return self._table

    def _when(self, time_s: float) -> tuple[float, bool]:
        moment = dt.datetime.fromtimestamp(time_s, self._zone)
        return moment.hour + moment.minute / 60, moment.weekday() in (4, 5)


def _code(name: str | None) -> int:
    return zlib.crc32((name or "").encode(errors="replace"))


def _quantile(values: Reals, weight: Reals, share: float) -> float:
    return float(np.quantile(values, share, weights=weight, method="inverted_cdf"))
