"""The commands as real processes, on the wall clock."""

import asyncio
import contextlib
import os
import signal
import subprocess
import sys
import time

import httpx

from controller.service.service import background
from controller.site.loader import load_site
from ocpp_gateway.clock import WallClock
from sim_chargers.scenarios.hungry import hungry_fleet
from tests.end_to_end.lockstep import parse_metrics
from tests.end_to_end.sites import write_site
from tests.mosquitto import free_port

PATIENCE_S = 150
QUICK = {"lease_s": 6, "response_s": 1, "meter_timeout_s": 3, "reading_interval_s": 1, "min_off_s": 0}


async def until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while True:
        value = condition()
        if value := await value if asyncio.iscoroutine(value) else value:
            return value
        assert time.monotonic() < deadline, "the condition never held"
        await asyncio.sleep(0.05)


def _heed_ctrl_c():
    """A test run in the background ignores SIGINT, and its children would too."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


class Command:
    """Use it in `with`. Both of its outputs go to `log`."""

    def __init__(self, folder, *arguments, env=None):
        self._log = folder / f"{arguments[0]}-{time.monotonic_ns()}.log"
        self._arguments, self._env = arguments, os.environ | (env or {})
        self.process, self.quiet = None, False

    def start(self):
        with self._log.open("a") as log:
            command = [sys.executable, "-m", "feederwise", *map(str, self._arguments)]
            self.process = subprocess.Popen(
                command, stdout=log, stderr=log, env=self._env, preexec_fn=_heed_ctrl_c
            )

    def kill(self):
        self.process.kill()
        self.process.wait()

    @property
    def log(self):
        return self._log.read_text()

    async def exit_status(self):
        await until(lambda: self.process.poll() is not None)
        return self.process.returncode

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()
        if not self.quiet or "Traceback" in self.log:
            print(self.log)
        assert "Traceback" not in self.log


class Controller(Command):
    """`feederwise run`, on ports that stay the same across restarts."""

    def __init__(self, folder, values, env=None):
        ocpp, http, mqtt = (f"127.0.0.1:{free_port()}" for _ in range(3))
        self.values = values = {**values}
        values["ocpp"], values["http"] = values["ocpp"] | {"listen": ocpp}, values["http"] | {"listen": http}
        if "embedded" in values["mqtt"]:
            values["mqtt"] = values["mqtt"] | {"embedded": mqtt}
        self.site_file = write_site(folder, values)
        self.ocpp_url = f"ws{'s' if 'tls' in values['ocpp'] else ''}://{ocpp}/ocpp"
        self.http_url = f"http{'s' if 'tls' in values['http'] else ''}://{http}"
        self.headers = {}
        super().__init__(folder, "run", self.site_file, env=env)

    async def request(self, method, path, **more):
        async with httpx.AsyncClient(trust_env=False, verify=False, timeout=PATIENCE_S) as http:
            return await http.request(method, self.http_url + path, headers=self.headers, **more)

    async def ready(self):
        async def answers():
            assert self.process.poll() is None, self.log
            with contextlib.suppress(httpx.TransportError):
                return (await self.request("GET", "/readyz")).status_code == 200

        await until(answers)

    async def metrics(self):
        return parse_metrics((await self.request("GET", "/metrics")).text)

    async def sessions(self):
        return (await self.request("GET", "/api/sessions")).json()

    async def alerts(self):
        return {alert["kind"] for alert in (await self.request("GET", "/api/alerts")).json()}

    async def shows(self, key, condition):
        """Waits for a metric."""

        async def holds():
            value = (await self.metrics()).get(key)
            return value is not None and condition(value)

        await until(holds)

    @contextlib.asynccontextmanager
    async def fleet(self):
        """What `feederwise fleet` runs, in this process, so that its world can be seen and changed."""
        site = load_site(self.site_file)
        fleet = hungry_fleet(site, WallClock(), self.ocpp_url, site.mqtt.to_broker(), delay_s=0)
        async with fleet.connected(), background(fleet.follow_clock()):
            yield fleet
