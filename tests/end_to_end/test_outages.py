"""The controller, the broker and the disk fail as processes do, with leases of a few seconds."""

import asyncio
import datetime as dt
import json
import resource
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import pytest
from websockets.asyncio.client import connect

from tests.end_to_end.processes import QUICK, Controller, until
from tests.end_to_end.sites import delivered_kwh, layout, load, root_a
from tests.mosquitto import Mosquitto

OTHER_A = 25
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs /proc and prlimit")


def children(pid):
    return Path(f"/proc/{pid}/task/{pid}/children").read_text().split()


def alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def stored(folder, columns, table="sessions"):
    with closing(sqlite3.connect(folder / "site.db")) as store:
        return store.execute(f"SELECT {columns} FROM {table}").fetchall()


async def teach_the_meters_delay(controller, folder):
    """It is learned from the cars' steps. Without it, rises are held back for minutes after a restart."""
    for _ in range(5):
        await controller.request("PUT", "/api/site/cap", json={"max_kw": 30, "for_s": 600})
        await controller.shows(("bus_current_amperes", "main", "L1"), lambda current_a: current_a <= 45)
        await controller.request("DELETE", "/api/site/cap")
        await controller.shows(("bus_current_amperes", "main", "L1"), lambda current_a: current_a >= 55)
        if any(most_s < 15 for (most_s,) in stored(folder, "most_delay_s", "meters")):
            return
    pytest.fail("the meter's delay was never stored")


async def worst_case_holds(fleet):
    """Once the chargers have let go, other load goes to its declared most."""
    await until(lambda: max(root_a(fleet.world)) <= 63 - OTHER_A)
    fleet.world.set_load(load(OTHER_A, OTHER_A, OTHER_A))
    await fleet.step()
    assert max(root_a(fleet.world)) <= 63


@linux_only
async def test_kill_9_and_restart(tmp_path):
    with Controller(tmp_path, layout(other_a=OTHER_A, control=QUICK)) as controller:
        await controller.ready()
        async with controller.fleet() as fleet:
            world = fleet.world
            await until(lambda: min(root_a(world)) >= 55)
            await controller.shows(("sessions_active",), lambda count: count == 6)
            before = {session["charger"]: session["id"] for session in await controller.sessions()}
            departure = dt.datetime.now(dt.UTC).replace(microsecond=0) + dt.timedelta(hours=9)
            need = {"departure": departure.isoformat(), "need_kwh": 42, "priority": 3}
            await controller.request("PATCH", f"/api/sessions/{before['cp2']}", json=need)
            await teach_the_meters_delay(controller, tmp_path)
            (worker,) = children(controller.process.pid)

            controller.kill()
            await worst_case_holds(fleet)
            await until(lambda: all(charger.draw_a[0] >= 6 for charger in world.chargers.values()))
            assert max(root_a(world)) <= 63
            await until(lambda: not alive(worker))
            left_kwh = delivered_kwh(world, "cp4")
            world.unplug(world.present["cp4", 1])

            for station in fleet.stations.values():
                station.cut()
            controller.start()
            await controller.ready()
            sessions = {session["charger"]: session for session in await controller.sessions()}
            assert {name: session["id"] for name, session in sessions.items()} == before
            assert (sessions["cp2"]["need_kwh"], sessions["cp2"]["priority"]) == (42, 3)
            assert dt.datetime.fromisoformat(sessions["cp2"]["departure"]) == departure

            for station in fleet.stations.values():
                station.restore()
            world.set_load(load(0, 0, 0))
            await fleet.step()
            await until(lambda: min(root_a(world)) >= 55)
            assert world.judge.over_limit_s == 0

            true_kwh = {"cp4": left_kwh}
            for (name, _), stay in list(world.present.items()):
                world.unplug(stay)
                true_kwh[name] = world.visits[-1].delivered_kwh
            await fleet.step()
            await controller.shows(("sessions_active",), lambda count: count == 0)
            sessions = await controller.sessions()
    assert sorted(session["id"] for session in sessions) == sorted(before.values())
    assert {s["charger"]: s["energy_kwh"] for s in sessions} == pytest.approx(true_kwh, abs=0.003)


async def test_mosquitto_restarts(tmp_path):
    with (
        Mosquitto(tmp_path) as broker,
        Controller(tmp_path, layout(other_a=OTHER_A, mqtt={"url": broker.url}, control=QUICK)) as controller,
    ):
        await controller.ready()
        async with controller.fleet() as fleet:
            await until(lambda: min(root_a(fleet.world)) >= 55)
            broker.stop()
            await worst_case_holds(fleet)
            assert {"broker_down", "meter_stale"} <= await controller.alerts()

            fleet.world.set_load(load(0, 0, 0))
            await fleet.step()
            broker.start()
            await until(lambda: min(root_a(fleet.world)) >= 55)
            assert [session["active"] for session in await controller.sessions()] == [True] * 6
            assert fleet.world.judge.over_limit_s == 0


async def test_a_transaction_that_was_acknowledged_survives_kill_9(tmp_path):
    start = {
        "connectorId": 1,
        "idTag": "A",
        "meterStart": 7,
        "timestamp": dt.datetime.now(dt.UTC).isoformat(),
    }
    with Controller(tmp_path, layout(1)) as controller:
        await controller.ready()
        async with connect(f"{controller.ocpp_url}/cp1", subprotocols=["ocpp1.6"], proxy=None) as socket:
            await socket.send(json.dumps([2, "1", "StartTransaction", start]))
            answer = json.loads(await socket.recv())
            controller.kill()
    assert stored(tmp_path, "transaction_id") == [(str(answer[2]["transactionId"]),)]


@linux_only
async def test_a_full_disk_alerts_while_the_guard_goes_on(tmp_path):
    with Controller(tmp_path, layout(3, control=QUICK)) as controller:
        await controller.ready()
        pid, no_limit = controller.process.pid, resource.RLIM_INFINITY
        # The log shares the limit, and is far shorter than the store's write-ahead file must become.
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (4096, no_limit))
        async with controller.fleet() as fleet:
            await until(lambda: min(root_a(fleet.world)) >= 55)
            assert "store_failed" in await controller.alerts()
            fleet.world.set_load(load(30, 0, 0))
            fleet.world.unplug(fleet.world.present["cp3", 1])
            await fleet.step()
            await until(lambda: max(root_a(fleet.world)) <= 63)
            await controller.shows(("sessions_active",), lambda count: count == 2)
            assert len(await controller.sessions()) == 3
            assert await asyncio.to_thread(stored, tmp_path, "charger") == []

            resource.prlimit(pid, resource.RLIMIT_FSIZE, (no_limit, no_limit))
            await until(lambda: len(stored(tmp_path, "charger")) == 3)
            assert "store_failed" not in await controller.alerts()
