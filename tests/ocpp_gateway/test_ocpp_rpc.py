"""A whole session with npm's ocpp-rpc in strict mode, a client that shares no code with the gateway."""

import time

from ocpp_gateway.clock import ManualClock
from ocpp_gateway.commands import AllowDischarge, ClearLimit, RemoteStart, RemoteStop, RequestReading
from ocpp_gateway.events import Needs, Reading, Ready, Started, Stopped, Violation
from tests.ocpp_gateway.node import needs_node, script
from tests.ocpp_gateway.rig import flatten_profile, until

pytestmark = needs_node


async def test_a_session_with_limits_discharge_and_reactive_power(rig, version):
    rig.clock = ManualClock(time.time())
    await rig.start(negative_limit=True, reactive_data_transfer=True)
    url = rig.url().removesuffix("/cp1")
    async with script("client.js", url, "cp1", version) as node:
        await node.first_line.wait()
        await until(lambda: rig.of(Ready) and rig.of(Started))
        tx = rig.of(Started)[0].transaction_id
        rig.gateway.send(AllowDischarge("cp1", 1, tx, True))
        for command in (rig.default(), rig.lease(tx, 16.3), rig.lease(tx, -10, reactive_var=1500)):
            assert await rig.outcome(command) == "accepted"
        rig.gateway.send(RequestReading("cp1", 1))
        await until(lambda: any(reading.power_w == -6900 for reading in rig.of(Reading)))
        last = (ClearLimit("cp1", 50, 1), RemoteStart("cp1", 51, 1, "TAG"), RemoteStop("cp1", 52, tx))
        assert [await rig.outcome(command) for command in last] == ["accepted", "rejected", "accepted"]

    lines = node.lines
    profiles = [flatten_profile(line["params"]) for line in lines if line.get("call") == "SetChargingProfile"]
    default, charge, discharge = (profile["periods"][0] for profile in profiles)
    assert (default["limit"], charge["limit"]) == (0, 16.3)
    if version == "2.1":
        assert (discharge["setpoint"], discharge["setpointReactive"]) == (-6900, 1500)
        assert any(line.get("call") == "NotifyAllowedEnergyTransfer" for line in lines)
    else:
        assert discharge["limit"] == -10
        assert any(line.get("call") == "DataTransfer" for line in lines)
    assert [event.transaction_id for event in rig.of(Stopped)] == [tx]
    assert [needs.energy_kwh for needs in rig.of(Needs)] == ([] if version == "1.6" else [10])
    assert rig.of(Violation) == []
