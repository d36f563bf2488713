"""The whole controller, HTTP included, against a simulated site on a clock that the test owns."""

import contextlib

import httpx
from prometheus_client.parser import text_string_to_metric_families

from controller.files.prices import Prices
from controller.web.server import serving
from sim_chargers.replay.wire import wired
from sim_chargers.world.world import Scenario, World
from tests.end_to_end.sites import T0, site_of, stay


def parse_metrics(text):
    """Keyed by the name without its prefix, then the labels' values in the order of their names."""
    return {
        (
            sample.name.removeprefix("feederwise_"),
            *(v for _, v in sorted(sample.labels.items())),
        ): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }


class Bench:
    def __init__(self, wire, http):
        self.wire, self.http = wire, http
        self.service, self.world, self.stations = wire.service, wire.fleet.world, wire.fleet.stations

    async def run(self, seconds):
        await self.wire.run(self.wire.clock.now() + seconds)

    def alerts(self):
        return {alert.kind for alert in self.service.alerts()}

    async def metrics(self):
        return parse_metrics((await self.http.get("/metrics")).text)

    async def sessions(self):
        return (await self.http.get("/api/sessions")).json()


@contextlib.asynccontextmanager
async def bench(values, stays=None, truth=None, prices=None, meter_period_s=1.0, start_s=T0):
    """With no `stays`, each charger gets a hungry car. `truth` is the site, where the file is wrong."""
    site = site_of(values)
    stays = [stay(config.id) for config in site.chargers] if stays is None else stays
    world = World(Scenario(site_of(truth) if truth else site, start_s, stays, (), meter_period_s))
    async with (
        wired(world, site, prices or Prices.flat(0.0)) as wire,
        serving(wire.service) as address,
        httpx.AsyncClient(base_url=f"http://{address}", trust_env=False, verify=False, timeout=60) as http,
    ):
        yield Bench(wire, http)
