"""Whose a charger's settings are."""

import pytest

from tests.ocpp_gateway.backend.rig import sample

VARIABLES = {
    "interval": ("SampledDataCtrlr", "TxUpdatedInterval"),
    "list": ("SampledDataCtrlr", "TxUpdatedMeasurands"),
}
KEYS = {"interval": "MeterValueSampleInterval", "list": "MeterValuesSampledData"}


def variable(component, name):
    return {"component": {"name": component}, "variable": {"name": name}}


async def change(rig, peer, setting, value):
    if peer.v16:
        return (await rig.request("ChangeConfiguration", {"key": KEYS[setting], "value": value}, "1.6"))[
            "status"
        ]
    entry = variable(*VARIABLES[setting]) | {"attributeValue": value}
    answer = await rig.request("SetVariables", {"setVariableData": [entry]}, peer.version)
    return answer["setVariableResult"][0]["attributeStatus"]


def held(peer, setting):
    return peer.settings[KEYS[setting] if peer.v16 else VARIABLES[setting][1]]


async def test_the_charger_gets_the_shorter_interval_and_the_union_also_after_a_boot(rig, version):
    peer = await rig.begin(version)
    assert await change(rig, peer, "interval", "300") == "Accepted"
    assert held(peer, "interval") == "10"
    assert await change(rig, peer, "interval", "soon") == "Rejected"
    assert await change(rig, peer, "interval", "5") == "Accepted"
    assert await change(rig, peer, "list", "Temperature") == "Accepted"
    peer = await rig.boot(await rig.kill(version))
    assert held(peer, "interval") == "5"
    assert {"Temperature", "Current.Import"} <= set(held(peer, "list").split(","))


async def test_the_back_end_reads_what_it_asked_for_and_never_our_password(rig):
    peer = await rig.begin()
    await change(rig, peer, "interval", "300")
    values = {KEYS["interval"]: "10", "AuthorizationKey": "ours", "Other": "1"}
    keys = [{"key": key, "readonly": False, "value": value} for key, value in values.items()]
    peer.answer("GetConfiguration", {"configurationKey": keys})
    answer = await rig.request("GetConfiguration", {}, "1.6")
    assert [each.get("value") for each in answer["configurationKey"]] == ["300", None, "1"]


async def test_on_2x_too(rig):
    peer = await rig.begin("2.0.1")
    await change(rig, peer, "interval", "300")
    asked = [variable(*VARIABLES["interval"]), variable("SecurityCtrlr", "BasicAuthPassword")]
    results = [each | {"attributeStatus": "Accepted", "attributeValue": "10"} for each in asked]
    peer.answer("GetVariables", {"getVariableResult": results})
    answer = await rig.request("GetVariables", {"getVariableData": asked}, "2.0.1")
    assert [each.get("attributeValue") for each in answer["getVariableResult"]] == ["300", None]


async def test_on_1_6_it_gets_samples_as_often_as_it_asked_and_every_signed_one(rig):
    peer = await rig.begin()
    await change(rig, peer, "interval", "60")
    transaction = await peer.start()
    for step in range(18):
        await sample(peer, transaction, step, signed=step == 3)
        await rig.wait(10)
    values = [
        each["meterValue"][0]["sampledValue"][0]["value"][:4] for each in rig.backend.calls("MeterValues")
    ]
    assert values == ["0", "OCMF", "6", "12"]


@pytest.mark.parametrize(
    ("key", "value", "passes"),
    [
        ("AuthorizationKey", "00", False),
        ("securityprofile", "2", False),
        ("Cst_BackendUrl", "billing.example.org", False),
        ("CentralSystemURL", "x", False),
        ("ChargeBoxId", "x", False),
        ("Anything", "WSS://billing.example.org", False),
        ("LocalPreAuthorize", "true", True),
        ("WebSocketPingInterval", "30", True),
        ("ClockAlignedDataInterval", "900", True),
    ],
)
async def test_no_key_takes_the_charger_away(rig, key, value, passes):
    peer = await rig.begin()
    answer = await rig.request("ChangeConfiguration", {"key": key, "value": value}, "1.6")
    assert (answer["status"] == "Accepted", key in peer.settings) == (passes, passes)


async def test_no_variable_takes_the_charger_away_and_the_others_in_the_call_are_set(rig):
    peer = await rig.begin("2.0.1")
    names = [
        ("SecurityCtrlr", "BasicAuthPassword"),
        ("OCPPCommCtrlr", "NetworkConfigurationPriority"),
        ("SmartChargingCtrlr", "Enabled"),
        ("AuthCtrlr", "LocalPreAuthorize"),
    ]
    entries = [variable(*each) | {"attributeValue": "false"} for each in names]
    answer = await rig.request("SetVariables", {"setVariableData": entries}, "2.0.1")
    assert [each["attributeStatus"] for each in answer["setVariableResult"]] == ["Rejected"] * 3 + [
        "Accepted"
    ]
    assert (await rig.request("SetNetworkProfile", {}, "2.0.1"))["status"] == "Rejected"
    assert peer.settings.keys() & {name for _, name in names} == {"LocalPreAuthorize"}


async def test_what_is_ours_gets_past_in_no_disguise(rig):
    peer = await rig.begin()
    before = len(peer.received)
    for action in ("setChargingProfile", "ClearChargingProfile-Signed", "SetVariables"):
        assert await rig.request(action, {}) == "NotImplemented"
    assert await rig.request("DataTransfer", {"vendorId": "org.feederwise"}) == {"status": "Rejected"}
    assert len(peer.received) == before
