"""While a back end is away, slow or refusing, and across kills."""

import itertools

import pytest

from benchmarks.quiet import quiet
from benchmarks.sim_backend import FIRST_ID, LOST, UNHEARD, register_wh
from ocpp_gateway.backend import backlog
from ocpp_gateway.events import Started
from tests.ocpp_gateway.backend.rig import OCMF, authorise, sample, verdict


def once(action_or_event, ruling):
    turns = itertools.count()
    return lambda _, action, payload: (
        ruling if action_or_event & {action, payload.get("eventType")} and not next(turns) else None
    )


START, STOP = {"StartTransaction", "Started"}, {"StopTransaction", "Ended"}


def registers(rig):
    return [float(register_wh(each)) for each in rig.backend.calls("MeterValues", "TransactionEvent")]


@pytest.mark.parametrize(
    ("rule", "allowed"), [("known", {"SEEN"}), ("any", {"SEEN", "NEW"}), ("none", set())]
)
async def test_the_offline_rule(rig, version, rule, allowed):
    rig.backend.blocked = {"BAD"}
    peer = await rig.begin(version, offline=rule)
    await authorise(peer, "seen")
    await authorise(peer, "BAD")
    await rig.go_away()
    peer = await rig.kill(version)
    for wh, tag in enumerate(("SEEN", "NEW", "BAD")):
        assert (await authorise(peer, tag) == "Accepted") == (tag in allowed)
        assert (verdict(await peer.call(*peer.start_message(wh=wh, tag=tag))) == "Accepted") == (
            tag in allowed
        )


async def test_a_tag_that_was_just_authorised_starts_once_even_under_none(rig, version):
    peer = await rig.begin(version, offline="none")
    await authorise(peer, "TAG")
    await rig.go_away()
    assert [verdict(await peer.call(*peer.start_message(wh=wh))) for wh in (1, 2)] == ["Accepted", "Invalid"]


async def test_known_tags_expire_and_follow_the_local_list_and_the_cache(rig):
    peer = await rig.begin()
    soon = {"status": "Accepted", "expiryDate": "2026-03-02T18:00:30Z", "parentIdTag": "FLEET"}
    rig.backend.rule = lambda _, action, payload: (
        {"idTagInfo": soon} if payload.get("idTag") == "SOON" else None
    )
    entries = [
        {"idTag": tag, "idTagInfo": {"status": "Accepted"}} for tag in ("LISTED", "DROPPED", "REPLACED")
    ]
    await authorise(peer, "CLEARED")
    await rig.request(
        "SendLocalList", {"listVersion": 1, "updateType": "Full", "localAuthorizationList": entries}
    )
    await rig.wait(1)
    await rig.request("ClearCache", {})
    for kind, listed in (("Full", entries[:2]), ("Differential", [{"idTag": "DROPPED"}])):
        await rig.request(
            "SendLocalList", {"listVersion": 2, "updateType": kind, "localAuthorizationList": listed}
        )
    await authorise(peer, "SOON")
    await rig.go_away()
    peer = await rig.kill("1.6")
    assert (await peer.call("Authorize", {"idTag": "SOON"}))["idTagInfo"] == {
        "status": "Accepted",
        "parentIdTag": "FLEET",
    }
    await rig.wait(30)
    tags = ("LISTED", "DROPPED", "REPLACED", "CLEARED", "SOON")
    assert [tag for tag in tags if await authorise(peer, tag) == "Accepted"] == ["LISTED"]


@pytest.mark.parametrize("killed", [False, True])
async def test_an_outage_is_journaled_before_each_answer_and_replayed_in_order(rig, version, killed):
    peer = await rig.begin(version, offline="any")
    await rig.go_away()
    for first_wh in (0, 1000):
        transaction = await peer.start(wh=first_wh)
        for step in range(1, 12):
            await sample(peer, transaction, first_wh + step)
            peer = await rig.kill(version) if killed and step == 5 else peer
        await peer.stop(transaction, first_wh + 500)
    assert len(rig.stored()) == rig.status.backlog == 26
    await peer.socket.close()
    if killed:
        await rig.kill()
    await rig.come_back()
    assert rig.bills() == [("TAG", 0, 500), ("TAG", 1000, 1500)]
    assert registers(rig) == sorted(set(registers(rig)))
    assert len(registers(rig)) == (22 if version == "1.6" else 26)
    if version == "1.6":
        assert [each["transactionId"] for each in rig.backend.calls("MeterValues")] == [FIRST_ID] * 11 + [
            FIRST_ID + 1
        ] * 11
    assert (rig.stored(), rig.status.backlog_bytes, rig.status.state) == ([], 0, "idle")


