"""What passes between a charger and a back end that is there."""

import asyncio
import json

import pytest

from benchmarks.quiet import quiet
from benchmarks.sim_backend import FIRST_ID
from ocpp_gateway.events import Answered, Authorised, Reading, Started
from tests.ocpp_gateway.backend.rig import authorise, sample, verdict
from tests.ocpp_gateway.rig import SILENCE

ODD = '{ "vendorId" : "acme",\n "data": "\\u00e9 1.50", "x": [1.0, 1e3] }'


async def test_a_session_is_authorised_and_billed_upstream(rig, version):
    peer = await rig.begin(version, id="DE-0042", password="secret")
    assert await authorise(peer, "TAG") == "Accepted"
    transaction = await peer.start(wh=100)
    await sample(peer, transaction, 500)
    await peer.stop(transaction, wh=900)
    assert rig.backend.handshakes == [("/billing/DE-0042", b"DE-0042:secret")]
    assert rig.backend.sockets["DE-0042"].subprotocol == f"ocpp{version}"
    assert [each.action for each in rig.backend.received][:2] == ["BootNotification", "Authorize"]
    assert rig.bills() == [("TAG", 100, 900)]
    assert transaction == (str(FIRST_ID) if version == "1.6" else "tx-1-100")
    assert 500 in [reading.import_wh for reading in rig.of(Reading)]


async def test_a_sample_that_is_answered_in_time_never_touches_the_disk(rig, version):
    peer = await rig.begin(version)
    transaction = await peer.start()
    await quiet()
    before = rig.database._connection.total_changes
    await sample(peer, transaction, 500)
    await quiet()
    assert rig.status.delivered == 2
    assert rig.database._connection.total_changes == before


async def test_a_blocked_tag_is_refused_and_the_controller_hears_that_with_the_start(rig, version):
    rig.backend.blocked = {"BAD"}
    peer = await rig.begin(version)
    assert await authorise(peer, "BAD") == "Blocked"
    assert verdict(await peer.call(*peer.start_message(tag="BAD"))) == "Blocked"
    assert rig.standings == ["refused"]


async def test_on_2x_a_good_tag_after_a_blocked_one_lets_the_transaction_run(rig):
    rig.backend.blocked = {"BAD", "STRANGER"}
    peer = await rig.begin("2.0.1")
    await peer.call(*peer.event("Started", "t", evse={"id": 1}))
    for tag in ("BAD", "GOOD", "STRANGER"):
        await peer.call(*peer.event("Updated", "t", idToken={"idToken": tag, "type": "ISO14443"}))
    assert [event.standing for event in rig.of(Authorised)] == ["refused", "accepted"]


@pytest.mark.parametrize("action", ["DataTransfer", "VendorSpecial"])
async def test_a_payload_passes_byte_for_byte_both_ways(rig, version, action):
    peer = await rig.begin(version)
    peer._check = lambda *_: None
    rig.backend.rule = lambda *_: {"status": "Accepted", "data": "yes"}
    peer._pending["1"] = action, (answer := asyncio.get_running_loop().create_future())
    await peer.socket.send(f'[2,"1","{action}",{ODD}]')
    assert (await answer)[2] == {"status": "Accepted", "data": "yes"}
    assert rig.backend.received[-1].text.endswith(f"{ODD}]")
    peer.answer(action, ("NotSupported",))
    assert await rig.request(action, json.loads(ODD)) == "NotSupported"
    assert peer.calls(action) == [json.loads(ODD)]


@pytest.mark.parametrize(
    "action", ["Reset", "UnlockConnector", "UpdateFirmware", "ReserveNow", "InstallCertificate", "ClearCache"]
)
async def test_what_is_not_ours_reaches_the_charger(rig, version, action):
    peer = await rig.begin(version)
    peer._check = lambda *_: None
    peer.answer(action, {"status": "Odd"})
    assert await rig.request(action, {"any": 1}) == {"status": "Odd"}
    assert peer.calls(action) == [{"any": 1}]


async def test_a_send_of_2_1_passes_both_ways_unanswered(rig):
    peer = await rig.begin("2.1")
    await peer.socket.send('[6,"s","NotifyPeriodicEventStream",{"id":1}]')
    rig.backend.write("cp1", [6, "s", "Custom", {"id": 2}])
    await quiet()
    assert [frame[2:] for frame in rig.backend.sent] == [["NotifyPeriodicEventStream", {"id": 1}]]
    assert peer.stray.pop()[2:] == ["Custom", {"id": 2}]


async def test_a_back_end_that_is_slow_keeps_a_sample_for_a_second_and_a_start_for_wait_s(rig, version):
    peer = await rig.begin(version, offline="any")
    transaction = await peer.start()
    rig.backend.delay_s = 20
    waiting = asyncio.create_task(sample(peer, transaction, 500))
    await quiet()
    assert rig.of(Reading)[-1].import_wh == 500, "control does not wait"
    await rig.after(1, waiting)
    await sample(peer, transaction, 600)
    assert verdict(await rig.after(8, peer.call(*peer.start_message(wh=700)))) == "Accepted"
    assert len(rig.stored()) == 3


