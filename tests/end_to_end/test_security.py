"""The three security profiles through `feederwise run`, and what it keeps to itself."""

import base64
import ssl

import pytest
import trustme
from websockets.asyncio.client import connect
from websockets.exceptions import InvalidHandshake, InvalidStatus

from ocpp_gateway.passwords import hash_password
from tests.end_to_end.processes import Command, Controller
from tests.end_to_end.sites import charger, layout

SECRETS = {"CP1": "cp1-Zq81xTTm", "CP2": "cp2-Lw55hGGd", "TOKEN": "token-Rb07uYYs", "MQTT": "mqtt-Kd39oPPa"}


async def heartbeat(controller, name, password=None, context=None):
    basic = base64.b64encode(f"{name}:{password}".encode()).decode()
    async with connect(
        f"{controller.ocpp_url}/{name}",
        subprotocols=["ocpp2.0.1"],
        additional_headers={"Authorization": f"Basic {basic}"} if password else {},
        proxy=None,
        **({"ssl": context} if context else {}),
    ) as socket:
        await socket.send('[2,"1","Heartbeat",{}]')
        return "currentTime" in await socket.recv()


@pytest.fixture
def authority(tmp_path):
    authority = trustme.CA()
    server = authority.issue_cert("127.0.0.1")
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    server.cert_chain_pems[0].write_to_path(tmp_path / "cert.pem")
    server.private_key_pem.write_to_path(tmp_path / "key.pem")
    return authority


def client_context(authority, name=None, issuer=None):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    authority.configure_trust(context)
    if name:
        (issuer or authority).issue_cert("charger.example", common_name=name).configure_cert(context)
    return context


async def test_profile_1_and_no_secret_is_shown(tmp_path):
    hashed = hash_password(SECRETS["CP2"])
    values = layout(
        [charger("cp1", password="${CP1}"), charger("cp2", password=hashed)],
        http={"token": "${TOKEN}"},
        mqtt={"embedded": None, "username": "meters", "password": "${MQTT}"},
    )
    with Controller(tmp_path, values, env=SECRETS) as controller:
        await controller.ready()
        for name, right, wrong in (("cp1", "CP1", "CP2"), ("cp2", "CP2", "CP1")):
            for password in (None, SECRETS[wrong], hashed):
                with pytest.raises(InvalidStatus, match="401"):
                    await heartbeat(controller, name, password)
            assert await heartbeat(controller, name, SECRETS[right])

        paths = ("/metrics", "/api/sessions", "/api/alerts", "/api/commissioning", "/openapi.json")
        assert {(await controller.request("GET", path)).status_code for path in paths} == {401}
        controller.headers = {"Authorization": f"Bearer {SECRETS['TOKEN']}"}
        await controller.shows(("mqtt_connected",), bool)
        shown = [(await controller.request("GET", path)).raise_for_status().text for path in paths]
    with Command(tmp_path, "check", controller.site_file, env=SECRETS) as check:
        assert await check.exit_status() == 0
    shown += [controller.log, check.log, *(p.read_text("latin-1") for p in tmp_path.glob("site.db*"))]
    assert not [secret for secret in (*SECRETS.values(), hashed) if secret in "".join(shown)]


async def test_profile_2(tmp_path, authority):
    values = layout([charger("cp1", password="${CP1}")], ocpp={"tls": {"cert": "cert.pem", "key": "key.pem"}})
    with Controller(tmp_path, values, env=SECRETS) as controller:
        await controller.ready()
        with pytest.raises(InvalidStatus, match="401"):
            await heartbeat(controller, "cp1", "guess", client_context(authority))
        trusting = SECRETS | {"SSL_CERT_FILE": str(tmp_path / "ca.pem")}
        with Command(tmp_path, "fleet", controller.site_file, "--ocpp", controller.ocpp_url, env=trusting):
            await controller.shows(("charger_connected", "cp1"), bool)
        controller.ocpp_url = controller.ocpp_url.replace("wss:", "ws:")
        with pytest.raises((InvalidHandshake, OSError)):
            await heartbeat(controller, "cp1", SECRETS["CP1"])


async def test_profile_3_and_the_api_over_tls(tmp_path, authority):
    tls = {"cert": "cert.pem", "key": "key.pem"}
    ocpp, http = {"tls": tls | {"client_ca": "ca.pem"}}, {"tls": tls, "token": SECRETS["TOKEN"]}
    with Controller(tmp_path, layout(2, ocpp=ocpp, http=http)) as controller:
        await controller.ready()
        with Command(tmp_path, "commission", controller.site_file) as commission:
            assert await commission.exit_status() == 0
        assert "untested: charger cp2 is offline" in commission.log

        assert await heartbeat(controller, "cp1", context=client_context(authority, "cp1"))
        with pytest.raises(InvalidStatus, match="403"):
            await heartbeat(controller, "cp1", context=client_context(authority, "cp2"))
        for context in (client_context(authority), client_context(authority, "cp1", trustme.CA())):
            with pytest.raises((InvalidHandshake, OSError)):
                await heartbeat(controller, "cp1", context=context)
