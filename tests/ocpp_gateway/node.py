"""The scripts in `ocpp_rpc`, as processes."""

import asyncio
import contextlib
import json
import os
import shutil
from asyncio.subprocess import PIPE
from pathlib import Path

import pytest

from controller.service.jobs import background

SCRIPTS = Path(__file__).parent / "ocpp_rpc"

needs_node = pytest.mark.skipif(
    not (shutil.which("node") and (SCRIPTS / "node_modules").is_dir()),
    reason="needs node, and `npm ci` in tests/ocpp_gateway/ocpp_rpc",
)


class Script:
    def __init__(self, process, on_line):
        self._process, self._on_line = process, on_line
        self.lines, self.first_line = [], asyncio.Event()

    def tell(self, line):
        self._process.stdin.write(f"{line}\n".encode())

    def said(self, key):
        assert [line for line in self.lines if "invalid" in line] == [], self.lines[-1]
        return [line[key] for line in self.lines if key in line]

    def params(self, key, *actions):
        """Of the calls that it has received, or the results of its own."""
        self.said(key)
        return [line["params"] for line in self.lines if line.get(key) in actions]

    async def listen(self):
        async for text in self._process.stdout:
            self.lines.append(line := json.loads(text))
            self.first_line.set()
            self._on_line(line)


@contextlib.asynccontextmanager
async def script(name, *arguments, env=None, on_line=lambda line: None):
    """Leaving ends its input, and it must then finish with no fault found."""
    process = await asyncio.create_subprocess_exec(
        "node", SCRIPTS / name, *map(str, arguments), stdin=PIPE, stdout=PIPE, env=os.environ | (env or {})
    )
    running = Script(process, on_line)
    try:
        async with background(running.listen()) as listening:
            yield running
            process.stdin.close()
            await listening
        assert (await process.wait(), running.lines[-1]) == (0, {"done": True})
    finally:
        if process.returncode is None:
            process.kill()
            await process.wait()
