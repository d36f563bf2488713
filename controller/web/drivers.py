"""The API behind the driver's page, which opens one charger alone, and the links that lead there."""

import asyncio
import datetime as dt
from dataclasses import dataclass
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from controller.service.controls import ServiceView
from controller.service.requests import DriversNeed
from controller.snapshot.cars import ConnectorState, Slot, moment
from ocpp_gateway.transport.rate import RateLimit
from solver.problem import Mode

# Each change costs a write, a run of the guard and a plan.
CHANGES_PER_S = 0.1
CHANGES_AT_ONCE = 20

_LINK = HTTPBearer(auto_error=False, scheme_name="driver", description="What follows # in a charger's link")


class DriverIn(DriversNeed):
    charge_now: bool | None = None


@dataclass(frozen=True, slots=True)
class DriversView:
    site: str
    timezone: str
    time: dt.datetime
    mode: Mode  # the site's
    connectors: list[ConnectorState]
    plans: dict[str, list[Slot]]  # by session


@dataclass(frozen=True, slots=True)
class Link:
    charger: str
    url: str
    qr: str  # an SVG image, as a data: address


def router(service: ServiceView) -> APIRouter:
    api = APIRouter(prefix="/api/driver")
    rates: dict[str, RateLimit] = {}

    async def linked(given: Annotated[HTTPAuthorizationCredentials | None, Depends(_LINK)]) -> str:
        if given is None or (charger := service.controls.linked_charger(given.credentials)) is None:
            cause = "this link is not valid; scan the code on the charger again"
            raise HTTPException(401, cause, {"WWW-Authenticate": "Bearer"})
        return charger

    @api.get("")
    async def show(charger: Annotated[str, Depends(linked)]) -> DriversView:
        snapshot = service.status.snapshot()
        states, site = list(map(snapshot.state, snapshot.places(charger))), snapshot.site
        plans = {
            state.car.session: slots
            for state in states
            if state.car and (slots := snapshot.slots(state.car.session))
        }
        return DriversView(
            site.name, site.timezone, moment(snapshot.now_s, site.zone), site.control.mode, states, plans
        )

    @api.patch("/sessions/{session_id}")
    async def tell(session_id: str, body: DriverIn, charger: Annotated[str, Depends(linked)]) -> DriversView:
        """`charge_now` stops the car waiting for a better time. It does not put it ahead of others."""
        snapshot = service.status.snapshot()
        live = {
            each.session.id: (at, each.session)
            for at in snapshot.places(charger)
            if (each := snapshot.session(at))
        }
        if session_id not in live:
            raise HTTPException(404, "this session has ended")
        place, session = live[session_id]
        rate = rates.setdefault(charger, RateLimit(service.status.clock, CHANGES_PER_S, CHANGES_AT_ONCE))
        if rate.exhausted:
            raise HTTPException(429, "too many changes; try again in a moment")
        changes = body.changes(snapshot.site.zone, snapshot.now_s)
        if body.charge_now or (body.charge_now is False and session.need.mode == "online"):
            changes["mode"] = "online" if body.charge_now else None
        rate.spend()
        service.controls.change_need(place, changes)
        await service.controls.journal.saved()
        return await show(charger)

    return api


def link_router(service: ServiceView) -> APIRouter:
    api = APIRouter(prefix="/api/link")

    def known(charger: str) -> str:
        if not service.status.snapshot().places(charger):
            raise HTTPException(404, "no charger has this id")
        return charger

    @api.get("")
    async def link(charger: str, request: Request) -> Link:
        """The address of a charger's page for drivers, and its QR code."""
        base = service.status.site.http.public_url or str(request.base_url).rstrip("/")[:300]
        # After the #, the token is in no proxy's log.
        url = f"{base}/driver#{service.controls.link_token(known(charger))}"
        return Link(charger, url, await asyncio.to_thread(_qr_code, url))

    @api.post("")
    async def renew_link(charger: str, request: Request) -> Link:
        """Make a new one. The former stops working."""
        service.controls.renew_link(known(charger))
        await service.controls.journal.saved()
        return await link(charger, request)

    return api


def _qr_code(url: str) -> str:
    import segno

    return str(segno.make_qr(url, error="m").svg_data_uri(light="white", omitsize=True))
