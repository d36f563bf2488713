"""What a new user does: install, watch the demo, and follow the README to a charging car."""

import asyncio
import re
import shlex
import signal
import subprocess
import sys
import zipfile
from pathlib import Path

import httpx

from tests.end_to_end.processes import Command, until
from tests.mosquitto import free_port

ROOT = Path(__file__).parents[2]
PACKAGES = ("feederwise", "controller", "ocpp_gateway", "sim_chargers", "solver")


def test_the_wheel_holds_the_pages_and_every_data_file(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True
    )
    with zipfile.ZipFile(*tmp_path.glob("*.whl")) as wheel:
        shipped = set(wheel.namelist())
    files = (path for name in PACKAGES for path in (ROOT / name).rglob("*") if path.is_file())
    wanted = {path.relative_to(ROOT).as_posix() for path in files if "__pycache__" not in path.parts}
    assert {"controller/web/static/operator.html", "sim_chargers/scenarios/street.yaml"} <= wanted <= shipped


async def a_car_charges(url):
    async with httpx.AsyncClient(trust_env=False, timeout=90) as http:
        assert "operator.js" in (await http.get(url)).text
        return (await http.get(f"{url}api/connectors?activity=charging")).json()["total"]


async def test_the_demo_prints_an_address_that_shows_it(tmp_path):
    with Command(tmp_path, "demo", "--hours", 1, "--minutes", 1) as demo:
        url = (await until(lambda: re.search(r"http://\S+", demo.log)))[0]
        await until(lambda: a_car_charges(url))
        demo.process.send_signal(signal.SIGINT)
        assert await demo.exit_status() == 130


async def test_the_readme_leads_to_a_charging_car(tmp_path, monkeypatch):
    """Its commands as written, but on free ports."""
    lines = re.findall(r"^(?:\.venv/bin/)?feederwise (.*)", (ROOT / "README.md").read_text(), re.MULTILINE)
    commands = {line.split()[0]: shlex.split(line, comments=True) for line in lines}
    monkeypatch.chdir(tmp_path)
    for name in ("init", "check"):
        command = [sys.executable, "-m", "feederwise", *commands[name]]
        await asyncio.to_thread(subprocess.run, command, input=b"\n" * 50, check=True)
    ports = {usual: str(free_port()) for usual in ("9000", "8080", "1883")}

    def moved(text):
        return re.sub("|".join(ports), lambda usual: ports[usual[0]], text)

    written = (tmp_path / "site.yaml").read_text()
    assert all(re.search(rf"^[^#\n]*:{usual}", written, re.MULTILINE) for usual in ports)
    (tmp_path / "site.yaml").write_text(moved(written))
    with Command(tmp_path, *commands["run"]) as run:
        url = (await until(lambda: re.search(r"page is at (\S+)", run.log)))[1]
        with Command(tmp_path, *map(moved, commands["fleet"])):
            await until(lambda: a_car_charges(url))
