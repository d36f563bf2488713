"""What chargers report, from boot to stop."""

import asyncio

import pytest

from ocpp_gateway.charger import MAPPINGS
from ocpp_gateway.events import (
    Booted,
    Connected,
    Identified,
    Needs,
    Reading,
    Ready,
    Started,
    Status,
    Stopped,
    Violation,
)
from tests.ocpp_gateway.rig import T0, iso, until

POWER = [{"measurand": "Power.Active.Import", "value": 7000, "unit": "W"}]
v2 = pytest.mark.parametrize("version", ["2.0.1", "2.1"])


async def test_a_session_gives_the_same_events_on_every_version(rig, version):
    peer = await rig.connect(version)
    assert await peer.boot() == {"status": "Accepted", "interval": 60, "currentTime": iso(T0)}
    await rig.settle()
    await peer.status("Preparing" if peer.v16 else "Occupied")
    tx = await peer.start(wh=100)
    rig.advance(10)
    await peer.meter(POWER, tx)
    await peer.stop(tx, wh=900)
    assert [e for e in rig.events if not isinstance(e, Reading) or e.power_w] == [
        Connected("cp1", version),
        Booted("cp1", "Acme", "Box"),
        Ready("cp1", "A", version == "2.1", version == "2.1"),
        Status("cp1", 1, "occupied"),
        Started("cp1", 1, tx, T0, "TAG", 100),
        Reading("cp1", 1, tx, T0 + 10, power_w=7000),
        Stopped("cp1", 1, tx, T0 + 10, 900, reason="Local"),
    ]


async def test_only_listed_tags_are_accepted_whatever_their_case(rig, version):
    await rig.start(settings={"id_tags": frozenset({"AbC"})})
    peer = await rig.ready(version)
    statuses = []
    for tag in ("aBc", "other"):
        payload = {"idTag": tag} if peer.v16 else {"idToken": {"idToken": tag, "type": "ISO14443"}}
        for reply in (await peer.call("Authorize", payload), await peer.call(*peer.start_message(tag=tag))):
            statuses.append(reply["idTagInfo" if peer.v16 else "idTokenInfo"]["status"])
    assert statuses == ["Accepted", "Accepted", "Invalid", "Invalid"]


async def test_a_start_gets_the_same_id_after_our_restart(rig):
    first = await (await rig.ready("1.6")).start()
    await rig.start()
    peer = await rig.connect("1.6")
    assert await peer.start() == first
    assert 0 < int(first) < 2**31
    assert await peer.start(wh=101) != first


async def test_a_start_is_acknowledged_only_once_stored_while_answers_are_still_read(rig, version):
    await rig.start(connectors=2)
    peer = await rig.ready(version)
    other = await peer.start(connector=2)
    stored = asyncio.get_running_loop().create_future()
    rig.react = lambda event: stored if isinstance(event, Started) else None
    acknowledged = await peer.begin(*peer.start_message())
    later = await peer.begin("Heartbeat", {})
    await until(lambda: len(rig.of(Started)) == 2)

    tx = rig.of(Started)[-1].transaction_id
    rig.gateway.send(rig.lease(tx, 10))
    rig.gateway.send(rig.lease(other, 8, connector=2))
    await until(lambda: any(getattr(event, "outcome", None) == "accepted" for event in rig.events))
    assert [profile["transaction"] for profile in peer.offered] == [other]
    assert (acknowledged.done(), later.done(), rig.gateway.idle) == (False, False, False)

    stored.set_result(None)
    await later
    await rig.settle()
    assert acknowledged.result()[0] == 3
    assert [profile["transaction"] for profile in peer.offered] == [other, tx]


async def test_a_start_that_cannot_be_stored_gets_an_error_and_can_be_repeated(rig, version, caplog):
    async def full_disk():
        raise OSError("No space left on device")

    peer = await rig.ready(version)
    rig.react = lambda event: full_disk() if isinstance(event, Started) else None
    assert (await peer.exchange(*peer.start_message()))[2] == "InternalError"
    assert "No space left" in caplog.text
    caplog.clear()
    rig.react = lambda event: None
    await peer.start()
    first, second = rig.of(Started)
    assert first == second


@v2
async def test_a_start_waits_for_the_event_that_names_its_evse(rig, version):
    await rig.start(connectors=2)
    peer = await rig.ready(version)
    await peer.call(*peer.event("Started", "t", idToken={"idToken": "TAG", "type": "ISO14443"}))
    assert rig.of(Started) == []
    rig.advance(20)
    await peer.call(*peer.event("Updated", "t", evse={"id": 2}, info={"chargingState": "Charging"}))
    await peer.meter(POWER, "t")
    await peer.status("Occupied", 2)
    await peer.stop("t")
    assert rig.of(Started) == [Started("cp1", 2, "t", T0, "TAG")]
    assert [event.state for event in rig.of(Status)] == ["charging", "charging", "occupied"]
    assert [event.connector for event in rig.of(Reading | Stopped)] == [2, 2, 2]


@v2
async def test_a_tag_that_comes_after_the_start_is_reported(rig, version):
    peer = await rig.ready(version)
    await peer.call(*peer.event("Started", "t", evse={"id": 1}))
    await peer.call(*peer.event("Updated", "t", idToken={"idToken": "TAG", "type": "ISO14443"}))
    assert rig.of(Identified) == [Identified("cp1", "t", "TAG")]


