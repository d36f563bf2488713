"""Runs each case in cases/ on every version. A step is a method of `Script`, with at most one argument."""

from dataclasses import replace
from pathlib import Path

import pytest
from ruamel.yaml import YAML

from ocpp_gateway import events
from ocpp_gateway.commands import ClearLimit, Period
from tests.ocpp_gateway.rig import SILENCE, T0, VERSIONS, iso, until

CASES = [
    pytest.param(case, version, id=f"{name} ({version})")
    for path in sorted((Path(__file__).parent / "cases").glob("*.yaml"))
    for name, case in YAML(typ="safe").load(path).items()
    for version in case.get("versions", VERSIONS)
]
PROBES = ("GetConfiguration", "ChangeConfiguration", "GetVariables", "SetVariables")


class Script:
    def __init__(self, rig, case, version):
        self.rig, self.case, self.version = rig, case, version
        self.peer = None
        self.transaction_id = "7"
        self.admission = {
            key: events.Dialect(**value) if isinstance(value, dict) else value
            for key, value in case.get("admission", {}).items()
        }

    async def reconnect(self):
        if self.peer:
            await self.peer.socket.close()
        peer = self.peer = await self.rig.connect(self.version)
        vars(peer).update(self.case.get("charger", {}))
        peer.answer(self.case.get("ignores", ""), SILENCE)
        for rule in self.case.get("refuses", []):
            await self.refuse(rule)
        for number, leftover in enumerate(self.case.get("leftovers", [])):
            peer.installed.append({"id": number, "steps": [[0, leftover["a"]]], **leftover})

    async def boot(self):
        await self.peer.boot()

    async def crash_on_probe(self):
        await self.peer.boot()
        await until(lambda: self.peer.unanswered)
        self.peer.unanswered.clear()
        await self.reconnect()

    async def advance(self, by_s):
        self.rig.advance(by_s)

    async def skew(self, skew_s):
        self.peer.skew_s = skew_s

    async def refuse(self, rule):
        rule = dict(rule)
        answer, reason, info = rule.pop("with"), rule.pop("reason", None), rule.pop("info", None)
        if reason:
            status_info = {"reasonCode": reason} | ({"additionalInfo": info} if info else {})
            answer = {"status": answer, "statusInfo": status_info}
        answer = SILENCE if answer == "silence" else tuple(answer) if isinstance(answer, list) else answer
        self.peer.refuse(answer, **rule)

    async def relent(self):
        self.peer.rules.clear()

    async def restart(self):
        """Ours. The charger comes back with no boot."""
        await self.rig.start(**self.admission)
        await self.reconnect()

    async def status(self, given):
        await self.peer.status(**given if isinstance(given, dict) else {"status": given})

    async def start(self, given=100):
        given = dict(given) if isinstance(given, dict) else {"wh": given}
        named, plug = given.pop("id", None), given.pop("plug", None)
        action, payload = self.peer.start_message(**given)
        if named and not self.peer.v16:
            payload["transactionInfo"]["transactionId"] = named
        if plug:
            payload["evse"]["connectorId"] = plug
        if given.get("wh", 100) is None and not self.peer.v16:
            del payload["meterValue"]
        await self.peer.call(action, payload)
        self.transaction_id = self.rig.of(events.Started)[-1].transaction_id

    async def charge(self):
        action, payload = self.peer.event("Updated", self.transaction_id)
        payload["transactionInfo"]["chargingState"] = "Charging"
        await self.peer.call(action, payload)

    async def stop(self, transaction_id=None):
        await self.peer.stop(transaction_id or self.transaction_id)

    async def stop_with(self, stamped):
        """A stop that has only these meter values, each under its time."""
        values = [self.peer.meter_value(samples, iso(T0 + at_s))[0] for at_s, samples in stamped.items()]
        if self.peer.v16:
            fields = {"transactionId": int(self.transaction_id), "timestamp": self.peer.now}
            await self.peer.call("StopTransaction", fields | {"transactionData": values})
        else:
            await self.peer.call(*self.peer.event("Ended", self.transaction_id, meterValue=values))

    async def needs(self, expected_status):
        needs = {"requestedEnergyTransfer": "AC_three_phase"}
        reply = await self.peer.call("NotifyEVChargingNeeds", {"evseId": 1, "chargingNeeds": needs})
        assert reply["status"] == (
            expected_status[self.version] if isinstance(expected_status, dict) else expected_status
        )

    async def meter(self, given):
        stamp = given.get("stamp")
        samples = given.get("samples", [{"measurand": "Power.Active.Import", "value": 5000}])
        await self.peer.meter(
            samples,
            given.get("id", self.transaction_id),
            iso(T0 + stamp) if isinstance(stamp, int) else stamp,
        )

    async def call(self, by_version):
        await self.peer.call(*self._for_version(by_version))

    async def limit(self, given):
        def lease(given):
            command = self.rig.lease(self.transaction_id, given.get("a", 0))
            now_s, phases = self.rig.clock.now(), given.get("phases")
            steps = given.get("steps", [[0, given.get("a")], [180, 6]])
            periods = tuple(Period(now_s + s, a, a * 230 * (phases or 3), phases=phases) for s, a in steps)
            started_s = T0 + given["started_s"] if "started_s" in given else None
            return replace(command, periods=periods, started_s=started_s)

        await self._command(given, lease)

    async def default(self, given):
        def default(given):
            phases = given.get("phases")
            return replace(
                self.rig.default(given["a"]), limit_w=given["a"] * 230 * (phases or 3), phases=phases
            )

        await self._command(given, default)

    async def _command(self, given, make):
        """The outcome "pending" is for one that waits for the clock."""
        given = {"outcome": "accepted", "cause": ""} | (given if isinstance(given, dict) else {"a": given})
        command = make(given)
        self.rig.gateway.send(command)
        await self.rig.run_out()
        answers = [(e.outcome, e.cause) for e in self.rig.of(events.Answered) if e.serial == command.serial]
        assert answers == ([] if given["outcome"] == "pending" else [(given["outcome"], given["cause"])])

    async def clear(self):
        assert await self.rig.outcome(ClearLimit("cp1", next(self.rig.serials), 2)) == "accepted"

    async def event(self, expected):
        """The latest event of a kind."""
        self._compare(self.rig.of(getattr(events, expected["is"]))[-1], expected)

    async def last_events(self, expected):
        told = self.rig.of(events.Started | events.Reading | events.Stopped)[-len(expected) :]
        assert [type(event).__name__ for event in told] == [each["is"] for each in expected]
        for event, each in zip(told, expected, strict=True):
            self._compare(event, each)

    def _compare(self, event, expected):
        """The transaction id "ours" is that of the latest start."""
        expected = {k: tuple(v) if isinstance(v, list) else v for k, v in expected.items() if k != "is"}
        if "at_s" in expected:
            expected["at_s"] += T0
        if "lacks" in expected:
            expected["lacks"] = frozenset(expected["lacks"])
        if expected.get("transaction_id") == "ours":
            expected["transaction_id"] = self.transaction_id
        assert {key: getattr(event, key) for key in expected} == expected

    async def settings(self, expected):
        assert expected.items() <= self.peer.settings.items()

    async def holds(self, expected):
        """All the profiles that the charger has, the highest of a TxProfile first."""
        held = sorted(
            self.peer.installed, key=lambda p: (p["purpose"] != "TxProfile", p["connector"], -p["level"])
        )
        assert [{key: p[key] for key in each} for p, each in zip(held, expected, strict=True)] == expected

    async def last_call(self, expected):
        ((action, fields),) = expected.items()
        assert fields.items() <= self.peer.calls(action)[-1].items()

    async def learned(self, expected):
        dialect = self.rig.of(events.Learned)[-1].dialect
        assert {key: getattr(dialect, key) for key in expected} == expected

    async def count(self, expected):
        assert {kind: len(self.rig.of(getattr(events, kind))) for kind in expected} == expected

    async def transactions(self, expected):
        assert len({event.transaction_id for event in self.rig.of(events.Started)}) == expected

    async def profile(self, expected):
        """The latest profile that the charger accepted."""
        expected = {key: self.transaction_id if value == "ours" else value for key, value in expected.items()}
        assert {key: self.peer.installed[-1][key] for key in expected} == expected

    async def in_force(self, expected):
        assert self.peer.limit_in_force() == expected

    async def offers(self, expected):
        assert len(self.peer.offered) == self._for_version(expected)

    def _for_version(self, given):
        return given["1.6" if self.peer.v16 else "2.x"] if isinstance(given, dict) else given

    async def probes(self, expected):
        assert len(self.peer.calls(*PROBES)) == self._for_version(expected)

    async def received(self, expected):
        """How often each action was called; nothing at all if empty."""
        actions = expected or [action for action, _ in self.peer.received]
        assert {action: len(self.peer.calls(action)) for action in actions} == expected


@pytest.mark.parametrize(("case", "version"), CASES)
async def test_case(rig, case, version):
    script = Script(rig, case, version)
    await rig.start(**script.admission)
    await script.reconnect()
    for step in case["steps"]:
        name, *arguments = (step,) if isinstance(step, str) else next(iter(step.items()))
        await getattr(script, name)(*arguments)
        await rig.run_out()
