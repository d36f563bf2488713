"""The API for the links to billing back ends, and for what they have yet to be given."""

import datetime as dt
from dataclasses import dataclass
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query

from controller.service.controls import ServiceView
from controller.snapshot.cars import moment
from ocpp_gateway.backend.link import BackendStatus
from ocpp_gateway.events import Version

MAX_CHARGERS = 100


@dataclass(frozen=True, slots=True)
class WaitingMessage:
    received: dt.datetime
    version: Version
    action: str
    payload: str
    set_aside: bool


@dataclass(frozen=True, slots=True)
class Discarded:
    messages: int


def router(service: ServiceView) -> APIRouter:
    api, status = APIRouter(prefix="/api/backends"), service.status

    def linked(charger: str) -> str:
        if not status.backends.statuses(charger):
            raise HTTPException(404, "that charger has no back end")
        return charger

    @api.get("")
    async def list_links(
        charger: Annotated[list[str] | None, Query(max_length=MAX_CHARGERS)] = None,
        limit: Annotated[int, Query(ge=0, le=500)] = 100,
        offset: Annotated[int, Query(ge=0, le=10**9)] = 0,
    ) -> list[BackendStatus]:
        """Of the chargers that are named, or of all. The longest backlog comes first."""
        links = status.backends.statuses(*charger or ())
        return sorted(links, key=lambda link: -link.backlog - link.set_aside)[offset : offset + limit]

    @api.get("/journal")
    async def list_messages(
        charger: str, limit: Annotated[int, Query(ge=1, le=1000)] = 100
    ) -> list[WaitingMessage]:
        """First those that were set aside, and then the oldest. They hold tags."""
        entries, zone = await status.backends.journal(linked(charger), limit), status.site.zone
        return [
            WaitingMessage(moment(e.at_s, zone), e.version, e.action, e.payload, e.set_aside) for e in entries
        ]

    @api.delete("/journal")
    async def discard_messages(charger: str) -> Discarded:
        """Give up on those that were set aside, and on all that a former back end is owed."""
        return Discarded(await status.backends.discard(linked(charger)))

    return api
