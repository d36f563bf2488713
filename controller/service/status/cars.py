"""Each connector, and how its car is getting on."""

import datetime as dt
from dataclasses import dataclass
from typing import Literal

from controller.core.core import Core
from controller.core.outlook import Outlook
from controller.core.reasons import Reasons
from controller.core.state.car import IDLE_A
from controller.core.state.outlet import Outlet
from solver.problem import Mode

Activity = Literal["charging", "discharging", "waiting", "paused", "full", "free", "faulted", "offline"]


@dataclass(frozen=True, slots=True)
class CarState:
    session: str
    reason: str
    power_kw: float
    limit_a: float
    energy_kwh: float
    target_kwh: float  # `need_kwh`, or else an estimate
    short_kwh: float  # of a stated need, what the plan cannot deliver by a stated departure
    finish: dt.datetime | None
    departure: dt.datetime | None
    need_kwh: float | None
    capacity_kwh: float | None
    soc: float | None
    min_soc: float
    v2g: bool
    mode: Mode | None  # its own
    boost: bool
    paused: bool


@dataclass(frozen=True, slots=True)
class ConnectorState:
    charger: str
    connector: int
    bus: str
    activity: Activity
    can_discharge: bool
    car: CarState | None


def moment(time_s: float, zone: dt.tzinfo) -> dt.datetime:
    return dt.datetime.fromtimestamp(round(time_s), zone)


class Cars:
    """Of one instant."""

    def __init__(self, core: Core, now_s: float) -> None:
        self._zone = core.site.zone
        self._views = {view.outlet: view for view in core.views if view.session is view.outlet.session}
        self.reasons = Reasons(core, now_s)

    def activity(self, outlet: Outlet) -> Activity:
        view = self._views.get(outlet)
        if outlet.charger.version is None:
            return "offline"
        if outlet.state in ("faulted", "unavailable"):
            return "faulted"
        if view is None:
            return "free"
        if abs(drawn_a := outlet.active.goal_a[0]) >= IDLE_A and not outlet.car.idle:
            return "charging" if drawn_a > 0 else "discharging"
        if view.session.need.paused:
            return "paused"
        return "waiting" if view.remaining_kwh and not outlet.car.idle else "full"

    def state(self, outlet: Outlet) -> ConnectorState:
        config, view = outlet.config, self._views.get(outlet)
        car = None if view is None else self._car(view)
        able = config.discharge_kw > 0
        return ConnectorState(config.id, outlet.connector, config.bus, self.activity(outlet), able, car)

    def _car(self, view: Outlook) -> CarState:
        outlet, session, need = view.outlet, view.session, view.session.need
        energy_kwh, finish_s = session.charged_kwh - session.discharged_kwh, self.reasons.finish_s(view)
        guess_kwh = energy_kwh + (0.0 if outlet.car.idle else view.remaining_kwh * outlet.config.output_ratio)
        drawn_a = 0.0 if outlet.car.idle else sum(outlet.active.goal_a)
        stated = need.energy_kwh is not None and need.departure_s is not None
        return CarState(
            session=session.id,
            reason=self.reasons.of(view),
            power_kw=round(drawn_a * outlet.charger.voltage_v / 1000, 2),
            limit_a=round(outlet.limit_a, 2),
            energy_kwh=round(energy_kwh, 3),
            target_kwh=round(guess_kwh if need.energy_kwh is None else need.energy_kwh, 3),
            short_kwh=round(self.reasons.short_kwh(view), 1) if stated else 0.0,
            finish=None if finish_s is None else moment(finish_s, self._zone),
            departure=None if need.departure_s is None else moment(need.departure_s, self._zone),
            need_kwh=need.energy_kwh,
            capacity_kwh=need.capacity_kwh,
            soc=None if view.soc is None else round(view.soc, 3),
            min_soc=outlet.config.min_soc if need.min_soc is None else need.min_soc,
            v2g=outlet.config.v2g if need.v2g is None else need.v2g,
            mode=need.mode,
            boost=bool(need.boost),
            paused=bool(need.paused),
        )
