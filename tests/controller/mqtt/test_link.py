import asyncio
import gc
import math
import socket
from dataclasses import replace

import pytest
import trustme

from controller.mqtt import link as link_module
from controller.mqtt.address import Broker, parse_broker
from controller.mqtt.link import MAX_RETRY_S, MqttLink
from ocpp_gateway.clock import ManualClock
from tests.controller.mqtt.rig import Listener, connected, running, until
from tests.mosquitto import Mosquitto, free_port


@pytest.fixture(autouse=True)
def no_tracebacks(caplog):
    yield
    assert not [record for record in caplog.get_records("call") if record.name == "asyncio"]


async def fail_again(link):
    link.clock.advance_to(link.clock.next_timer_s)
    await until(lambda: link.clock.next_timer_s < math.inf)


async def test_only_the_replay_has_the_retain_flag(tmp_path):
    with Mosquitto(tmp_path) as broker:
        address = parse_broker(broker.url)
        async with connected(address, "m/#") as sender:
            assert await sender.publish("m/a", b"old", retain=True)
            await until(lambda: sender.received == 1)
            async with connected(address, "m/+", "m/a") as link:
                await sender.publish("m/a", "new", retain=True)
                await until(lambda: link.received == 2)
    assert link.heard == [("m/a", b"old", True), ("m/a", b"new", False)]


async def test_a_broker_that_is_down_at_the_start_is_reported_once_and_retried(tmp_path, caplog):
    broker = Mosquitto(tmp_path)
    async with running(Listener(parse_broker(broker.url), "m")) as link:
        await until(lambda: link.problem)
        waits_s = []
        for _ in range(8):
            waits_s.append(link.clock.next_timer_s - link.clock.now())
            await fail_again(link)
        assert waits_s == sorted(waits_s)
        assert waits_s[0] < waits_s[-1] == MAX_RETRY_S
        assert not await link.publish("m", b"1")
        with broker:
            await until(lambda: link.connected, link.clock)
            down, back = caplog.messages
    assert f"{broker.url} cannot be reached" in down
    assert back.endswith("is back")


async def test_a_restart_is_survived_with_the_subscriptions(tmp_path, caplog):
    with Mosquitto(tmp_path) as broker:
        async with connected(parse_broker(broker.url), "m") as link:
            broker.restart()
            await link.publish("m", b"lost")
            await until(lambda: link.problem)
            assert not link.connected
            await until(lambda: link.connected, link.clock)
            await link.publish("m", b"1")
            await until(lambda: link.received)
    gc.collect()
    assert link.heard == [("m", b"1", False)]
    assert len(caplog.messages) == 2
    assert "the connection was lost" in caplog.messages[0]


async def test_passwords(tmp_path, caplog):
    with Mosquitto(tmp_path, users={"me": "right"}) as broker:
        async with connected(parse_broker(broker.url, "me", "right")) as link:
            assert await link.publish("m", b"1")
        async with running(Listener(parse_broker(broker.url, "me", "hunter2"))) as link:
            await until(lambda: link.problem)
            await fail_again(link)
    (message,) = caplog.messages
    assert "refuses the username and password" in message
    assert "hunter2" not in message


async def test_tls_with_a_client_certificate(tmp_path):
    authority = trustme.CA()
    ca, other_ca, server, client = (tmp_path / f"{name}.pem" for name in ("ca", "other", "server", "client"))
    authority.cert_pem.write_to_path(ca)
    trustme.CA().cert_pem.write_to_path(other_ca)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(server)
    authority.issue_cert("controller").private_key_and_cert_chain_pem.write_to_path(client)
    with Mosquitto(tmp_path, tls=(ca, server, server), settings=["require_certificate true"]) as broker:
        address = parse_broker(broker.url, ca=ca, cert=client, key=client)
        async with connected(address, "m") as link:
            await link.publish("m", b"1")
            await until(lambda: link.received)
        for change, cause in [
            ({"ca": other_ca}, "certificate that is not trusted"),
            ({"ca": tmp_path / "absent.pem"}, "absent.pem cannot be read"),
            ({"key": server}, "not a usable"),
        ]:
            async with running(Listener(replace(address, **change))) as refused:
                await until(lambda: refused.problem)
            assert cause in refused.problem


async def test_a_server_that_never_answers_is_hung_up_on(monkeypatch):
    monkeypatch.setattr(link_module, "_ANSWER_TIMEOUT_S", 0)
    with socket.create_server(("127.0.0.1", 0)) as server:
        async with running(Listener(Broker(*server.getsockname()))) as link:
            await until(lambda: link.problem)
            accepted, _ = server.accept()
            with accepted:
                accepted.settimeout(20)
                while accepted.recv(1024):
                    pass
    assert "timed out" in link.problem


@pytest.mark.parametrize("up", [True, False])
async def test_cancelling_at_any_moment_ends_the_link(tmp_path, up):
    with Mosquitto(tmp_path) as broker:
        for turns in range(0, 120, 2):
            link = Listener(Broker(broker.host, broker.port if up else free_port()), "m")
            async with running(link):
                for _ in range(turns):
                    await asyncio.sleep(0)
            assert not link.connected
    gc.collect()


async def test_a_handler_that_raises_does_not_end_the_link(tmp_path, caplog):
    def handler(topic, payload, retained):
        raise KeyError(topic)

    with Mosquitto(tmp_path) as broker:
        async with running(MqttLink(parse_broker(broker.url), ManualClock(0), ["m"], handler)) as link:
            await until(lambda: link.connected)
            for _ in range(3):
                await link.publish("m", b"1")
            await until(lambda: link.received == 3)
    assert caplog.messages == ["a message on m could not be handled"]
