"""Adding, changing and removing a back end while a session is under way."""

from dataclasses import replace

import pytest

from benchmarks.quiet import quiet
from ocpp_gateway.events import Disconnected, Started
from tests.ocpp_gateway.backend.rig import authorise, sample


@pytest.mark.parametrize("by_restart", [False, True])
async def test_a_new_back_end_gets_the_session_that_is_under_way(rig, version, by_restart):
    rig.backend.blocked = {"TAG"}
    peer = await rig.begin(version, link=False)
    transaction = await peer.start()
    if by_restart:
        rig.settings = replace(rig.settings, backends={"cp1": rig.link()}, running=tuple(rig.of(Started)))
        peer = await rig.kill(version)
    else:
        await rig.reload(rig.link(), rig.of(Started))
        assert rig.backend.received[0].action == "BootNotification"
        assert not rig.of(Disconnected)
    await rig.reload(rig.link(), rig.of(Started))
    await peer.stop(transaction)
    await quiet()
    assert rig.bills() == [("TAG", 100, 900)]
    assert rig.standings == [], "it began under the site's own rules"


@pytest.mark.parametrize("killed", [False, True])
async def test_a_removed_back_end_still_gets_what_it_is_owed_and_no_more(rig, version, killed):
    peer = await rig.begin(version, offline="any")
    transaction = await peer.start()
    await rig.go_away()
    await sample(peer, transaction, 500)
    await rig.reload(None, rig.of(Started))
    peer = await rig.kill(version) if killed else peer
    await rig.come_back()
    assert rig.status.retired
    assert await rig.request("ClearCache", {}) == "NotSupported"
    await peer.stop(transaction)
    await peer.stop(await peer.start(wh=1000), 2000)
    await quiet()
    assert rig.bills() == [("TAG", 100, 900)]
    assert (rig.routers.statuses(), rig.database.backends.links(), rig.backend.sockets) == ([], [], {})


async def test_after_a_change_of_provider_each_bills_its_own(rig, version):
    peer = await rig.begin(version)
    transaction, other = await peer.start(), await rig.other_backend()
    await rig.reload(rig.link(url=other.url()), rig.of(Started))
    await peer.stop(transaction)
    await peer.stop(await peer.start(wh=1000), 2000)
    assert (rig.bills(), rig.bills(other)) == ([("TAG", 100, 900)], [("TAG", 1000, 2000)])


async def test_the_journal_of_a_mistyped_address_goes_to_the_right_one(rig):
    rig.backend.passwords = {"typo": b"?"}
    peer = await rig.begin(id="typo", offline="any")
    await peer.stop(await peer.start())
    await rig.reload(rig.link())
    assert (rig.bills(), rig.status.state) == ([("TAG", 100, 900)], "up")


async def test_a_back_end_that_has_moved_takes_its_journal_and_its_tags_along(rig):
    peer = await rig.begin()
    await authorise(peer, "TAG")
    await rig.go_away()
    moved = await rig.other_backend()
    moved.go_away()
    await peer.stop(await peer.start())
    await rig.reload(rig.link(url=moved.url(), former_url=rig.backend.url()))
    assert await authorise(peer, "TAG") == "Accepted"
    moved.come_back()
    await rig.wait(31)
    assert rig.bills(moved) == [("TAG", 100, 900)]


async def test_what_a_former_back_end_is_owed_can_be_discarded(rig):
    peer = await rig.begin(offline="any")
    await rig.go_away()
    await peer.stop(await peer.start())
    await rig.reload(None)
    assert await rig.routers.discard("cp1") == 2
    await rig.come_back()
    assert (rig.stored(), rig.routers.statuses(), rig.bills()) == ([], [], [])


async def test_a_session_of_a_back_end_that_was_given_up_goes_to_no_other(rig):
    peer = await rig.begin()
    transaction, other = await peer.start(), await rig.other_backend()
    await rig.reload(rig.link(url=other.url()), rig.of(Started))
    await rig.routers.discard("cp1")
    peer = await rig.kill("1.6")
    await sample(peer, transaction, 500)
    await peer.stop(transaction)
    await quiet()
    assert other.calls("StartTransaction", "MeterValues", "StopTransaction") == []
    assert (rig.bills(), len(rig.database.backends.links())) == ([("TAG", 100, None)], 1)
