"""The API behind the driver's page, which opens one charger alone, and the links that lead there."""

import asyncio
import datetime as dt
from dataclasses import dataclass
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from controller.service.requests import DriversNeed
from controller.service.service import Service
from controller.service.status.cars import Cars, ConnectorState, moment
from ocpp_gateway.transport.rate import RateLimit
from solver.problem import Mode

# Each change costs a write, a run of the guard and a plan.
CHANGES_PER_S = 0.1
CHANGES_AT_ONCE = 20

_LINK = HTTPBearer(auto_error=False, scheme_name="driver", description="What follows # in a charger's link")


class DriverIn(DriversNeed):
    charge_now: bool | None = None


@dataclass(frozen=True, slots=True)
class Slot:
    start: dt.datetime
    end: dt.datetime
    power_kw: float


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


def router(service: Service) -> APIRouter:
    api = APIRouter(prefix="/api/driver")
    rates: dict[str, RateLimit] = {}

    async def linked(given: Annotated[HTTPAuthorizationCredentials | None, Depends(_LINK)]) -> str:
        if given is None or (charger := service.controls.linked_charger(given.credentials)) is None:
            cause = "this link is not valid; scan the code on the charger again"
            raise HTTPException(401, cause, {"WWW-Authenticate": "Bearer"})
        return charger

    @api.get("")
    async def show(charger: Annotated[str, Depends(linked)]) -> DriversView:
        core, site, now_s = service.core, service.site, service.clock.now()
        cars, plans = Cars(core, now_s), {}
        states = [cars.state(outlet) for outlet in core.fleet.connectors.get(charger, {}).values()]
        for car in (state.car for state in states):
            if car and (planned := cars.reasons.plan_of(car.session)):
                times = [moment(edge_s, site.zone) for edge_s in planned[0].tolist()]
                plans[car.session] = list(map(Slot, times, times[1:], planned[1].round(2).tolist()))
        now = moment(now_s, site.zone)
        return DriversView(site.name, site.timezone, now, core.site.control.mode, states, plans)

    @api.patch("/sessions/{session_id}")
    async def tell(session_id: str, body: DriverIn, charger: Annotated[str, Depends(linked)]) -> DriversView:
        """`charge_now` stops the car waiting for a better time. It does not put it ahead of others."""
        sessions = (outlet.session for outlet in service.core.fleet.connectors.get(charger, {}).values())
        session = next((each for each in sessions if each and each.id == session_id), None)
        if session is None:
            raise HTTPException(404, "this session has ended")
        rate = rates.setdefault(charger, RateLimit(service.clock, CHANGES_PER_S, CHANGES_AT_ONCE))
        if rate.exhausted:
            raise HTTPException(429, "too many changes; try again in a moment")
        changes = body.changes(service.site.zone, service.clock.now())
        if body.charge_now or (body.charge_now is False and session.need.mode == "online"):
            changes["mode"] = "online" if body.charge_now else None
        rate.spend()
        service.controls.change_need(session, changes)
        await service.journal.saved()
        return await show(charger)

    return api


def link_router(service: Service) -> APIRouter:
    api = APIRouter(prefix="/api/link")

    def known(charger: str) -> str:
        if charger not in service.core.fleet.chargers:
            raise HTTPException(404, "no charger has this id")
        return charger

    @api.get("")
    async def link(charger: str, request: Request) -> Link:
        """The address of a charger's page for drivers, and its QR code."""
        base = service.site.http.public_url or str(request.base_url).rstrip("/")[:300]
        # After the #, the token is in no proxy's log.
        url = f"{base}/driver#{service.controls.link_token(known(charger))}"
        return Link(charger, url, await asyncio.to_thread(_qr_code, url))

    @api.post("")
    async def renew_link(charger: str, request: Request) -> Link:
        """Make a new one. The former stops working."""
        service.controls.renew_link(known(charger))
        await service.journal.saved()
        return await link(charger, request)

    return api


def _qr_code(url: str) -> str:
    import segno

    return str(segno.make_qr(url, error="m").svg_data_uri(light="white", omitsize=True))
