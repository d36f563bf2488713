"""The API for sessions: list and export them, state a need, start and stop."""

import datetime as dt
import math
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, Field

from controller.core.errands import ID_TAG
from controller.core.state.session import Session
from controller.service.controls import ServiceView
from controller.service.requests import NeedIn, seconds
from controller.site.chargers import MAX_CONNECTORS
from controller.site.fields import Section
from controller.snapshot.snapshot import LiveSession, Place
from controller.web.export import sessions_csv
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
    estimated: bool = Field(description="The charger's registers did not give the energy, or were in doubt")
    samples_set_aside: int = Field(description="Samples that could not be right, and were not used")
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
    id_tag: Annotated[str, Field(pattern=r"^[ -~]{1,20}$")] = ID_TAG


class Answer(BaseModel):
    outcome: Outcome


def router(service: ServiceView) -> APIRouter:
    api, status, controls = APIRouter(prefix="/api"), service.status, service.controls
    zone = status.site.zone

    def when(time_s: float | None) -> dt.datetime | None:
        return None if time_s is None else dt.datetime.fromtimestamp(round(time_s), zone)

    def describe(session: Session, live: LiveSession | None = None) -> SessionOut:
        return SessionOut(
            id=session.id,
            charger=session.charger,
            connector=session.connector,
            transaction_id=session.transaction_id.encode(errors="replace").decode(),
            active=session.active,
            energy_kwh=round(session.charged_kwh - session.discharged_kwh, 4),
            discharged_kwh=round(session.discharged_kwh, 4),
            estimated=session.energy.verdict.estimated,
            samples_set_aside=session.energy.set_aside,
            started=dt.datetime.fromtimestamp(round(session.started_s), zone),
            stopped=when(session.stopped_s),
            stop_reason=session.stop_reason and session.stop_reason.encode(errors="replace").decode(),
            mode=session.need.mode or controls.mode,
            priority=session.need.priority or 0,
            boost=bool(session.need.boost),
            paused=bool(session.need.paused),
            departure=when(session.need.departure_s),
            need_kwh=session.need.energy_kwh,
            soc=live.soc if live else None,
            limit_a=live.limit_a if live else None,
            limited_by=live.limited_by if live else None,
        )

    def active(session_id: str) -> tuple[Place, LiveSession]:
        snapshot = status.snapshot()
        if (place := snapshot.session_places().get(session_id)) is None or (
            live := snapshot.session(place)
        ) is None:
            raise HTTPException(404, "no active session has this id")
        return place, live

    @api.get("/sessions")
    async def list_sessions(
        limit: Annotated[int, Query(ge=0, le=10_000)] = 1000,
        offset: Annotated[int, Query(ge=0, le=10**9)] = 0,
    ) -> list[SessionOut]:
        """The active sessions, on the first page, then up to `limit` ended ones, the newest first."""
        await controls.journal.saved()
        stored = await controls.journal.ask(lambda database: database.ended(limit, offset))
        unsaved = [] if offset else [s for s in controls.journal.unsaved() if not s.active]
        snapshot = status.snapshot()
        under_way = filter(None, map(snapshot.session, snapshot.places()))
        live = {each.session.id: describe(each.session, each) for each in under_way}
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
        await controls.journal.saved()
        if controls.journal.problem:
            raise HTTPException(503, "the store cannot be written, so an export would lack sessions")
        headers = {"Content-Disposition": 'attachment; filename="sessions.csv"'}
        return StreamingResponse(sessions_csv(service, from_s, to_s), headers=headers, media_type="text/csv")

    @api.patch("/sessions/{session_id}")
    async def state_need(session_id: str, body: NeedIn) -> SessionOut:
        """Say what a car needs, give it a mode of its own, boost it or pause it."""
        controls.change_need(active(session_id)[0], body.changes(zone, status.clock.now()))
        _, live = active(session_id)
        await controls.journal.saved()
        # Its new limit may be known by now, and it may have ended.
        live = status.snapshot().session((live.session.charger, live.session.connector or 0)) or live
        return describe(live.session, live)

    @api.post("/sessions/{session_id}/stop")
    async def stop(session_id: str) -> Answer:
        """Ask the charger to end the transaction."""
        return Answer(outcome=await controls.stop(active(session_id)[1].session))

    @api.post("/chargers/{charger:path}/start")
    async def start(charger: str, body: StartIn | None = None) -> Answer:
        """Ask a charger to begin a transaction."""
        if not status.snapshot().places(charger):
            raise HTTPException(404, "no charger has this id")
        wanted = body or StartIn()
        return Answer(outcome=await controls.start((charger, wanted.connector), wanted.id_tag))

    return api
