"""What to take for a need that nobody has stated: past sessions, else the charger's defaults."""

import datetime as dt
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controller.core.state.session import BATTERY_EFFICIENCY, Session
from controller.files.prices import Prices
from controller.forecast.habits import Habits, Past
from controller.site.chargers import ChargerConfig, Defaults
from controller.site.schema import Site
from solver.problem import Mode

GUESS_LIFE_S = 900.0
QUIET_AFTER_H = 8.0  # without prices, waiting is taken to pay off evenly for this long


@dataclass(frozen=True, slots=True)
class Guess:
    until_s: float
    energy_kwh: float | None  # for the whole session; None leaves the default
    departure_s: float  # the stated one, if there is any, brought forward for a driver who leaves early
    start_by_s: float | None = None  # in place of `departure_s`, where waiting is worth its risk
    may_wait: bool = True


class Guesses:
    def __init__(self, site: Site, habits: Habits) -> None:
        self._site, self.habits = site, habits
        self._known: dict[str, tuple[object, Guess]] = {}

    def learn(self, session: Session) -> None:
        """From one that has ended."""
        self._known.pop(session.id, None)
        if session.stopped_s is not None and session.connector is not None:
            times_s = (session.started_s, session.stopped_s)
            energy_kwh = session.charged_kwh - session.discharged_kwh
            self.habits.learn(
                Past(session.id_tag, session.charger, *times_s, energy_kwh, session.need.departure_s)
            )

    def of(
        self,
        session: Session,
        config: ChargerConfig,
        mode: Mode,
        rate_kw: float,
        prices: Prices,
        now_s: float,
    ) -> Guess:
        need = session.need
        basis = (need.departure_s, need.energy_kwh, session.id_tag, mode, prices)
        known = self._known.get(session.id)
        if known is None or known[0] != basis or now_s >= known[1].until_s:
            known = self._known[session.id] = (
                basis,
                self._guess(session, config, mode, rate_kw, prices, now_s),
            )
        return known[1]

    def _guess(
        self,
        session: Session,
        config: ChargerConfig,
        mode: Mode,
        rate_kw: float,
        prices: Prices,
        now_s: float,
    ) -> Guess:
        need, defaults, who = session.need, config.defaults, (session.id_tag, session.charger)
        departure_s = _usual_departure_s(defaults, session.started_s, self._site)
        if need.departure_s is not None:
            earliness_s = self.habits.earliness_s(*who)
            departure_s = need.departure_s - min(
                earliness_s, max(need.departure_s - session.started_s, 0) / 2
            )
            if need.energy_kwh is not None:
                return Guess(math.inf, None, departure_s)
        received_kwh = session.stored_kwh / BATTERY_EFFICIENCY
        until_s = now_s + GUESS_LIFE_S
        prospects = self.habits.prospects(*who, session.started_s, received_kwh, now_s)
        if prospects is None:
            return Guess(until_s, None, departure_s)

        # What the operator has written down is made more cautious by the past, never less.
        written = defaults.model_fields_set
        energy_kwh = max(
            received_kwh + prospects.cautious_energy_kwh, defaults.energy_kwh * ("energy_kwh" in written)
        )
        if need.departure_s is not None:
            return Guess(until_s, energy_kwh, departure_s)
        latest_s = departure_s if written & {"stay_h", "departure"} else math.inf

        def price(hours: NDArray[np.float64]) -> NDArray[np.float64]:
            if mode == "cost":
                return prices.mean(now_s + 3600 * hours)
            return np.maximum(QUIET_AFTER_H - (now_s - session.started_s) / 3600 - hours[:-1], 0)

        needed_kwh = None if need.energy_kwh is None else max(need.energy_kwh - received_kwh, 0.0)
        wait_h = 0.0 if mode == "online" else prospects.worthwhile_wait_h(rate_kw, needed_kwh, price)
        if wait_h:
            return Guess(until_s, energy_kwh, latest_s, now_s + 3600 * wait_h)
        return Guess(
            until_s, energy_kwh, min(now_s + 3600 * prospects.cautious_stay_h, latest_s), may_wait=False
        )


def _usual_departure_s(defaults: Defaults, started_s: float, site: Site) -> float:
    if defaults.departure is None:
        return started_s + defaults.stay_h * 3600
    day = dt.datetime.fromtimestamp(started_s, site.zone).date()
    times_s = (
        dt.datetime.combine(day + dt.timedelta(days), defaults.departure, site.zone).timestamp()
        for days in (0, 1)
    )
    return next(time_s for time_s in times_s if time_s > started_s)
