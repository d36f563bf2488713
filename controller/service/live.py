"""The whole controller on the wall clock, until it is told to stop."""

import asyncio
import contextlib
import logging
import signal

from controller.service.prices import site_prices
from controller.service.service import background, running
from controller.site.fields import Address
from controller.site.schema import Site
from controller.web.server import serving
from ocpp_gateway.clock import WallClock

log = logging.getLogger(__name__)


async def until_signalled() -> None:
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        with contextlib.suppress(NotImplementedError):  # on Windows, Ctrl-C cancels the task instead
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
    await stop.wait()


async def serve(site: Site) -> None:
    async with (
        running(site, WallClock(), site_prices(site)) as service,
        serving(service) as http,
        background(service.log_alerts()),
    ):
        ocpp = Address(site.ocpp.listen.host, service.gateway.port)
        log.info("chargers connect to ws%s://%s/ocpp/<id>", "s" if site.ocpp.tls else "", ocpp)
        log.info("metrics are at http%s://%s/metrics", "s" if site.http.tls else "", http)
        await until_signalled()
        log.info("stopping; chargers drop to their fallbacks within %g s", site.control.lease_s)