async def test_a_remote_stop_names_the_id_that_the_charger_was_given_offline(rig):
    peer = await rig.begin(offline="any")
    await rig.go_away()
    transaction = await peer.start()
    await rig.come_back()
    assert await rig.request("RemoteStopTransaction", {"transactionId": int(transaction)}) == {
        "status": "Rejected"
    }
    await rig.request("RemoteStopTransaction", {"transactionId": FIRST_ID})
    assert peer.calls("RemoteStopTransaction") == [{"transactionId": int(transaction)}]


@pytest.mark.parametrize("named", [0, -1])
async def test_a_charger_that_has_lost_its_id_is_still_billed(rig, named):
    peer = await rig.begin()
    await peer.start()
    peer = await rig.kill("1.6")
    await peer.stop(named)
    assert rig.bills() == [("TAG", 100, 900)]


async def test_a_tag_that_is_refused_afterwards_is_revoked_also_across_a_kill(rig, version):
    rig.backend.blocked = {"TAG"}
    peer = await rig.begin(version, offline="any")
    await rig.go_away()
    await peer.start()
    assert rig.standings == []
    await rig.come_back()
    assert rig.standings == ["revoked"]
    await rig.kill()
    assert rig.standings == ["revoked", "revoked"]
    assert rig.status.revoked_s is not None


@pytest.mark.parametrize("killed", [False, True])
async def test_what_a_charger_repeats_is_passed_on_once(rig, version, killed):
    peer = await rig.begin(version)

    async def twice(message):
        nonlocal peer
        first = await peer.call(*message)
        peer = await rig.kill(version) if killed else await rig.connect(version)
        assert await peer.call(*message) == first

    await twice(peer.start_message())
    transaction = rig.of(Started)[-1].transaction_id
    await rig.go_away()
    values = peer.meter_value([{"value": 500}])
    if peer.v16:
        await twice(
            ("MeterValues", {"connectorId": 1, "transactionId": int(transaction), "meterValue": values})
        )
        await twice(
            ("StopTransaction", {"transactionId": int(transaction), "meterStop": 900, "timestamp": peer.now})
        )
    else:
        await twice(peer.event("Updated", transaction, meterValue=values))
        await twice(peer.event("Ended", transaction, meterValue=peer.meter_value([{"value": 900}])))
    await rig.come_back()
    assert (
        len(rig.backend.calls("StartTransaction", "MeterValues", "StopTransaction", "TransactionEvent")) == 3
    )


async def test_a_start_that_was_sent_but_not_answered_before_a_kill_is_one_session(rig, version):
    peer = await rig.begin(version, offline="none")
    rig.backend.rule = once(START, LOST)
    await peer.begin(*(message := peer.start_message()))
    await quiet()
    peer = await rig.kill(version)
    assert verdict(await peer.call(*message)) == "Accepted"
    await peer.stop(rig.of(Started)[-1].transaction_id)
    assert rig.bills() == [("TAG", 100, 900)]


@pytest.mark.parametrize("lost", [START, STOP])
async def test_after_a_lost_answer_that_one_message_is_sent_again_unchanged(rig, version, lost):
    peer = await rig.begin(version, offline="any")
    rig.backend.rule = once(lost, LOST)
    transaction = await (rig.after(8, peer.start()) if lost is START else peer.start())
    await (peer.stop(transaction) if lost is START else rig.after(1, peer.stop(transaction)))
    await rig.wait(35)
    first, again = (
        each for each in rig.backend.received if lost & {each.action, each.payload.get("eventType")}
    )
    assert first.text.partition("{")[2] == again.text.partition("{")[2]
    assert first.connection != again.connection
    assert rig.bills() == [("TAG", 100, 900)]


