import math
from pathlib import Path

import pytest

from sim_chargers.devices.car import CarSpec
from sim_chargers.devices.quirks import QUIRKS

HUNGRY = CarSpec("car", math.inf, delay_s=0)
TRANSACTION = ("StartTransaction", "MeterValues", "StopTransaction", "TransactionEvent")


async def read_setting(world, key, component, variable):
    if world.version == "1.6":
        reply = await world.call("GetConfiguration", {"key": [key]})
        return reply and reply.get("configurationKey", [{}])[0].get("value")
    data = {"component": {"name": component}, "variable": {"name": variable}}
    reply = await world.call("GetVariables", {"getVariableData": [data]})
    return reply and reply["getVariableResult"][0].get("attributeValue")


@pytest.mark.parametrize(
    ("quirk", "on_16", "on_2", "taken"),
    [
        (None, "Current,Power", "A,W", ["A", "W"]),
        ("amps-only", "Current", "A", ["A"]),
        ("unit-key-missing", None, None, ["A"]),
        ("watts-only", "power", "w", ["W"]),
    ],
)
async def test_units(world, version, quirk, on_16, on_2, taken):
    await world.start(version, quirk)
    await world.plug(HUNGRY)
    told = await read_setting(
        world, "ChargingScheduleAllowedChargingRateUnit", "SmartChargingCtrlr", "RateUnit"
    )
    assert told == (on_16 if version == "1.6" else on_2)
    assert [unit for unit in "AW" if await world.limit((0, 10), unit=unit) == "Accepted"] == taken


@pytest.mark.parametrize(
    ("quirk", "refused", "answers", "taken"),
    [
        ("default-profile-only", {}, ("NotSupported", "Rejected"), {"purpose": "TxDefaultProfile"}),
        ("tx-profile-unanswered", {}, (None,), {"purpose": "TxDefaultProfile"}),
        ("stack-level-zero-only", {"level": 3}, ("Rejected",), {}),
        ("relative-refused", {"kind": "Relative"}, ("PropertyConstraintViolation",), {}),
        ("clock-behind", {}, ("Accepted",), {"startSchedule": "2026-01-05T11:59:15Z"}),
        ("local-time-as-utc", {"duration": 180}, ("Accepted",), {"startSchedule": "2026-01-05T14:00:00Z"}),
    ],
)
async def test_a_profile_fails_in_one_form_and_works_in_another(
    world, version, quirk, refused, answers, taken
):
    await world.start(version, quirk)
    await world.plug(HUNGRY)
    assert await world.limit((0, 10), **refused) in answers
    assert world.charger.draw_a[0] == 32
    await world.limit((0, 10), **taken)
    assert world.charger.draw_a[0] == 10


def described(sample):
    measure = sample.get("unitOfMeasure", sample)
    unit = ("k" if measure.get("multiplier") == 3 else "") + measure.get("unit", "")
    return float(sample["value"]), unit, sample.get("phase")


@pytest.mark.parametrize(
    ("quirk", "measurand", "expected"),
    [
        ("unitless-power", "Power", [(6900, "", None)]),
        ("kilowatts", "Power", [(6.9, "kW", None)]),
        ("kilowatts", "Energy", [(0.115, "kWh", None)]),
        ("kwh-labelled-wh", "Energy", [(0.115, "Wh", None)]),
        ("phase-power-only", "Power", [(2300, "W", f"L{n}-N") for n in "123"]),
        ("current-tagged-l1-n", "Current", [(10, "A", f"L{n}-N") for n in "123"]),
        ("current-tagged-n", "Current", [(10, "A", "N")]),
        ("l1-current-only", "Current", [(10, "A", "L1")]),
        ("epoch-timestamps", "Power", [(0, "W", None)]),
        ("old-samples", "Energy", [(0, "Wh", None)]),
    ],
)
async def test_the_last_sample_of_the_first_minute(world, version, quirk, measurand, expected):
    await world.start(version, quirk, max_a=10)
    await world.plug(HUNGRY)
    await world.wait(60)
    (value,) = world.sent(*TRANSACTION)[-1]["meterValue"]
    assert [described(s) for s in value["sampledValue"] if s["measurand"].startswith(measurand)] == expected
    dated = {"epoch-timestamps": "1970-01-01T00:03", "old-samples": "2026-01-05T12:00"}
    assert value["timestamp"].startswith(dated.get(quirk, "2026-01-05T12:01"))
    assert not world.invalid


