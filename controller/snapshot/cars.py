"""Each connector, and how its car is getting on."""

import datetime as dt
from dataclasses import dataclass
from typing import Literal

from controller.core.estimate.connector import Connector
from controller.core.estimate.values import IDLE_A, EvState, SessionDemand
from controller.snapshot.reasons import Reasons
from solver.problem import Mode

Activity = Literal[
    "charging", "discharging", "waiting", "paused", "full", "plugged_in", "free", "faulted", "offline"
]


@dataclass(frozen=True, slots=True)
class CarState:
    session: str
    reason: str
    power_kw: float
    limit_a: float
    energy_kwh: float
    estimated: bool  # its charger's registers do not give that, or are in doubt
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


@dataclass(frozen=True, slots=True)
class Slot:
    start: dt.datetime
    end: dt.datetime
    power_kw: float


def moment(time_s: float, zone: dt.tzinfo) -> dt.datetime:
    return dt.datetime.fromtimestamp(round(time_s), zone)


def activity(c: Connector, reasons: Reasons) -> Activity:
    if c.charger.version is None:
        return "offline"
    if c.status in ("faulted", "unavailable"):
        return "faulted"
    if c.session is None or (demand := reasons.demand(c)) is None:
        return "plugged_in" if c.plugged_in or c.session else "free"
    if abs(c.drawing_a) >= IDLE_A:
        return "charging" if c.drawing_a > 0 else "discharging"
    if c.unstarted or c.session.refused:
        return "plugged_in"
    if c.session.need.paused:
        return "paused"
    return "waiting" if demand.remaining_kwh and c.car.state is not EvState.FULL else "full"


def connector_state(c: Connector, reasons: Reasons, zone: dt.tzinfo) -> ConnectorState:
    config, demand = c.config, reasons.demand(c)
    car = None if demand is None else _car(c, demand, reasons, zone)
    return ConnectorState(config.id, c.number, config.bus, activity(c, reasons), config.discharge_kw > 0, car)


def slots(session_id: str, reasons: Reasons, zone: dt.tzinfo) -> list[Slot]:
    if (planned := reasons.plan_of(session_id)) is None:
        return []
    times = [moment(edge_s, zone) for edge_s in planned[0].tolist()]
    return list(map(Slot, times, times[1:], planned[1].round(2).tolist()))


def _car(c: Connector, demand: SessionDemand, reasons: Reasons, zone: dt.tzinfo) -> CarState:
    assert c.session is not None
    session, need = c.session, c.session.need
    energy_kwh, finish_s = session.charged_kwh - session.discharged_kwh, reasons.finish_s(c, demand)
    estimated_kwh = energy_kwh + (0.0 if c.car.idle else demand.remaining_kwh * c.config.output_ratio)
    stated = need.energy_kwh is not None and need.departure_s is not None
    return CarState(
        session=session.id,
        reason=reasons.of(c, demand),
        power_kw=round(c.drawing_a * sum(c.shares.present[1]) * c.charger.voltage_v / 1000, 2),
        limit_a=round(c.setpoint.current_a, 2),
        energy_kwh=round(energy_kwh, 3),
        estimated=session.energy.verdict.estimated,
        target_kwh=round(estimated_kwh if need.energy_kwh is None else need.energy_kwh, 3),
        short_kwh=round(reasons.short_kwh(demand), 1) if stated else 0.0,
        finish=None if finish_s is None else moment(finish_s, zone),
        departure=None if need.departure_s is None else moment(need.departure_s, zone),
        need_kwh=need.energy_kwh,
        capacity_kwh=need.capacity_kwh,
        soc=None if demand.soc is None else round(demand.soc, 3),
        min_soc=c.config.min_soc if need.min_soc is None else need.min_soc,
        v2g=c.may_discharge,
        mode=need.mode,
        boost=bool(need.boost),
        paused=bool(need.paused),
    )