async def test_a_cut_waits_no_longer_than_ten_seconds_behind_a_back_ends_calls(rig, version):
    peer = await rig.begin(version)
    transaction = await peer.start()
    peer.answer("ClearCache", SILENCE)
    asked = [rig.backend.begin("cp1", "ClearCache", {}) for _ in range(5)]
    await quiet()
    rig.gateway.send(cut := rig.lease(transaction, 6))
    await rig.wait(9.9)
    assert not peer.offered
    await rig.wait(0.2)
    assert Answered("cp1", cut.serial, "accepted") in rig.events
    assert asked[0].result()[2] == "InternalError"
    assert not asked[1].done()


async def test_with_no_limit_to_send_a_back_ends_call_may_take_thirty_seconds(rig):
    peer = await rig.begin()
    peer.answer("ClearCache", SILENCE)
    asked = rig.backend.begin("cp1", "ClearCache", {})
    await rig.wait(29)
    await peer.socket.send(json.dumps([3, peer.unanswered[0], {"status": "Accepted"}]))
    await quiet()
    assert asked.result()[2] == {"status": "Accepted"}


async def test_a_call_that_follows_the_answer_to_a_start_does_not_overtake_it(rig):
    peer = await rig.begin()
    asked = []

    def stop_at_once(charger, action, payload):
        def ask():
            asked.append(rig.backend.begin(charger, "RemoteStopTransaction", {"transactionId": FIRST_ID}))

        if action == "StartTransaction":
            asyncio.get_running_loop().call_soon(ask)

    rig.backend.rule = stop_at_once
    started = await peer.begin(*peer.start_message())
    answered_first = []
    peer.rules.append((lambda action, _: answered_first.append(started.done()), None))
    await quiet()
    assert asked[0].result()[2] == {"status": "Accepted"}
    assert answered_first == [True]


@pytest.mark.parametrize("given", [0, -5, 2**31, "12", None])
async def test_an_id_that_a_charger_could_not_use_is_mapped(rig, given):
    peer = await rig.begin()
    rig.backend.rule = lambda _, action, __: (
        {"transactionId": given, "idTagInfo": {"status": "Accepted"}}
        if action == "StartTransaction"
        else None
    )
    answer = await peer.call(*peer.start_message())
    assert 0 < answer["transactionId"] < 2**31
    await peer.stop(answer["transactionId"])
    assert rig.backend.calls("StopTransaction")[0]["transactionId"] == (-1 if given is None else int(given))


async def test_two_connectors_that_are_given_one_id_stay_apart(rig):
    peer = await rig.begin(admission={"connectors": 2})
    rig.backend.rule = lambda _, action, __: (
        {"transactionId": 1, "idTagInfo": {"status": "Accepted"}} if action == "StartTransaction" else None
    )
    assert len({await peer.start(1), await peer.start(2)}) == 2


async def test_a_transaction_from_before_the_move_keeps_its_id(rig):
    peer = await rig.begin()
    await sample(peer, "77", 500)
    assert await rig.request("RemoteStopTransaction", {"transactionId": 77}) == {"status": "Accepted"}
    await peer.stop("77")
    assert [each["transactionId"] for each in rig.backend.calls("MeterValues", "StopTransaction")] == [77, 77]
    assert not rig.of(Started)


async def test_a_pending_back_end_may_configure_the_charger_while_cars_charge(rig, version):
    rig.backend.boot_status = "Pending"
    peer = await rig.begin(version, offline="any")
    transaction = await peer.start()
    assert "Pending" in rig.status.problem
    assert await rig.request("ClearCache", {}) == {"status": "Accepted"}
    assert (await peer.call("DataTransfer", {"vendorId": "acme"}))["status"] == "Accepted"
    assert rig.bills() == []
    rig.backend.boot_status = "Accepted"
    assert await rig.request("TriggerMessage", {"requestedMessage": "BootNotification"}) == {
        "status": "Accepted"
    }
    await peer.stop(transaction)
    assert rig.bills() == [("TAG", 100, 900)]
    assert peer.calls("TriggerMessage") == []


async def test_a_back_end_that_has_forgotten_the_charger_gets_its_boot_again(rig):
    peer = await rig.begin("2.0.1")
    rig.backend.rule = lambda _, action, __: (
        "SecurityError"
        if len(rig.backend.calls("BootNotification")) < 2 and action != "BootNotification"
        else None
    )
    await peer.status("Occupied")
    await rig.wait(5)
    assert [each.action for each in rig.backend.received if not each.failed][-1] == "StatusNotification"


