"""`feederwise run` between chargers and a billing back end, as real processes."""

import contextlib
import json
import signal

import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec

from benchmarks.sim_backend import SimulatedBackend, register_wh
from ocpp_gateway.clock import WallClock
from tests.end_to_end.processes import QUICK, Controller, until
from tests.end_to_end.sites import VERSIONS, charger, layout, write_site
from tests.mosquitto import free_port
from tests.ocpp_gateway.backend.rig import profile
from tests.ocpp_gateway.node import needs_node, script

FUSE_A, WATTS_PER_A = 40, 690
_KEY, _DER = ec.generate_private_key(ec.SECP256R1()), serialization.Encoding.DER
ENV = {
    "ON_DEMAND": "1",
    "BACKEND_PASSWORD": "upstream-secret",
    "METER_KEY": f"{_KEY.private_numbers().private_value:064x}",
    "METER_PUBLIC_KEY": _KEY.public_key()
    .public_bytes(_DER, serialization.PublicFormat.SubjectPublicKeyInfo)
    .hex(),
}


def billed_site(port, offline="known"):
    chargers = [
        charger(f"cp{i}", backend={"id": f"DE-{i}", "password": "${BACKEND_PASSWORD}"}) for i in (1, 2)
    ]
    values = layout(chargers, FUSE_A, 0, meters=[], control=QUICK | {"min_on_s": 0, "lease_s": 60})
    values["ocpp"]["backend"] = {"url": f"ws://127.0.0.1:{port}/ocpp", "offline": offline}
    return values


@contextlib.asynccontextmanager
async def strict_backend(port, version):
    async with script("backend.js", port, version, env=ENV) as backend:
        await backend.first_line.wait()
        yield backend


async def request(backend, identity, action, params):
    before = len(backend.params("result", action))
    backend.tell(json.dumps({"identity": identity, "action": action, "params": params}))
    return (await until(lambda: backend.params("result", action)[before:]))[0]


def billed(backend, identity):
    """Each transaction's tag, and its register at the stop."""
    calls = [line["params"] for line in backend.lines if line.get("identity") == identity]
    starts = [each for each in calls if "meterStart" in each or each.get("eventType") == "Started"]
    stops = [each for each in calls if "meterStop" in each or each.get("eventType") == "Ended"]
    tags = [each.get("idTag") or each["idToken"]["idToken"] for each in starts]
    return list(zip(tags, (each.get("meterStop") or register_wh(each) for each in stops), strict=False))


async def links(controller):
    return (await controller.request("GET", "/api/backends")).json()


@needs_node
@pytest.mark.parametrize("version", VERSIONS)
async def test_a_strict_back_end_bills_and_commands_while_the_fuse_holds(tmp_path, version):
    port, v16, amperes, totals_a = free_port(), version == "1.6", {"cp1": 0, "cp2": 0}, []

    def strict_charger(name):
        def note(line):
            if "watts" in line:
                amperes[name] = round(line["watts"] / WATTS_PER_A, 1)
                totals_a.append(sum(amperes.values()))

        return script("client.js", controller.ocpp_url, name, version, env=ENV, on_line=note)

    with Controller(tmp_path, billed_site(port), ENV) as controller:
        await controller.ready()
        async with (
            strict_backend(port, version) as backend,
            strict_charger("cp1") as one,
            strict_charger("cp2") as two,
        ):
            await until(lambda: len(backend.params("call", "StatusNotification")) >= 2)
            # This charger goes on whatever it is told, so only the limit keeps its car from charging.
            two.tell("BLOCKED")
            await until(lambda: two.params("result", "StartTransaction", "TransactionEvent"))
            one.tell("CARD-0815")
            await until(lambda: amperes["cp1"] == 32)
            assert "Blocked" in json.dumps(two.params("result", "Authorize"))
            assert "card was not accepted" in (await controller.request("GET", "/api/connectors")).text
            two.tell("")
            assert await until(lambda: billed(backend, "DE-2")) == [("BLOCKED", 1000)]
            assert not any(two.said("watts"))

            token = {"idToken": {"idToken": "APP-USER", "type": "Central"}, "remoteStartId": 1, "evseId": 1}
            start = (
                ("RemoteStartTransaction", {"idTag": "APP-USER"})
                if v16
                else ("RequestStartTransaction", token)
            )
            assert await request(backend, "DE-2", *start) == {"status": "Accepted"}
            await until(lambda: min(amperes.values()) >= 6 and sum(amperes.values()) > 38)

            cap = profile(version, [(0, 8)])
            params = (
                {"connectorId": 0, "csChargingProfiles": cap}
                if v16
                else {"evseId": 0, "chargingProfile": cap}
            )
            assert await request(backend, "DE-1", "SetChargingProfile", params) == {"status": "Accepted"}
            await until(lambda: amperes["cp1"] <= 8 and amperes["cp2"] > 30)
            asked = {"connectorId" if v16 else "evseId": 1, "duration": 10, "chargingRateUnit": "A"}
            answer = await request(backend, "DE-1", "GetCompositeSchedule", asked)
            first = (answer.get("chargingSchedule") or answer["schedule"])["chargingSchedulePeriod"][0]
            assert 6 <= first["limit"] == pytest.approx(amperes["cp1"], abs=0.1)

            reset = {"type": "Soft" if v16 else "Immediate"}
            assert await request(backend, "DE-1", "Reset", reset) == {"status": "Accepted"}
            await until(lambda: len(backend.params("call", "BootNotification")) == 3)
            two.tell("")
            await until(lambda: len(billed(backend, "DE-2")) == 2 and len(two.said("stopped")) == 2)
            assert billed(backend, "DE-1") == [("CARD-0815", one.said("stopped")[0])]
            assert billed(backend, "DE-2")[1] == ("APP-USER", two.said("stopped")[1])
            assert min(one.said("stopped")[0], two.said("stopped")[1]) > 1000
            await until(lambda: len(backend.said("verified")) == 6)
            assert all(backend.said("verified"))
        assert max(totals_a) <= FUSE_A
        metrics = await controller.metrics()
        assert not any(value for key, value in metrics.items() if "violations" in key[0])
        assert not [
            secret for secret in ("upstream-secret", "CARD-0815", "APP-USER") if secret in controller.log
        ]