async def test_concurrent_tx_for_a_start_that_was_sent_again_ends_nothing(rig):
    peer = await rig.begin(offline="any")
    answers = iter([LOST, {"transactionId": 9, "idTagInfo": {"status": "ConcurrentTx"}}])
    rig.backend.rule = lambda _, action, __: next(answers) if action == "StartTransaction" else None
    await rig.after(8, peer.start())
    await rig.wait(35)
    assert (rig.status.backlog, rig.standings) == (0, [])


async def test_a_back_end_that_always_takes_longer_than_the_time_out_is_served_in_the_end(rig):
    peer = await rig.begin(offline="any")
    rig.backend.delay_s = 100
    await peer.stop(await rig.after(8, peer.start()))
    await rig.wait(600)
    assert (rig.bills(), rig.status.backlog) == ([("TAG", 100, 900)], 0)


@pytest.mark.parametrize(
    ("ruling", "spared", "lasts_s"),
    [("InternalError", "Heartbeat", 600), ("InternalError", "", 7200), (UNHEARD, "", 7200)],
)
async def test_a_back_end_that_fails_for_a_while_loses_not_even_a_sample(rig, ruling, spared, lasts_s):
    peer = await rig.begin()
    transaction = await peer.start()
    rig.backend.rule = lambda _, action, __: None if action == spared else ruling
    await (
        rig.after(1, sample(peer, transaction, 200)) if ruling == UNHEARD else sample(peer, transaction, 200)
    )
    await rig.wait(lasts_s)
    rig.backend.rule = lambda *_: None
    await rig.wait(300)
    await peer.stop(transaction)
    assert [each.action for each in rig.backend.received if not each.failed and each.action != "Heartbeat"][
        -2:
    ] == ["MeterValues", "StopTransaction"]
    assert (rig.status.thinned, rig.status.backlog) == (0, 0)


async def test_a_start_that_is_always_refused_is_set_aside_and_holds_up_no_other(rig):
    peer = await rig.begin(offline="any")
    rig.backend.rule = lambda _, __, payload: "FormationViolation" if payload.get("idTag") == "ODD" else None
    await peer.stop(await peer.start(tag="ODD"))
    await rig.wait(10)
    await peer.stop(await peer.start(wh=1000), 2000)
    assert (rig.bills(), rig.status.set_aside, rig.status.backlog) == ([("TAG", 1000, 2000)], 2, 0)
    assert [entry.action for entry in await rig.routers.journal("cp1", 10)] == [
        "StartTransaction",
        "StopTransaction",
    ]
    peer = await rig.kill("1.6")
    assert rig.status.set_aside == 2
    rig.backend.rule = lambda *_: None
    await rig.wait(901)
    assert (rig.bills()[1], rig.stored()) == (("ODD", 100, 900), [])


async def test_what_was_set_aside_can_be_discarded(rig):
    peer = await rig.begin(offline="any")
    rig.backend.rule = lambda _, action, __: "NotSupported" if action == "StopTransaction" else None
    await peer.stop(await peer.start())
    await rig.wait(10)
    assert await rig.routers.discard("cp1") == 1
    assert (rig.stored(), rig.status.set_aside, rig.status.backlog_bytes) == ([], 0, 0)


async def test_a_full_journal_thins_only_unsigned_samples(rig, version):
    peer = await rig.begin(version, offline="any", journal_bytes=20_000)
    await rig.go_away()
    for first_wh in (0, 1000):
        transaction = await peer.start(wh=first_wh)
        for step in range(1, 301):
            await sample(peer, transaction, first_wh + step, signed=step % 50 == 25)
            await quiet()
            assert rig.status.backlog_bytes <= 20_000
        await peer.stop(transaction, first_wh + 500)
    assert rig.status.backlog + rig.status.thinned == 604
    assert rig.status.backlog == len(rig.stored())
    await rig.come_back()
    assert rig.bills() == [("TAG", 0, 500), ("TAG", 1000, 1500)]
    assert sum("OCMF" in each.text for each in rig.backend.received) == 12
    assert 1300 in [
        float(wh)
        for each in rig.backend.calls("MeterValues", "TransactionEvent")
        if (wh := register_wh(each)) != OCMF
    ]
    assert (rig.status.backlog, rig.status.backlog_bytes) == (0, 0)


