"""The API for sessions: list and export them, state a need, start and stop."""

import datetime as dt
import math
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, Field

from controller.core.state.outlet import Outlet
from controller.core.state.session import Session
from controller.service.requests import NeedIn, seconds
from controller.service.service import Service
from controller.site.chargers import MAX_CONNECTORS
from controller.site.fields import Section
from controller.web.export import sessions_csv
from ocpp_gateway.commands import RemoteStart, RemoteStop
from ocpp_gateway.events import Outcome
from solver.problem import Mode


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
    boost: bool
    paused: bool
    departure: dt.datetime | None = Field(description="As stated; null where the default is used")
    need_kwh: float | None = Field(description="As stated, for the whole session")
    soc: float | None = None
    limit_a: float | None = None
    limited_by: str | None = Field(None, description="The grid limit that holds it back")


class StartIn(Section):
    connector: Annotated[int, Field(ge=1, le=MAX_CONNECTORS)] = 1
    id_tag: Annotated[str, Field(pattern=r"^[ -~]{1,20}$")] = "feederwise"


class Answer(BaseModel):
    outcome: Outcome


def router(service: Service) -> APIRouter:
    api = APIRouter(prefix="/api")
    zone = service.site.zone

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
            mode=session.need.mode or service.core.site.control.mode,
            priority=session.need.priority or 0,
            boost=bool(session.need.boost),
            paused=bool(session.need.paused),
            departure=when(session.need.departure_s),
            need_kwh=session.need.energy_kwh,
            soc=soc,
            limit_a=outlet.limit_a if outlet else None,
            limited_by=service.core.guard.held_back_by.get(outlet) if outlet else None,
        )

    def active(session_id: str) -> tuple[Session, Outlet]:
        for outlet in service.core.fleet.outlets:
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
        core = service.core
        socs = {view.outlet: view.soc for view in core.views}
        live = {o.session.id: describe(o.session, o, socs.get(o)) for o in core.fleet.outlets if o.session}
        ended = {s.id: describe(s) for s in (*unsaved, *stored) if s.id not in live}
        return [*([] if offset else live.values()), *ended.values()]

    @api.get(
        "/sessions.csv", response_class=StreamingResponse, responses={200: {"content": {"text/csv": {}}}}
    )
    async def export_sessions(
        start: Annotated[dt.datetime | None, Query(alias="from")] = None,
        end: Annotated[dt.datetime | None, Query(alias="to")] = None,
    ) -> StreamingResponse:
        """The stored sessions that started from `from` and before `to`, the oldest first."""
        from_s = -math.inf if start is None else seconds(start, zone)
        to_s = math.inf if end is None else seconds(end, zone)
        await service.journal.saved()
        if service.journal.problem:
            raise HTTPException(503, "the store cannot be written, so an export would lack sessions")
        headers = {"Content-Disposition": 'attachment; filename="sessions.csv"'}
        return StreamingResponse(sessions_csv(service, from_s, to_s), headers=headers, media_type="text/csv")

    @api.patch("/sessions/{session_id}")
    async def state_need(session_id: str, body: NeedIn) -> SessionOut:
        """Say what a car needs, give it a mode of its own, boost it or pause it."""
        session, outlet = active(session_id)
        service.controls.change_need(session, body.changes(zone, service.clock.now()))
        await service.journal.saved()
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
        if charger not in service.core.fleet.chargers:
            raise HTTPException(404, "no charger has this id")
        wanted = body or StartIn()
        asked = service.pump.ask(lambda serial: RemoteStart(charger, serial, wanted.connector, wanted.id_tag))
        return Answer(outcome=await asked)

    return api
