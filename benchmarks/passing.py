"""How much longer a message takes through Feederwise than straight to its back end, beside a bare relay.

    python -m benchmarks.passing

One OCPP 1.6 charger sends a message every few milliseconds, by each way in turn. The back end is on TLS, in a
process of its own. The relay only copies frames between two WebSockets.
"""

import argparse
import asyncio
import contextlib
import ssl
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from websockets.asyncio.client import connect
from websockets.asyncio.server import serve
from websockets.exceptions import ConnectionClosed

from benchmarks.lean_backend import backend_process
from benchmarks.lean_charger import LeanCharger
from tests.end_to_end.processes import Controller, until
from tests.end_to_end.sites import layout
from tests.mosquitto import free_port

TARGET_MS, PAUSE_S, SAMPLES_IN_A_SESSION = 2.0, 0.004, 20


async def relay(port, url, ca):
    async def copy(source, sink):
        with contextlib.suppress(ConnectionClosed):
            async for frame in source:
                await sink.send(frame)

    async def handle(charger):
        options = {"subprotocols": ["ocpp1.6"], "compression": None, "proxy": None}
        async with connect(f"{url}/relayed", ssl=ssl.create_default_context(cafile=ca), **options) as backend:
            await asyncio.gather(copy(charger, backend), copy(backend, charger))

    async with serve(handle, "127.0.0.1", int(port), subprotocols=["ocpp1.6"], compression=None) as server:
        print("ready", flush=True)
        await server.serve_forever()


async def timed_ms(work):
    await asyncio.sleep(PAUSE_S)
    began = time.perf_counter()
    await work
    return 1000 * (time.perf_counter() - began)


async def measure(folder, count):
    async with backend_process(folder) as backend:
        values, port = layout(1, meters=[]), free_port()
        values["ocpp"]["backend"] = backend.keys
        command = sys.executable, "-m", "benchmarks.passing", "--relay", str(port), backend.url, backend.ca
        bare = await asyncio.create_subprocess_exec(*command, stdout=asyncio.subprocess.PIPE)
        with Controller(folder, values) as run, contextlib.ExitStack() as stack:
            stack.callback(bare.kill)
            await run.ready()
            await bare.stdout.readline()
            chargers = [
                LeanCharger(f"{backend.url}/direct", ssl=ssl.create_default_context(cafile=backend.ca)),
                LeanCharger(f"ws://127.0.0.1:{port}"),
                LeanCharger(f"{run.ocpp_url}/cp1"),
            ]
            for charger in chargers:
                await charger.connect()
                await charger.start()
            await until(lambda: chargers[2].current_a)
            samples_ms, swaps_ms = [], []
            for i in range(1, count + 1):
                samples_ms.append([await timed_ms(charger.report()) for charger in chargers])
                if not i % SAMPLES_IN_A_SESSION:
                    swaps_ms.append([await timed_ms(charger.swap_car()) / 2 for charger in chargers])
            assert (await backend.tell("count"))["samples"] == sum(each.reported for each in chargers)
            run.quiet = True
        await bare.wait()
    return np.array(samples_ms), np.array(swaps_ms)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--messages", type=int, default=3000)
    parser.add_argument("--relay", nargs=3, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.relay:
        return asyncio.run(relay(*options.relay))
    with tempfile.TemporaryDirectory() as folder:
        samples_ms, swaps_ms = asyncio.run(measure(Path(folder), options.messages))
    for name, times_ms in (("A sample", samples_ms), ("A start or a stop", swaps_ms)):
        direct_ms, *others_ms = np.median(times_ms, axis=0)
        print(f"{name}, {len(times_ms)} times: {direct_ms:.2f} ms straight to the back end and back")
        for way, median_ms, p99_ms in zip(
            ("a bare relay", "Feederwise"), others_ms, np.percentile(times_ms, 99, axis=0)[1:], strict=True
        ):
            print(
                f"  {way} adds {median_ms - direct_ms:.2f} ms at the median, and takes {p99_ms:.2f} ms at p99"
            )
    direct_ms, _, ours_ms = np.median(np.vstack([samples_ms, swaps_ms, swaps_ms]), axis=0)
    print(f"All messages: Feederwise adds {ours_ms - direct_ms:.2f} ms at the median (target {TARGET_MS:g})")
    return bool(ours_ms - direct_ms > TARGET_MS)


if __name__ == "__main__":
    sys.exit(main())
