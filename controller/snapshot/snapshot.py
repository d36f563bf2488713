"""All that the rest of the service may know of the core, as plain values."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from controller.core.caps import Cap
from controller.core.core import Core
from controller.core.estimate.connector import Connector
from controller.core.state.session import Session
from controller.snapshot import buses
from controller.snapshot.alerts import Alert, alerts
from controller.snapshot.buses import BusState
from controller.snapshot.cars import Activity, ConnectorState, Slot, activity, connector_state, slots
from controller.snapshot.reasons import Reasons
from ocpp_gateway.events import Dialect, Started, Terminals

Place = tuple[str, int]  # a charger's id, and one of its connectors


@dataclass(frozen=True, slots=True)
class ConnectorFigures:
    charger: str
    connector: int
    commandable: bool
    at_rest: bool  # nothing flows, and nothing can
    idle: bool  # its car takes nothing
    phases: int  # that its car may use
    least_a: float
    rated_a: float
    limit_a: float
    fallback_a: float
    reactive_var: float
    measured_a: Terminals
    drawing_a: float


@dataclass(frozen=True, slots=True)
class LiveSession:
    session: Session  # a copy
    limit_a: float
    soc: float | None
    limited_by: str | None


@dataclass(frozen=True, slots=True)
class MeterFigures:
    id: str
    heard_s: float
    sampled_s: float  # its last sample was taken, as far as its delay is known
    fresh: bool
    frozen: bool
    current_a: dict[int, float]  # by grid phase


class Snapshot:
    """Of one instant: use it and let it go. Each part is worked out only when it is asked for."""

    def __init__(self, core: Core, now_s: float) -> None:
        self._core, self._fleet, self.now_s = core, core.estimator.fleet, now_s
        self.site, self.prices, self.timetable = core.site, core.estimator.prices, core.guard.timetable
        self.plan = core.plan

    @cached_property
    def _reasons(self) -> Reasons:
        return Reasons(self._core, self.now_s)

    def caps(self) -> dict[str, Cap]:
        """By source: those that hold now, or will."""
        return {source: cap for source, cap in self._core.estimator.caps.items() if cap.until_s > self.now_s}

    def alerts(self) -> list[Alert]:
        return alerts(self._core, self.now_s)

    def power_kw(self) -> tuple[float, float]:
        """The whole site's, and the chargers' part of it."""
        return buses.site_power_kw(self._core, self.now_s)

    def buses(self, estimate_all: bool = False) -> list[BusState]:
        return (buses.feeder if estimate_all else buses.bus_states)(self._core, self.now_s)

    def meters(self) -> Iterator[MeterFigures]:
        for meter in self._core.estimator.metering.meters.values():
            currents_a = {column: value for column, value in meter.last.items() if column < 3}
            yield MeterFigures(
                meter.id,
                meter.heard_s,
                meter.taken.latest_s,
                meter.fresh(self.now_s),
                meter.frozen,
                currents_a,
            )

    def connected(self) -> dict[str, bool]:
        """For each charger."""
        return {name: charger.version is not None for name, charger in self._fleet.chargers.items()}

    def samples_set_aside(self) -> dict[str, int]:
        """By charger, where there were any."""
        return {name: each.set_aside for name, each in self._fleet.chargers.items() if each.set_aside}

    def dialect(self, charger: str) -> Dialect:
        return self._fleet.chargers[charger].dialect

    def places(self, charger: str | None = None) -> list[Place]:
        """In the order of the site file. There are none for a charger that it lacks."""
        connectors = (
            self._fleet.connectors if charger is None else self._fleet.by_charger.get(charger, {}).values()
        )
        return [(connector.config.id, connector.number) for connector in connectors]

    def activity(self, place: Place) -> Activity:
        return activity(self._at(place), self._reasons)

    def state(self, place: Place) -> ConnectorState:
        return connector_state(self._at(place), self._reasons, self.site.zone)

    def slots(self, session_id: str) -> list[Slot]:
        return slots(session_id, self._reasons, self.site.zone)

    def figures(self, place: Place) -> ConnectorFigures:
        c = self._at(place)
        return ConnectorFigures(
            *place,
            commandable=c.commandable,
            at_rest=c.session is None and c.at_rest,
            idle=c.car.idle,
            phases=c.car.phases or c.car.terminals,
            least_a=c.floor_a,
            rated_a=c.charger.rated_a,
            limit_a=c.setpoint.current_a,
            fallback_a=c.lasting_a,
            reactive_var=c.setpoint.reactive_a * c.kw_per_a * 1000,
            measured_a=c.measured_a,
            drawing_a=c.drawing_a,
        )

    def session_places(self) -> dict[str, Place]:
        """By the id of each session under way."""
        return {
            c.session.id: (c.config.id, c.number) for c in self._fleet.connectors if c.session is not None
        }

    def starts(self) -> Iterator[Started]:
        """Of the sessions under way whose chargers reported one."""
        for c in self._fleet.connectors:
            if (session := c.session) is not None and session.energy.begun and session.active:
                start = session.energy.imported.start
                place = session.charger, c.number, session.transaction_id
                yield Started(*place, session.started_s, session.id_tag, start and start.wh)

    def session(self, place: Place) -> LiveSession | None:
        connector = self._fleet.by_charger.get(place[0], {}).get(place[1])
        if connector is None or connector.session is None:
            return None
        demand, session = self._reasons.demand(connector), copy.copy(connector.session)
        soc = demand.soc if demand and demand.need == session.need else session.need.soc
        return LiveSession(session, connector.setpoint.current_a, soc, self._reasons.limited_by(connector))

    def _at(self, place: Place) -> Connector:
        return self._fleet.by_charger[place[0]][place[1]]
