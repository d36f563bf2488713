"""The API for the site as a whole: its state, its mode, its cap and its file."""

from dataclasses import dataclass
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query

from controller.core.alerts import Alert
from controller.service.requests import CapIn
from controller.service.service import Service
from controller.service.status.cars import Activity, Cars, ConnectorState
from controller.service.status.grid import BusState, feeder
from controller.service.status.summary import Summary, summary
from controller.service.status.timeline import Timeline, timeline
from controller.site.fields import Section
from solver.problem import Mode

CAP_SOURCE = "operator"


class ModeIn(Section):
    mode: Mode | None


@dataclass(frozen=True, slots=True)
class Connectors:
    total: int  # that match, on all pages
    connectors: list[ConnectorState]


def router(service: Service) -> APIRouter:
    api = APIRouter(prefix="/api")

    async def once_stored() -> Summary:
        await service.journal.saved()
        return summary(service)

    @api.get("/site")
    async def site_summary() -> Summary:
        return summary(service)

    @api.get("/site/feeder")
    async def site_feeder() -> list[BusState]:
        """The buses that have a limit, a meter, a load or a charger, parents first."""
        return feeder(service.core, service.clock.now())

    @api.get("/site/timeline")
    async def site_timeline() -> Timeline:
        """Past and planned power, and prices."""
        return timeline(service.core, service.trace, service.pump.planned, service.clock.now())

    @api.put("/site/mode")
    async def set_mode(body: ModeIn) -> Summary:
        """For every car that has no mode of its own. Null goes back to the site file's."""
        service.controls.set_mode(body.mode)
        return await once_stored()

    @api.put("/site/cap")
    async def set_cap(body: CapIn) -> Summary:
        """Hold the whole site's power down for a time."""
        service.controls.set_cap(CAP_SOURCE, body.cap(service.site.zone, service.clock.now()))
        return await once_stored()

    @api.delete("/site/cap")
    async def lift_cap() -> Summary:
        """A cap that came over MQTT stays."""
        service.controls.set_cap(CAP_SOURCE, None)
        return await once_stored()

    @api.post("/site/reload")
    async def reload() -> Summary:
        """Read the site file again. If it cannot be used, the answer is 422 and nothing changes."""
        if service.reload is None:
            raise HTTPException(409, "this site is simulated, and has no file to reload")
        await service.reload()
        return await once_stored()

    @api.get("/connectors")
    async def list_connectors(
        search: Annotated[str, Query(max_length=100, description="Part of a charger's or a bus's id")] = "",
        activity: Activity | None = None,
        limit: Annotated[int, Query(ge=0, le=500)] = 100,
        offset: Annotated[int, Query(ge=0, le=10**9)] = 0,
    ) -> Connectors:
        """In the order of the site file, each with its car and the reason for its limit."""
        cars, part = Cars(service.core, service.clock.now()), search.casefold()
        found = [
            outlet
            for outlet in service.core.fleet.outlets
            if part in outlet.config.id.casefold() or part in outlet.config.bus.casefold()
            if activity is None or cars.activity(outlet) == activity
        ]
        return Connectors(len(found), [cars.state(outlet) for outlet in found[offset : offset + limit]])

    @api.get("/alerts")
    async def list_alerts() -> list[Alert]:
        return service.alerts()

    return api
