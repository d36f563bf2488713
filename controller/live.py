"""The whole controller on the wall clock, until it is told to stop."""

import asyncio
import contextlib
import logging
import signal
from collections.abc import Callable
from pathlib import Path

from controller.errors import InputError
from controller.overloads import fuse_risks
from controller.service.jobs import Work, until_signalled
from controller.service.memory import calm_the_collector, keep_tidy
from controller.service.prices import site_prices
from controller.service.reloading import Reloader
from controller.service.service import Service, running
from controller.site.fields import Address
from controller.site.loader import load_site
from ocpp_gateway.clock import WallClock, sleep

log = logging.getLogger(__name__)

CLOCK_EVERY_S = 1.0


async def serve(site_file: Path) -> None:
    hung_up = asyncio.Event()
    if hasattr(signal, "SIGHUP"):  # before anything slow, since by default it ends the process
        asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, hung_up.set)
    from controller.web.server import serving

    site = load_site(site_file)
    async with running(site, WallClock(), site_prices(site)) as service:
        for risk in fuse_risks(service.loop.core):
            log.warning("%s", risk)
        reloader = Reloader(service, site_file)
        service.controls.reload = reloader.reload
        await reloader.poll_prices()
        jobs: dict[str, Callable[[], Work]] = {
            "alerts": service.log_alerts,
            "timeline": service.keep_trace,
            "reload": lambda: _reload_when(hung_up, reloader),
            "clock": lambda: _watch_clock(service, reloader),
            "memory": lambda: keep_tidy(service.clock),
        }
        for name, begin in jobs.items():
            await service.jobs.keep(name, None, begin)
        async with serving(service) as http:
            ocpp = Address(site.ocpp.listen.host, service.gateway.port)
            log.info("chargers connect to ws%s://%s/ocpp/<id>", "s" if site.ocpp.tls else "", ocpp)
            log.info("the operator's page is at http%s://%s/", "s" if site.http.tls else "", http.from_here())
            calm_the_collector()
            await until_signalled()
            lease_s = service.site.control.longest_lease_s
            log.info("stopping; limits that rely on the controller run out within %g s", lease_s)


async def _reload_when(asked: asyncio.Event, reloader: Reloader) -> None:
    while await asked.wait():
        asked.clear()
        with contextlib.suppress(InputError):  # it is an alert
            await reloader.reload()


async def _watch_clock(service: Service, reloader: Reloader) -> None:
    while True:
        await sleep(service.clock, CLOCK_EVERY_S)
        if await service.follow_clock():
            await reloader.poll_prices()
