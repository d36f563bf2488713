import asyncio
import contextlib
import gc

import pytest

from controller.mqtt.address import Broker
from controller.mqtt.embedded import MAX_PACKET_BYTES, EmbeddedBroker
from tests.controller.mqtt.rig import Listener, connected, running, until

HOST = "127.0.0.1"


@contextlib.asynccontextmanager
async def started(port=0, **credentials):
    broker = EmbeddedBroker(HOST, port, **credentials)
    await broker.start()
    try:
        yield broker
    finally:
        await broker.close()


def packet(kind, *parts):
    body = b"".join(parts)
    return bytes([kind, len(body)]) + body


def text(value):
    return len(value).to_bytes(2) + value


def connect(client_id, *credentials):
    flags = b"\xc2" if credentials else b"\x02"
    return packet(0x10, text(b"MQTT"), b"\x04", flags, b"\x00\x3c", *map(text, (client_id, *credentials)))


async def test_messages_arrive_in_order_and_only_a_replay_is_retained(caplog, recwarn):
    async with started() as broker:
        address = Broker(HOST, broker.port)
        async with connected(address, "m/+") as link, connected(address) as sender:
            for count in range(1, 101):
                await sender.publish("m/a", str(count), retain=True)
                await until(lambda count=count: link.received == count)
            async with connected(address, "m/a") as late:
                await until(lambda: late.received)
    assert link.heard == [("m/a", str(count).encode(), False) for count in range(1, 101)]
    assert late.heard[0] == ("m/a", b"100", True)
    assert not caplog.records
    assert not recwarn.list


async def test_a_port_that_is_taken():
    async with started() as broker:
        with pytest.raises(OSError, match="in use"):
            await EmbeddedBroker(HOST, broker.port).start()


async def test_closing_with_clients_leaves_no_task_and_frees_the_port(caplog):
    before = asyncio.all_tasks()
    async with started() as broker, connected(Broker(HOST, broker.port), "m") as link:
        _, silent = await asyncio.open_connection(HOST, broker.port)
        await broker.close()
        silent.close()
        await until(lambda: link.problem)
        async with started(broker.port):
            await until(lambda: link.connected, link.clock)
    await until(lambda: asyncio.all_tasks() == before)
    gc.collect()
    assert {record.name for record in caplog.records} == {"controller.mqtt.link"}


@pytest.mark.parametrize("credentials", [(), ("me",), ("me", "wrong"), ("you", "sécret")])
async def test_credentials_are_required_once_given(credentials):
    async with started(username="me", password="sécret") as broker:
        async with running(Listener(Broker(HOST, broker.port, *credentials))) as refused:
            await until(lambda: refused.problem or refused.connected)
        assert refused.problem.startswith("refuses")
        async with connected(Broker(HOST, broker.port, "me", "sécret")) as link:
            assert await link.publish("m", b"1")


async def test_a_wrong_password_does_not_cut_off_the_client_with_that_id():
    async with started(username="me", password="right") as broker:
        answers, meter = await asyncio.open_connection(HOST, broker.port)
        meter.write(connect(b"meter", b"me", b"right") + packet(0x82, b"\x00\x01", text(b"m"), b"\x00"))
        await answers.readexactly(4 + 5)
        refusal, twin = await asyncio.open_connection(HOST, broker.port)
        twin.write(connect(b"meter", b"me", b"wrong"))
        assert await refusal.read() == b"\x20\x02\x00\x05"
        message = packet(0x30, text(b"m"), b"1")
        meter.write(message)
        assert await answers.readexactly(len(message)) == message
        meter.close()
        twin.close()


async def test_a_client_that_publishes_and_leaves_at_once_is_heard():
    async with started() as broker, connected(Broker(HOST, broker.port), "m") as link:
        answers, meter = await asyncio.open_connection(HOST, broker.port)
        meter.write(connect(b"meter"))
        await answers.readexactly(4)
        meter.write(b"".join(packet(0x30, text(b"m"), b"%d" % n) for n in range(5)) + packet(0xE0))
        meter.close()
        await until(lambda: link.received == 5)
    assert [payload for _, payload, _ in link.heard] == [b"0", b"1", b"2", b"3", b"4"]


async def test_other_protocols_and_huge_packets_end_that_client_only(caplog):
    async with started() as broker, connected(Broker(HOST, broker.port), "m") as link:
        answers, browser = await asyncio.open_connection(HOST, broker.port)
        browser.write(b"GET / HTTP/1.1\r\n\r\n")
        browser.write_eof()
        assert await answers.read() == b""
        browser.close()
        async with connected(link.address) as sender:
            await sender.publish("m", bytes(MAX_PACKET_BYTES + 100))
            await until(lambda: sender.problem)
        await link.publish("m", b"1")
        await until(lambda: link.received)
    assert link.heard == [("m", b"1", False)]
    assert not [record for record in caplog.records if record.exc_info]
