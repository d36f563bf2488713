"""A back end's charging profiles: held as caps, read, cleared, and in the composite schedule."""

import pytest

from benchmarks.sim_backend import FIRST_ID
from tests.ocpp_gateway.backend.rig import profile
from tests.ocpp_gateway.rig import T0


async def set_profile(rig, version, *arguments, connector=0, **keys):
    names = ("connectorId", "csChargingProfiles") if version == "1.6" else ("evseId", "chargingProfile")
    payload = dict(zip(names, (connector, profile(version, *arguments, **keys)), strict=True))
    return (await rig.request("SetChargingProfile", payload, version))["status"]


async def composite(rig, version, connector=1, unit="A"):
    asked = {
        "connectorId" if version == "1.6" else "evseId": connector,
        "duration": 600,
        "chargingRateUnit": unit,
    }
    answer = await rig.request("GetCompositeSchedule", asked, version)
    schedule = answer.get("chargingSchedule") or answer.get("schedule")
    return schedule and [(each["startPeriod"], each["limit"]) for each in schedule["chargingSchedulePeriod"]]


async def test_a_profile_becomes_a_cap_that_outlives_a_kill_and_never_reaches_the_charger(rig, version):
    peer = await rig.begin(version)
    assert await set_profile(rig, version, [(0, 10), (600, 16)]) == "Accepted"
    (cap,) = rig.caps
    assert [cap.at(T0 + at_s, T0)[0].limit for at_s in (0, 599, 600)] == [10, 10, 16]
    rig.events.clear()
    await rig.kill()
    assert (rig.caps, peer.offered) == ((cap,), [])
    await rig.reload(None)
    assert rig.caps == ()


async def test_a_profile_replaces_the_one_with_its_id_or_its_place(rig, version):
    await rig.begin(version)
    for id, level in ((1, 0), (2, 1), (3, 1), (1, 2)):
        await set_profile(rig, version, [(0, 10)], id=id, level=level)
    assert [(cap.id, cap.stack_level) for cap in rig.caps] == [(3, 1), (1, 2)]


async def test_it_clears_its_own_and_never_ours(rig, version):
    peer = await rig.begin(version)
    await rig.outcome(rig.default(6))
    ours, clears = list(peer.installed), len(peer.calls("ClearChargingProfile"))
    await set_profile(rig, version, [(0, 10)], id=1)
    await set_profile(rig, version, [(0, 10)], "Max", id=2)
    by_id = {"id" if peer.v16 else "chargingProfileId": ours[0]["id"]}
    criteria = {"chargingProfilePurpose": "TxDefaultProfile"}
    for payload, status, left in (
        (by_id, "Unknown", [1, 2]),
        (criteria if peer.v16 else {"chargingProfileCriteria": criteria}, "Accepted", [2]),
        ({}, "Accepted", []),
        ({}, "Unknown", []),
    ):
        assert (await rig.request("ClearChargingProfile", payload, version))["status"] == status
        assert [cap.id for cap in rig.caps] == left
    assert (peer.installed, len(peer.calls("ClearChargingProfile"))) == (ours, clears)


@pytest.mark.parametrize("version", ["2.0.1", "2.1"])
async def test_it_reads_its_own_and_never_ours(rig, version):
    await rig.begin(version)
    await rig.outcome(rig.default(6))
    asked = {"requestId": 7, "chargingProfile": {}}
    assert await rig.request("GetChargingProfiles", asked, version) == {"status": "NoProfiles"}
    await set_profile(rig, version, [(0, 10)], id=1)
    await set_profile(rig, version, [(0, 12)], id=2, connector=1)
    assert await rig.request("GetChargingProfiles", asked, version) == {"status": "Accepted"}
    reports = rig.backend.calls("ReportChargingProfiles")
    assert [(each["requestId"], each["evseId"], each["tbc"]) for each in reports] == [
        (7, 0, True),
        (7, 1, False),
    ]
    assert reports[0]["chargingProfile"] == [profile(version, [(0, 10)])]


async def test_a_tx_profile_needs_its_transaction_and_ends_with_it(rig, version):
    peer = await rig.begin(version, offline="any")
    named = {"transactionId": FIRST_ID if peer.v16 else "tx-1-100"}
    assert await set_profile(rig, version, [(0, 10)], "TxProfile", connector=1, **named) == "Rejected"
    await rig.go_away()
    transaction = await peer.start()
    await rig.come_back()
    assert await set_profile(rig, version, [(0, 10)], "TxProfile", connector=1, **named) == "Accepted"
    assert [cap.transaction_id for cap in rig.caps] == [transaction]
    await peer.stop(transaction)
    assert rig.caps == ()


