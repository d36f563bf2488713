"""npm's ocpp-rpc in strict mode against `feederwise run`."""

import asyncio
import contextlib
import json

import aiomqtt

from controller.service.service import background
from controller.site.loader import load_site
from tests.end_to_end.processes import Controller, until
from tests.end_to_end.sites import VERSIONS, VOLTS, charger, layout
from tests.ocpp_gateway.node import needs_node, script
from tests.ocpp_gateway.rig import flatten_profile

pytestmark = needs_node


@contextlib.asynccontextmanager
async def strict_charger(url, name, version):
    """Yields the first period of each transaction profile, as they come. Leaving ends the session."""
    periods = []

    def note(line):
        if line.get("call") == "SetChargingProfile" and "TxProfile" in json.dumps(line):
            periods.append(flatten_profile(line["params"])["periods"][0])

    async with script("client.js", url, name, version, on_line=note):
        yield periods


async def test_each_version_gets_its_share_and_completes_a_session(tmp_path):
    values = layout(3, meters=[], max_a=63, other_a=0)
    for config in values["chargers"]:
        config["max_a"] = 16
    with Controller(tmp_path, values) as controller:
        await controller.ready()
        async with contextlib.AsyncExitStack() as stack:
            told = [
                await stack.enter_async_context(strict_charger(controller.ocpp_url, f"cp{i}", version))
                for i, version in enumerate(VERSIONS, 1)
            ]
            await until(lambda: all(periods and periods[-1]["limit"] == 16 for periods in told))

            async def counted():
                return all(session["energy_kwh"] > 0 for session in await controller.sessions())

            await until(counted)
        sessions = await controller.sessions()
        assert sorted((s["charger"], s["active"]) for s in sessions) == [(f"cp{i}", False) for i in (1, 2, 3)]
        assert not [key for key in await controller.metrics() if key[0] == "ocpp_violations_total"]


async def test_on_2_1_a_car_props_up_the_fuse_and_the_voltage(tmp_path):
    values = layout([charger("cp1", discharge_kw=11, reactive_kvar=6, v2g=True)], control={"response_s": 2})
    values["grid"]["buses"][0] |= {"r_ohm": 0.1, "x_ohm": 0.2}
    other_a, voltage_v = 0, VOLTS

    async def meter(periods):
        broker = load_site(controller.site_file).mqtt.to_broker()
        async with aiomqtt.Client(broker.host, broker.port) as client:
            for tick in range(10**6):
                period = periods[-1] if periods else {"limit": 0}
                car_a = period["setpoint"] / 690 if "setpoint" in period else period["limit"]
                reading = {"current_a": [other_a + car_a + tick % 2 / 100] * 3, "voltage_v": [voltage_v] * 3}
                await client.publish("site/grid", json.dumps(reading))
                await asyncio.sleep(0.5)

    with Controller(tmp_path, values) as controller:
        await controller.ready()
        async with strict_charger(controller.ocpp_url, "cp1", "2.1") as periods, background(meter(periods)):
            await until(lambda: periods and periods[-1]["limit"] > 0)
            await controller.shows(("charger_current_amperes", "cp1", "1", "L1"), lambda a: a > 0)
            other_a = 70
            await until(lambda: periods[-1].get("setpoint", 0) <= -(70 - 63) * 690)
            assert periods[-1]["operationMode"] == "CentralSetpoint"
            other_a, voltage_v = 50, 0.89 * VOLTS
            await until(lambda: periods[-1].get("setpointReactive", 0) < 0)
