"""Security profiles 1 to 3 towards a back end."""

import gc
import logging
import ssl
import weakref

import pytest
import trustme

from ocpp_gateway.backend.dialling import Dialler, Unreachable
from tests.ocpp_gateway.backend.rig import authorise
from tests.ocpp_gateway.rig import until

KEY = "00ff" * 8


async def secured(rig, tmp_path, name="localhost", client_ca=None):
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert(name).configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    if client_ca:
        client_ca.configure_trust(context)
        context.verify_mode = ssl.CERT_REQUIRED
    return (await rig.other_backend(ssl=context)).url("wss", "localhost")


async def outcome(rig, **keys):
    await rig.begin(**keys)
    await until(lambda: rig.status.state != "idle")
    return rig.status.problem or rig.status.state


async def test_a_server_is_trusted_by_its_authority(rig, tmp_path):
    assert await outcome(rig, url=await secured(rig, tmp_path), ca=tmp_path / "ca.pem", password="p") == "up"


async def test_no_password_goes_to_a_server_of_an_unknown_authority(rig, tmp_path):
    assert "certificate is not trusted" in await outcome(rig, url=await secured(rig, tmp_path), password="p")
    assert rig.others[0].handshakes == []


async def test_a_certificate_for_another_name_is_refused(rig, tmp_path):
    url = await secured(rig, tmp_path, name="other.example.org")
    assert "Hostname mismatch" in await outcome(rig, url=url, ca=tmp_path / "ca.pem")


@pytest.mark.parametrize("shown", [True, False])
async def test_a_client_certificate(rig, tmp_path, shown):
    authority = trustme.CA()
    authority.issue_cert("cp1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "cp1.pem")
    url, cert = await secured(rig, tmp_path, client_ca=authority), tmp_path / "cp1.pem" if shown else None
    assert (await outcome(rig, url=url, ca=tmp_path / "ca.pem", cert=cert) == "up") == shown


async def test_a_missing_file_is_named_as_the_cause(rig, tmp_path):
    assert "must exist" in await outcome(rig, url=await secured(rig, tmp_path), ca=tmp_path / "none.pem")


@pytest.mark.parametrize("wanted", [KEY.encode(), bytes.fromhex(KEY)])
async def test_a_key_in_hexadecimal_is_offered_both_ways(rig, wanted):
    rig.backend.passwords = {"cp1": wanted}
    assert await outcome(rig, password=KEY) == "up"


async def test_a_new_password_takes_effect_at_the_reload(rig):
    rig.backend.passwords = {"cp1": b"right"}
    assert "refuses this id or password" in await outcome(rig, password="wrong")
    await rig.reload(rig.link(password="right"))
    assert rig.status.state == "up"


async def test_a_redirect_is_not_followed(rig):
    rig.backend.refusing = 302
    assert "redirect" in await outcome(rig, password="p")
    assert len(rig.backend.handshakes) == 1


async def test_a_back_end_that_lacks_the_chargers_version(rig):
    other = await rig.other_backend(versions=["2.0.1"])
    assert "does not speak OCPP 1.6" in await outcome(rig, url=other.url())


async def test_an_id_is_one_part_of_the_path_and_a_query_stays(rig):
    await outcome(rig, id="DE*A/1 b", url=f"{rig.backend.url()}?token=t")
    assert rig.backend.handshakes[0][0] == "/billing/DE%2AA%2F1%20b?token=t"


async def test_no_password_tag_or_path_is_logged_or_shown_and_no_password_is_stored(rig, caplog):
    caplog.set_level(logging.DEBUG, "ocpp_gateway")
    caplog.set_level(logging.DEBUG, "controller")
    peer = await rig.begin(password="hunter2", offline="any")
    rig.backend.rule = lambda _, action, __: "SECRETTAG" if action == "StartTransaction" else None
    await authorise(peer, "SECRETTAG")
    await peer.start(tag="SECRETTAG")
    await rig.wait(10)
    await rig.go_away()
    for secret in ("hunter2", "secrettag", "billing"):
        assert secret not in f"{caplog.text}{rig.status}{rig.settings}".lower()
    assert "hunter2" not in "".join(rig.database._connection.iterdump())


async def test_a_back_end_that_is_down_is_spared_the_tries_of_a_large_site(rig):
    rig.backend.go_away()
    dialler = Dialler(rig.clock)
    for _ in range(200):
        with pytest.raises(Unreachable, match="HTTP 503"):
            await dialler.dial(rig.link(), "1.6")
    assert len(rig.backend.handshakes) == 32
    rig.backend.come_back()
    rig.advance(0.25)
    for _ in range(2):
        await (await dialler.dial(rig.link(), "1.6")).close()


async def test_a_lost_connection_is_freed_without_the_collector(rig):
    await rig.begin()
    socket = weakref.ref(rig.routers.get("cp1").links[0].courier.uplink.connection._socket)
    gc.disable()
    try:
        await rig.go_away()
        assert socket() is None
    finally:
        gc.enable()