async def test_signed_values_outgrow_the_bound_until_the_charger_must_keep_them(rig):
    peer = await rig.begin(offline="any", journal_bytes=2000)
    await rig.go_away()
    fields = {"connectorId": 1, "transactionId": int(await peer.start())}
    signed = fields | {"meterValue": peer.meter_value([{"value": OCMF, "format": "SignedData"}])}
    taken = 0
    while (await peer.exchange("MeterValues", signed))[0] == 3:
        taken += 1
    assert rig.status.full
    assert rig.status.backlog_bytes == pytest.approx(backlog.REFUSING_FROM * 2000, abs=300)
    await rig.come_back()
    await (await rig.connect("1.6")).call("MeterValues", signed)
    assert len(rig.backend.calls("MeterValues")) == taken + 1
    assert not rig.status.full


async def test_with_a_full_disk_cars_charge_and_sessions_wait_in_memory(rig, version):
    peer = await rig.begin(version, offline="any")
    await rig.go_away()
    rig.break_disk()
    for wh in range(0, 12_000, 1000):
        await peer.stop(await peer.start(wh=wh), wh + 500)
    await rig.come_back()
    assert rig.bills() == [("TAG", wh, wh + 500) for wh in range(0, 12_000, 1000)]


async def test_each_message_goes_on_the_version_that_it_came_on(rig):
    peer = await rig.begin("1.6", offline="any")
    await rig.go_away()
    await peer.stop(await peer.start())
    peer = await rig.ready("2.0.1")
    await peer.stop(await peer.start(wh=1000), 2000)
    await rig.come_back()
    assert rig.bills() == [("TAG", 100, 900), ("TAG", 1000, 2000)]
    actions = [each.action for each in rig.backend.received if each.action != "Heartbeat"]
    assert actions[2:4] == ["StopTransaction", "BootNotification"]
    assert rig.backend.sockets["cp1"].subprotocol == "ocpp2.0.1"


async def test_only_so_many_ended_transactions_are_remembered(rig):
    peer = await rig.begin()
    for wh in range(40):
        await peer.stop(await peer.start(wh=wh), wh + 1)
    await quiet()
    (stored,) = rig.database.backends.links()
    assert len(stored.record.transactions) == 16


@pytest.mark.parametrize("failing", ["MeterValues", "SecurityEventNotification"])
async def test_a_message_that_always_fails_is_shown_and_keeps_no_start_from_its_verdict(rig, failing):
    peer = await rig.begin()
    rig.backend.rule = lambda _, action, __: "InternalError" if action == failing else None
    await sample(peer, "7", 200) if failing == "MeterValues" else await peer.call(failing, {})
    await rig.wait(100)
    assert rig.status.stuck_on == failing
    assert verdict(await peer.call(*peer.start_message(tag="NEW"))) == "Accepted"
    assert (rig.status.stuck_on, rig.status.set_aside + rig.status.thinned) == (None, 1)


@pytest.mark.parametrize("rule", ["known", "any"])
async def test_a_tag_that_was_accepted_and_then_blocked_does_not_start(rig, rule):
    peer = await rig.begin(offline=rule)
    await authorise(peer, "TAG")
    rig.backend.blocked = {"TAG"}
    await authorise(peer, "TAG")
    await rig.go_away()
    assert await authorise(peer, "TAG") == "Invalid"


async def test_a_back_end_that_accepts_only_boots_is_not_hammered(rig):
    peer = await rig.begin("2.0.1")
    rig.backend.rule = lambda _, action, __: None if action == "BootNotification" else "SecurityError"
    await peer.status("Occupied")
    await rig.wait(600)
    assert len(rig.backend.received) < 40


async def test_a_stop_does_not_overtake_a_start_that_was_set_aside_in_an_outage(rig, version):
    peer = await rig.begin(version, offline="any")
    rig.backend.rule = lambda _, action, __: None if action == "Heartbeat" else "InternalError"
    transaction = await peer.start()
    await rig.wait(1000)
    assert rig.status.set_aside == 1
    rig.backend.rule = lambda *_: None
    await peer.stop(transaction)
    await quiet()
    assert (rig.bills(), rig.stored()) == ([("TAG", 100, 900)], [])