@needs_node
@pytest.mark.parametrize("version", VERSIONS)
async def test_signed_values_verify_after_an_outage_and_kill_9(tmp_path, version):
    port = free_port()
    with Controller(tmp_path, billed_site(port, "any"), ENV) as controller:
        await controller.ready()
        async with script("client.js", controller.ocpp_url, "cp1", version, env=ENV) as car:
            car.tell("CARD-0815")
            await until(lambda: any(car.said("watts")))
        controller.kill()
        async with strict_backend(port, version) as backend:
            controller.start()
            await until(lambda: len(backend.said("verified")) == 2)
            assert backend.said("verified") == [True, True]
            assert billed(backend, "DE-1") == [("CARD-0815", car.said("stopped")[0])]
            if version == "1.6":
                assert backend.params("call", "StopTransaction")[0]["transactionId"] == 9001


async def test_sessions_survive_a_new_back_end_an_outage_a_kill_and_its_removal(tmp_path):
    backend = await SimulatedBackend(WallClock()).start()
    values = layout(3, control=QUICK | {"min_on_s": 0})

    def reload(**ocpp):
        write_site(tmp_path, controller.values | {"ocpp": controller.values["ocpp"] | ocpp})
        controller.process.send_signal(signal.SIGHUP)

    async def all_links(condition):
        found = await links(controller)
        return len(found) == 3 and all(map(condition, found))

    async def none_left():
        return not await links(controller)

    with Controller(tmp_path, values) as controller:
        await controller.ready()
        async with controller.fleet() as fleet:
            await controller.shows(("sessions_active",), lambda count: count == 3)
            reload(backend={"url": backend.url()})
            await until(lambda: len(backend.bills) == 3)
            backend.go_away()
            await until(lambda: all_links(lambda link: link["state"] == "away" and link["backlog"] > 1))
            controller.kill()
            controller.start()
            await controller.ready()
            reload()
            await until(lambda: all_links(lambda link: link["retired"]))
            backend.come_back()
            world = fleet.world
            await until(lambda: all(each.draw_a[0] for each in world.chargers.values()))
            world.advance(WallClock().now())
            for stay in list(world.present.values()):
                world.unplug(stay)
            fleet.wake()
            await until(none_left)
    await backend.close()
    taken_wh = {visit.car_id: pytest.approx(1000 * visit.delivered_kwh, abs=1.01) for visit in world.visits}
    assert {bill.tag: bill.stop_wh - bill.start_wh for bill in backend.bills.values()} == taken_wh
    assert (len(backend.bills), backend.faults) == (3, [])