@pytest.mark.parametrize("quirk", ["wrong-shapes", "values-outside-enums"])
async def test_samples_that_break_the_schema(world, version, quirk):
    await world.start(version, quirk)
    await world.plug(HUNGRY)
    assert ("MeterValues" if version == "1.6" else "TransactionEvent") in world.invalid


@pytest.mark.parametrize(
    ("quirk", "starts", "stopped_ids"),
    [("duplicate-start", 2, None), ("overlapping-start", 1, []), ("stop-unknown-id", 1, ["-1"])],
)
async def test_starts_and_stops(world, version, quirk, starts, stopped_ids):
    await world.start(version, quirk)
    await world.plug(HUNGRY)
    own_id = str(world.transaction_id())
    await world.unplug()
    events = world.sent("TransactionEvent")
    started = world.sent("StartTransaction") + [e for e in events if e["eventType"] == "Started"]
    stopped = world.sent("StopTransaction") + [
        e["transactionInfo"] for e in events if e["eventType"] == "Ended"
    ]
    assert started == [started[0]] * starts
    assert [str(stop["transactionId"]) for stop in stopped] == (
        [own_id] if stopped_ids is None else stopped_ids
    )


async def test_no_boot(world, version):
    await world.start(version, "no-boot")
    assert world.calls[0][0] == "StatusNotification"


async def test_an_early_call_reboots(world, version):
    early = [2, "s1", "TriggerMessage", {"requestedMessage": "Heartbeat"}]
    world.script["BootNotification"] = [
        lambda i, usual: [early, [3, i, usual]],
        lambda i, usual: [[3, i, usual], early],
    ]
    await world.start(version, "early-call-reboots")
    await world.wait(60)
    assert (len(world.sent("BootNotification")), len(world.sent("Heartbeat"))) == (2, 1)


async def test_probing_reboots(world, version):
    await world.start(version, "probe-reboots")
    assert await read_setting(world, "HeartbeatInterval", "OCPPCommCtrlr", "HeartbeatInterval") == "120"
    assert (
        await read_setting(world, "MeterValuesSampledData", "SampledDataCtrlr", "TxUpdatedMeasurands") is None
    )
    await world.wait(10)
    assert len(world.sent("BootNotification")) == 2


async def test_no_subprotocol(world):
    await world.start("1.6", "no-subprotocol")
    assert "Sec-WebSocket-Protocol" not in world.sockets[0].request.headers


async def test_the_version_changes(world, version):
    await world.start(version, "version-changes")
    await world.plug(HUNGRY)
    world.station.cut()
    await world.wait(70)
    world.station.restore()
    await world.settle()
    assert world.version != version
    assert await world.limit((0, 10)) == "Accepted"
    assert (len(world.sent("BootNotification")), world.invalid) == (2, [])


@pytest.mark.parametrize(("quirk", "ponged"), [(None, True), ("no-pong", False)])
async def test_pings(world, quirk, ponged):
    await world.start("1.6", quirk)
    pong = await world.sockets[0].ping()
    await world.call("GetConfiguration", {})  # frames keep their order, so a pong would have come first
    assert pong.done() == ponged
    pong.cancel()


async def test_deaf(world, version):
    await world.start(version, "deaf")
    assert await world.limit((0, 10), purpose="TxDefaultProfile") is None
    await world.wait(120)
    assert world.calls[-1][0] == "Heartbeat"


async def test_the_lost_socket_closes_only_after_the_second_is_open(world):
    await world.start("1.6", "second-socket")
    world.station.cut()
    await world.wait(60)
    assert world.sockets[0].close_code is None
    world.station.restore()
    await world.settle()
    assert [socket.close_code for socket in world.sockets] == [1000, None]


async def test_the_link_fails_once_at_a_high_limit(world, version):
    await world.start(version, "link-lost-at-high-limit")
    await world.plug(HUNGRY)
    assert (await world.limit((0, 15)), world.station.connected) == ("Accepted", True)
    assert (await world.limit((0, 32)), world.station.connected) == ("Accepted", False)
    await world.wait(600)
    assert (await world.limit((0, 32)), world.station.connected) == ("Accepted", True)


def test_every_quirk_is_documented():
    page = (Path(__file__).parents[3] / "docs/simulated-chargers.md").read_text()
    assert [name for name, text in QUIRKS.items() if f"| `{name}` | {text} |" not in page] == []
