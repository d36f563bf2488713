"""The simulated back end on TLS, in a process of its own. It counts messages instead of keeping them."""

import asyncio
import contextlib
import json
import resource
import ssl
import sys
from asyncio.subprocess import PIPE
from collections import Counter

import trustme

from benchmarks.sim_backend import SimulatedBackend, register_wh
from ocpp_gateway.clock import WallClock


class Tally(Counter):
    def __init__(self):
        super().__init__(samples=0, disordered=0)
        self._last_wh = {}

    def append(self, heard):
        if heard.action == "MeterValues":
            wh = float(register_wh(heard.payload))
            self["samples"] += 1
            self["disordered"] += wh < self._last_wh.get(heard.charger, 0)
            self._last_wh[heard.charger] = wh


class BackendProcess:
    def __init__(self, process, url, ca):
        self._process, self.url, self.ca = process, url, str(ca)
        self.keys = {"url": url, "ca": self.ca, "password": "upstream", "offline": "any"}

    async def tell(self, order):
        """`away`, `back` or `count`. Each is answered with the counts."""
        self._process.stdin.write(f"{order}\n".encode())
        return json.loads(await self._process.stdout.readline())


@contextlib.asynccontextmanager
async def backend_process(folder):
    command = sys.executable, "-m", "benchmarks.lean_backend", folder / "backend-ca.pem"
    process = await asyncio.create_subprocess_exec(*command, stdin=PIPE, stdout=PIPE)
    try:
        yield BackendProcess(process, (await process.stdout.readline()).decode().strip(), command[-1])
    finally:
        process.kill()
        await process.wait()


async def main(ca):
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(ca)
    backend = await SimulatedBackend(WallClock()).start(ssl=context, backlog=1024)
    backend.received = Tally()
    print(backend.url("wss"), flush=True)
    while order := (await asyncio.to_thread(sys.stdin.readline)).strip():
        {"away": backend.go_away, "back": backend.come_back, "count": lambda: None}[order]()
        counts = {"links": len(backend.sockets), "faults": len(backend.faults), **backend.received}
        print(json.dumps(counts), flush=True)


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    asyncio.run(main(sys.argv[1]))
