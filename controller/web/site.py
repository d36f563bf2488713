"""The API for the site as a whole: its state, its mode, its cap and its file."""

from dataclasses import dataclass
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query

from controller.service.controls import ServiceView
from controller.service.requests import CapIn
from controller.site.fields import Section
from controller.snapshot.alerts import Alert
from controller.snapshot.buses import BusState
from controller.snapshot.cars import Activity, ConnectorState
from controller.snapshot.summary import Summary
from controller.snapshot.timeline import Timeline, timeline
from solver.problem import Mode

CAP_SOURCE = "operator"


class ModeIn(Section):
    mode: Mode | None


@dataclass(frozen=True, slots=True)
class Connectors:
    total: int  # that match, on all pages
    connectors: list[ConnectorState]


def router(service: ServiceView) -> APIRouter:
    api, status, controls = APIRouter(prefix="/api"), service.status, service.controls

    async def once_stored() -> Summary:
        await controls.journal.saved()
        return status.summary()

    @api.get("/site")
    async def site_summary() -> Summary:
        return status.summary()

    @api.get("/site/feeder")
    async def site_feeder() -> list[BusState]:
        """The buses that have a limit, a meter, a load or a charger, parents first."""
        return status.snapshot().buses(estimate_all=True)

    @api.get("/site/timeline")
    async def site_timeline() -> Timeline:
        """Past and planned power, and prices."""
        return timeline(status.snapshot(), status.trace)

    @api.put("/site/mode")
    async def set_mode(body: ModeIn) -> Summary:
        """For every car that has no mode of its own. Null goes back to the site file's."""
        controls.set_mode(body.mode)
        return await once_stored()

    @api.put("/site/cap")
    async def set_cap(body: CapIn) -> Summary:
        """Hold the whole site's power down for a time."""
        controls.set_cap(CAP_SOURCE, body.cap(status.site.zone, status.clock.now()), timed=body.until is None)
        return await once_stored()

    @api.delete("/site/cap")
    async def lift_cap() -> Summary:
        """A cap that came over MQTT stays."""
        controls.set_cap(CAP_SOURCE, None)
        return await once_stored()

    @api.post("/site/reload")
    async def reload() -> Summary:
        """Read the site file again. If it cannot be used, the answer is 422 and nothing changes."""
        if controls.reload is None:
            raise HTTPException(409, "this site is simulated, and has no file to reload")
        await controls.reload()
        return await once_stored()

    @api.get("/connectors")
    async def list_connectors(
        search: Annotated[str, Query(max_length=100, description="Part of a charger's or a bus's id")] = "",
        activity: Activity | None = None,
        limit: Annotated[int, Query(ge=0, le=500)] = 100,
        offset: Annotated[int, Query(ge=0, le=10**9)] = 0,
    ) -> Connectors:
        """In the order of the site file, each with its car and the reason for its limit."""
        snapshot, part = status.snapshot(), search.casefold()
        named = {c.id for c in snapshot.site.chargers if part in c.id.casefold() or part in c.bus.casefold()}
        found = [
            at
            for at in snapshot.places()
            if at[0] in named and (activity is None or snapshot.activity(at) == activity)
        ]
        return Connectors(len(found), list(map(snapshot.state, found[offset : offset + limit])))

    @api.get("/alerts")
    async def list_alerts() -> list[Alert]:
        return status.alerts()

    return api
