"""The API for sessions: list them, state a need, start and stop."""

import datetime as dt
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query
from pydantic import BaseModel, Field

from controller.core.state.outlet import Outlet
from controller.core.state.session import Need, Session
from controller.service.service import Service
from controller.site.chargers import MAX_CONNECTORS
from controller.site.fields import Fraction, Section
from ocpp_gateway.commands import RemoteStart, RemoteStop
from ocpp_gateway.events import Outcome
from solver.problem import Mode

MAX_AHEAD_S = 366 * 86_400


class SessionOut(BaseModel):
    id: str
    charger: str
    connector: int | None
    transaction_id: str
    active: bool
    energy_kwh: float = Field(description="Charged less discharged")
    discharged_kwh: float
    started: dt.datetime
    stopped: dt.datetime | None
    stop_reason: str | None
    mode: Mode
    priority: int
    departure: dt.datetime | None = Field(description="As stated; null where the default is used")
    need_kwh: float | None = Field(description="As stated, for the whole session")
    soc: float | None = None
    limit_a: float | None = None
    limited_by: str | None = Field(None, description="The grid limit that holds it back")


class NeedIn(Section):
    departure: dt.datetime | None = Field(None, description="Without an offset, in the site's zone")
    need_kwh: Annotated[float, Field(ge=0, le=5000)] | None = None
    mode: Mode | None = None
    priority: Annotated[int, Field(ge=0, le=100)] | None = None
    capacity_kwh: Annotated[float, Field(ge=1, le=5000)] | None = None
    soc: Fraction | None = None
    min_soc: Fraction | None = None
    v2g: bool | None = None


class StartIn(Section):
    connector: Annotated[int, Field(ge=1, le=MAX_CONNECTORS)] = 1
    id_tag: Annotated[str, Field(pattern=r"^[ -~]{1,20}$")] = "feederwise"


class Answer(BaseModel):
    outcome: Outcome


def router(service: Service) -> APIRouter:
    api = APIRouter(prefix="/api")
    core, zone = service.core, service.site.zone

    def when(time_s: float | None) -> dt.datetime | None:
        return None if time_s is None else dt.datetime.fromtimestamp(round(time_s), zone)

    def describe(session: Session, outlet: Outlet | None = None, soc: float | None = None) -> SessionOut:
        return SessionOut(
            id=session.id,
            charger=session.charger,
            connector=session.connector,
            transaction_id=session.transaction_id.encode(errors="replace").decode(),
            active=session.active,
            energy_kwh=round(session.charged_kwh - session.discharged_kwh, 4),
            discharged_kwh=round(session.discharged_kwh, 4),
            started=dt.datetime.fromtimestamp(round(session.started_s), zone),
            stopped=when(session.stopped_s),
            stop_reason=session.stop_reason and session.stop_reason.encode(errors="replace").decode(),
            mode=session.need.mode or service.site.control.mode,
            priority=session.need.priority or 0,
            departure=when(session.need.departure_s),
            need_kwh=session.need.energy_kwh,
            soc=soc,
            limit_a=outlet.limit_a if outlet else None,
            limited_by=core.guard.held_back_by.get(outlet) if outlet else None,
        )

    def active(session_id: str) -> tuple[Session, Outlet]:
        for outlet in core.fleet.outlets:
            if outlet.session is not None and outlet.session.id == session_id:
                return outlet.session, outlet
        raise HTTPException(404, "no active session has this id")

    @api.get("/sessions")
    async def list_sessions(
        limit: Annotated[int, Query(ge=0, le=10_000)] = 1000,
        offset: Annotated[int, Query(ge=0, le=10**9)] = 0,
    ) -> list[SessionOut]:
        """The active sessions, on the first page, then up to `limit` ended ones, the newest first."""
        await service.journal.saved()
        stored = await service.journal.ask(lambda database: database.ended(limit, offset))
        unsaved = [] if offset else [s for s in service.journal.unsaved() if not s.active]
        socs = {view.outlet: view.soc for view in core.views}
        live = {o.session.id: describe(o.session, o, socs.get(o)) for o in core.fleet.outlets if o.session}
        ended = {s.id: describe(s) for s in (*unsaved, *stored) if s.id not in live}
        return [*([] if offset else live.values()), *ended.values()]

    @api.patch("/sessions/{session_id}")
    async def state_need(session_id: str, body: NeedIn) -> SessionOut:
        """Say what a car needs, or override the site's mode for it. Keys left out stay as they are."""
        session, outlet = active(session_id)
        departure_s = None
        if body.departure is not None:
            departure = body.departure if body.departure.tzinfo else body.departure.replace(tzinfo=zone)
            departure_s = departure.timestamp()
            if not 0 < departure_s - service.clock.now() < MAX_AHEAD_S:
                raise HTTPException(422, "departure must be in the future, and within a year")
        rest = body.model_dump(exclude={"departure", "need_kwh"})
        await service.state_need(session, Need(departure_s=departure_s, energy_kwh=body.need_kwh, **rest))
        return describe(session, outlet, session.need.soc)

    @api.post("/sessions/{session_id}/stop")
    async def stop(session_id: str) -> Answer:
        """Ask the charger to end the transaction."""
        session, _ = active(session_id)
        asked = service.pump.ask(lambda serial: RemoteStop(session.charger, serial, session.transaction_id))
        return Answer(outcome=await asked)

    @api.post("/chargers/{charger:path}/start")
    async def start(charger: str, body: StartIn | None = None) -> Answer:
        """Ask a charger to begin a transaction."""
        if charger not in core.fleet.chargers:
            raise HTTPException(404, "no charger has this id")
        wanted = body or StartIn()
        asked = service.pump.ask(lambda serial: RemoteStart(charger, serial, wanted.connector, wanted.id_tag))
        return Answer(outcome=await asked)

    return api