async def test_a_remote_starts_profile_caps_that_transaction_alone(rig, version):
    peer = await rig.begin(version, admission={"connectors": 2})
    payload = {"chargingProfile": profile(version, [(0, 8)], "TxProfile")}
    token = {"idToken": {"idToken": "APP", "type": "Central"}, "remoteStartId": 1}
    action, rest = (
        ("RemoteStartTransaction", {"idTag": "APP"}) if peer.v16 else ("RequestStartTransaction", token)
    )
    assert await rig.request(action, payload | rest, version) == {"status": "Accepted"}
    assert peer.calls(action) == [rest]
    await peer.start(1, tag="OTHER")
    assert rig.caps == ()
    transaction = await peer.start(2, tag="APP")
    assert [(cap.connector, cap.transaction_id) for cap in rig.caps] == [(2, transaction)]


async def test_the_composite_schedule_is_our_lease_under_its_caps(rig, version):
    peer = await rig.begin(version, admission={"connectors": 2})
    assert await composite(rig, version) is None
    await rig.outcome(rig.default(6))
    await rig.outcome(rig.lease(await peer.start(), 16, fallback_a=8))
    assert await composite(rig, version) == [(0, 16), (180, 8)]
    await set_profile(rig, version, [(60, 6900), (300, 0)], unit="W")
    assert await composite(rig, version) == [(0, 16), (60, 10), (180, 8), (300, 0)]
    assert await composite(rig, version, unit="W") == [(0, 11040), (60, 6900), (180, 5520), (300, 0)]
    await set_profile(rig, version, [(0, 20)], "Max", id=2)
    assert await composite(rig, version, 0) == [(0, 20), (60, 16), (180, 14), (300, 0)]


async def test_a_dynamic_profile_is_updated(rig):
    await rig.begin("2.1")
    await set_profile(rig, "2.1", [(0, 10)], chargingProfileKind="Dynamic")
    for update, status in (({"limit": 7}, "Accepted"), ({"setpoint": 0}, "Rejected")):
        payload = {"chargingProfileId": 1, "scheduleUpdate": update}
        assert (await rig.request("UpdateDynamicSchedule", payload, "2.1"))["status"] == status
        assert rig.caps[0].rates[0].limit == 7


@pytest.mark.parametrize(
    ("steps", "keys"),
    [
        ([], {}),
        ([(0, -6)], {}),
        ([(0, "much")], {}),
        ([(60, 6), (0, 6)], {}),
        ([(s, 6) for s in range(501)], {}),
        ([(0, 6)], {"connector": 2}),
        ([(0, 6)], {"purpose": "Max", "connector": 1}),
        ([(0, 6)], {"purpose": "PriorityCharging"}),
        ([(0, 6)], {"unit": "kW"}),
        ([(0, 6)], {"validTo": "tomorrow"}),
        ([(0, 6)], {"chargingProfileKind": "Recurring"}),
        ([(0, 6)], {"schedule": {"useLocalTime": True}}),
        ([(0, 6)], {"schedule": {"chargingSchedulePeriod": [{"startPeriod": 0, "limit": 6, "setpoint": 3}]}}),
    ],
)
async def test_a_profile_that_would_not_be_followed_is_rejected(rig, steps, keys):
    await rig.begin("2.1")
    assert await set_profile(rig, "2.1", steps, **keys) == "Rejected"
    assert rig.caps == ()


@pytest.mark.parametrize("tag", ["APP", ""])
async def test_two_remote_starts_of_one_tag_keep_their_profiles_until_their_evses_are_named(rig, tag):
    peer = await rig.begin("2.0.1", admission={"connectors": 2})
    token = {"idToken": {"idToken": tag, "type": "Central"}}
    for evse in (1, 2):
        own = {
            "evseId": evse,
            "remoteStartId": evse,
            "chargingProfile": profile("2.0.1", [(0, 7 + evse)], "TxProfile"),
        }
        await rig.request("RequestStartTransaction", token | own)
    for evse in (1, 2):
        await peer.call(*peer.event("Started", f"t{evse}", **token))
        await peer.call(*peer.event("Updated", f"t{evse}", triggerReason="CablePluggedIn", evse={"id": evse}))
    assert [(cap.transaction_id, cap.rates[0].limit) for cap in rig.caps] == [("t1", 8), ("t2", 9)]