@v2
@pytest.mark.parametrize("clue", ["limit", "status"])
async def test_a_transaction_from_before_our_restart_is_placed(rig, version, clue):
    await rig.start(connectors=2)
    peer = await rig.ready(version)
    await peer.meter(POWER, "old")
    assert rig.of(Reading) == []
    if clue == "limit":
        await rig.outcome(rig.lease("old", 10, connector=2))
    else:
        await peer.status("Available", 1)
        await peer.status("Occupied", 2)
    await peer.meter(POWER, "old")
    assert rig.of(Reading) == [Reading("cp1", 2, "old", T0, power_w=7000)]


@v2
async def test_an_event_marked_offline_is_not_live(rig, version):
    peer = await rig.ready(version)
    await peer.call(*peer.event("Updated", "t", offline=True, meterValue=peer.meter_value(POWER)))
    assert [reading.live for reading in rig.of(Reading)] == [False]


@v2
async def test_an_evse_stays_occupied_when_its_other_plug_becomes_unavailable(rig, version):
    peer = await rig.ready(version)
    await peer.status("Occupied")
    change = {
        "eventId": 1,
        "timestamp": peer.now,
        "trigger": "Delta",
        "actualValue": "Unavailable",
        "eventNotificationType": "HardWiredNotification",
        "component": {"name": "Connector", "evse": {"id": 1, "connectorId": 2}},
        "variable": {"name": "AvailabilityState"},
    }
    await peer.call("NotifyEvent", {"generatedAt": peer.now, "seqNo": 0, "eventData": [change]})
    assert [event.state for event in rig.of(Status)] == ["occupied", "occupied"]


@v2
async def test_needs_of_an_ac_car(rig, version):
    peer = await rig.ready(version)
    ac = {"energyAmount": 21000, "evMinCurrent": 6, "evMaxCurrent": 16, "evMaxVoltage": 400}
    needs = {
        "requestedEnergyTransfer": "AC_three_phase",
        "departureTime": iso(T0 + 7200),
        "acChargingParameters": ac,
    }
    await peer.call("NotifyEVChargingNeeds", {"evseId": 1, "chargingNeeds": needs})
    assert rig.of(Needs | Violation) == [Needs("cp1", 1, T0 + 7200, 21, max_a=16, phase_count=3)]


async def test_needs_of_a_bidirectional_car(rig):
    peer = await rig.ready("2.1")
    dc = {"evMaxCurrent": 200, "evMaxVoltage": 500, "stateOfCharge": 50, "evEnergyCapacity": 60000}
    v2x = {"evTargetEnergyRequest": 18000, "evMinV2XEnergyRequest": -15000, "maxDischargePower": 11000}
    needs = {"requestedEnergyTransfer": "DC_BPT", "dcChargingParameters": dc, "v2xChargingParameters": v2x}
    await peer.call("NotifyEVChargingNeeds", {"evseId": 1, "chargingNeeds": needs})
    assert rig.of(Needs | Violation) == [Needs("cp1", 1, None, 18, 60, 0.5, 0.25, discharge_kw=11)]


async def test_every_action_with_an_empty_payload_gets_a_valid_answer(rig, version):
    peer = await rig.ready(version)
    refused = set()
    for action in MAPPINGS[version].handlers:
        frame = await peer.exchange(action, {})
        if frame[0] == 4:
            assert frame[2] == ("FormationViolation" if peer.v16 else "FormatViolation")
            refused.add(action)
    own = (
        {"StartTransaction", "StopTransaction"} if peer.v16 else {"TransactionEvent", "NotifyEVChargingNeeds"}
    )
    assert refused == {"Authorize", "MeterValues", "StatusNotification", *own}
    assert rig.of(Started | Stopped | Reading | Status | Needs) == []
    assert (await peer.exchange("Reset", {}))[2] == "NotImplemented"


# An 80 kWh battery at 50 %, with a target of 80 % and a floor of 30 %.
AC_BATTERY = {
    "targetSoC": 80,
    "evMaxEnergyRequest": 40000,
    "evTargetEnergyRequest": 24000,
    "evMinV2XEnergyRequest": -16000,
}


async def needs_on_ac(rig, v2x):
    peer = await rig.ready("2.1")
    needs = {"requestedEnergyTransfer": "AC_BPT", "v2xChargingParameters": v2x}
    await peer.call("NotifyEVChargingNeeds", {"evseId": 1, "chargingNeeds": needs})
    (event,) = rig.of(Needs | Violation)
    return event


async def test_the_battery_of_a_car_on_ac_follows_from_its_requests(rig):
    needs = await needs_on_ac(rig, AC_BATTERY)
    assert (needs.energy_kwh, needs.capacity_kwh) == (24, 80)
    # A target of 80 % may be 79.5 or 80.5, and each doubt goes against discharging.
    assert (needs.soc, needs.min_soc) == pytest.approx((0.4875, 0.3175))


@pytest.mark.parametrize(
    "change",
    [
        {"targetSoC": 91},
        {"targetSoC": None},
        {"evMaxEnergyRequest": None},
        {"evMaxEnergyRequest": 24000},
        {"evMaxEnergyRequest": 20000},
        {"evTargetEnergyRequest": 39000},
    ],
)
async def test_requests_that_do_not_tell_leave_the_battery_unknown(rig, change):
    needs = await needs_on_ac(rig, {key: v for key, v in (AC_BATTERY | change).items() if v is not None})
    assert (needs.capacity_kwh, needs.soc, needs.min_soc) == (None, None, None)


@pytest.mark.parametrize(("others_w", "count"), [((), None), ((0, 0), 1), ((3700, 0), 2), ((3700, 3700), 3)])
async def test_the_phases_of_a_bidirectional_car_follow_from_its_powers(rig, others_w, count):
    v2x = dict(
        zip(("maxChargePower", "maxChargePower_L2", "maxChargePower_L3"), (3700, *others_w), strict=False)
    )
    assert (await needs_on_ac(rig, v2x)).phase_count == count
