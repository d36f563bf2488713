"""`feederwise run` as an operator meets it: a process, with a broker and chargers around it."""

import json
import signal

import aiomqtt
import pytest
from websockets.asyncio.client import connect
from websockets.exceptions import InvalidStatus

from tests.end_to_end.processes import QUICK, Command, Controller, until
from tests.end_to_end.sites import layout, load, root_a, write_site
from tests.mosquitto import Mosquitto, free_port


async def test_six_chargers_fill_the_fuse_and_yield_to_other_load(tmp_path):
    with (
        Mosquitto(tmp_path) as broker,
        Controller(tmp_path, layout(mqtt={"url": broker.url})) as controller,
    ):
        await controller.ready()
        async with controller.fleet() as fleet:
            world = fleet.world
            await until(lambda: min(root_a(world)) >= 55)
            assert {station.version for station in fleet.stations.values()} == {"1.6", "2.0.1", "2.1"}
            assert world.judge.over_limit_s == 0

            world.set_load(load(0, 30, 0))
            await fleet.step()
            assert root_a(world)[1] > 63
            await until(lambda: 55 <= root_a(world)[1] <= 63)


async def test_fleet_and_meters_run_beside_the_controller_and_all_stop_on_a_signal(tmp_path):
    with Controller(tmp_path, layout(3)) as controller:
        await controller.ready()
        with (
            Command(tmp_path, "fleet", controller.site_file, "--ocpp", controller.ocpp_url) as fleet,
            Command(tmp_path, "meters", controller.site_file) as meters,
        ):
            await controller.shows(("bus_current_amperes", "main", "L1"), lambda a: a >= 55)
            await until(lambda: "grid: A +6" in meters.log)
            stops = ((controller, signal.SIGTERM), (fleet, signal.SIGINT), (meters, signal.SIGINT))
            for command, number in stops:
                command.process.send_signal(number)
                assert await command.exit_status() == 0
    assert not (tmp_path / "site.db-wal").exists(), "the store was not closed"


async def test_the_logged_line_admits_an_unknown_charger(tmp_path):
    with Controller(tmp_path, layout(1)) as controller:
        await controller.ready()
        url = f"{controller.ocpp_url}/Hof%20%231:%C3%BC%F0%9F%94%8C"
        with pytest.raises(InvalidStatus, match="404"):
            await connect(url, subprotocols=["ocpp1.6"], proxy=None)
        line = controller.log.partition("under chargers: ")[2].splitlines()[0]
        controller.process.send_signal(signal.SIGINT)
        assert await controller.exit_status() == 0

        others = [f"{key}: {json.dumps(v)}" for key, v in controller.values.items() if key != "chargers"]
        controller.site_file.write_text("\n".join([*others, "chargers:", f"  {line}"]))
        controller.start()
        await controller.ready()
        async with connect(url, subprotocols=["ocpp1.6"], proxy=None):
            await controller.shows(("charger_connected", "Hof #1:ü🔌"), bool)


async def test_a_broker_that_is_down_is_named_once_and_retried(tmp_path):
    broker = Mosquitto(tmp_path)
    with Controller(tmp_path, layout(1, mqtt={"url": broker.url}, control=QUICK)) as controller:
        await controller.ready()
        await controller.shows(("alerts", "broker_down"), bool)
        with broker:
            await controller.shows(("mqtt_connected",), bool)
            assert controller.log.count(f"{broker.url} cannot be reached") == 1
            assert "broker_down" not in await controller.alerts()


async def test_a_second_controller_on_the_store_is_refused(tmp_path):
    with Controller(tmp_path, layout(1)) as first:
        await first.ready()
        with Command(tmp_path, "run", first.site_file) as second:
            assert await second.exit_status() == 2
        assert "site.db: another controller is using this store" in second.log
        await first.ready()


async def test_meters_runs_without_a_controller(tmp_path):
    port = free_port()
    site_file = write_site(tmp_path, layout(1, mqtt={"embedded": f"127.0.0.1:{port}"}))
    with Command(tmp_path, "meters", site_file) as meters:
        await until(lambda: "connected to the MQTT broker" in meters.log)
        async with aiomqtt.Client("127.0.0.1", port) as client:
            await client.publish("site/grid", '{"current_a": [1.5, -2, 3], "voltage_v": [230, 231, 229]}')
        await until(lambda: "grid: A +1.50 -2.00 +3.00   V 230.0 231.0 229.0" in meters.log)