async def test_heartbeats_follow_the_back_ends_interval_and_its_socket_follows_the_chargers(rig, version):
    peer = await rig.begin(version)
    await peer.sync()
    await rig.wait(901)
    assert len(rig.backend.calls("Heartbeat")) == 3
    await peer.socket.close()
    await quiet()
    assert (rig.backend.sockets, rig.status.state) == ({}, "idle")


async def test_on_2_1_the_site_still_allows_discharge(rig):
    peer = await rig.begin("2.1", admission={"v2g": True})
    answer = await peer.call("Authorize", {"idToken": {"idToken": "TAG", "type": "ISO14443"}})
    assert "AC_BPT" in answer["allowedEnergyTransfer"]


async def test_garbage_and_a_flood_harm_only_their_own_link(rig):
    peer = await rig.begin()
    await rig.reload(rig.link(), cp2=rig.link(id="cp2"))
    other = await rig.ready("1.6", "cp2")
    transaction = await peer.start()
    for junk in ("", "[", "[3]", '[3,"x",{}]', '[4,"x","E","",{}]', "[" * 5000, b"\xff\xfe", '[7,"a"]'):
        rig.backend.write("cp1", junk)
    await quiet()
    assert rig.status.violations == 8
    flood = [rig.backend.begin("cp1", "GetLocalListVersion", {}) for _ in range(2500)]
    peer.answer("GetLocalListVersion", {"listVersion": 1})
    await quiet()
    assert 1900 < sum(each.done() for each in flood) <= 2000
    assert await rig.outcome(rig.lease(transaction, 6)) == "accepted"
    assert await authorise(other, "TAG") == "Accepted"
    await rig.wait(10)
    assert all(each.done() for each in flood)
    rig.backend.faults.clear()  # our errors for frames that were meant as calls


async def test_a_flood_of_pings_costs_the_back_end_its_connection(rig):
    await rig.begin()
    rig.backend.sockets["cp1"].transport.write(b"\x89\x00" * 5000)
    await quiet()
    assert rig.backend.sockets == {}
    await rig.wait(2)
    assert rig.status.state == "up"


@pytest.mark.parametrize("began", ["locally", "at the back end", "with a blank token"])
async def test_on_2x_a_first_card_decides_however_the_transaction_began(rig, began):
    rig.backend.blocked = {"BAD"}
    peer = await rig.begin("2.0.1", link=False if began == "locally" else None)
    blank = {"idToken": {"idToken": "", "type": "NoAuthorization"}} if "blank" in began else {}
    if began != "at the back end":
        await peer.call(*peer.event("Started", "t", evse={"id": 1}, **blank))
    await rig.reload(rig.link(), rig.of(Started))
    token = {"idToken": "BAD", "type": "ISO14443"}
    await peer.call(*peer.event("Updated", "t", triggerReason="Authorized", idToken=token))
    assert rig.standings == ["refused"]


async def test_a_blank_token_can_be_refused(rig):
    rig.backend.blocked = {""}
    peer = await rig.begin("2.0.1")
    await peer.start(tag="")
    assert rig.standings == ["refused"]


async def test_an_outage_ends_no_session_from_before_the_move_whose_events_repeat_its_tag(rig):
    peer = await rig.begin("2.0.1", offline="none")
    await rig.go_away()
    answer = await peer.call(*peer.event("Updated", "t", idToken={"idToken": "TAG", "type": "ISO14443"}))
    assert (verdict(answer), rig.standings) == ("Accepted", [])


async def test_two_sessions_from_before_the_move_that_name_no_evse_are_found(rig):
    peer = await rig.begin("2.0.1", admission={"connectors": 2})
    for evse in (1, 2):
        await peer.status("Occupied", evse)
    await peer.call(*peer.event("Updated", "b", triggerReason="MeterValuePeriodic"))
    for evse, name in ((1, "a"), (2, "b")):
        await quiet()
        assert peer.calls("TriggerMessage")[-1] == {
            "requestedMessage": "TransactionEvent",
            "evse": {"id": evse},
        }
        await sample(peer, name, evse)
        await rig.wait(5)
    assert [(reading.connector, reading.transaction_id) for reading in rig.of(Reading)] == [
        (1, "a"),
        (2, "b"),
    ]


@pytest.mark.parametrize("first", ["Started", "Updated"])
async def test_a_refusal_is_told_again_once_the_controller_knows_the_transaction(rig, first):
    rig.backend.blocked = {"BAD"}
    peer = await rig.begin("2.0.1", admission={"connectors": 2})
    token = {"idToken": "BAD", "type": "ISO14443"}
    await peer.call(*peer.event(first, "t", triggerReason="Authorized", idToken=token))
    await peer.call(*peer.event("Updated", "t", evse={"id": 2}, meterValue=peer.meter_value([{"value": 1}])))
    assert rig.events[-2].transaction_id == "t"
    assert rig.events[-1] == Authorised("cp1", "t", "refused")
