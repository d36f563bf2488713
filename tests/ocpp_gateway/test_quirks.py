"""Runs each case in cases/ on every version. A step is a method of `Script`, with at most one argument."""

from pathlib import Path

import pytest
from ruamel.yaml import YAML

from ocpp_gateway import events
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

    async def reconnect(self):
        if self.peer:
            await self.peer.socket.close()
        peer = self.peer = await self.rig.connect(self.version)
        vars(peer).update(self.case.get("charger", {}))
        peer.answer(self.case.get("ignores", ""), SILENCE)
        for rule in map(dict, self.case.get("refuses", [])):
            answer = rule.pop("with")
            peer.refuse(
                SILENCE if answer == "silence" else tuple(answer) if isinstance(answer, list) else answer,
                **rule,
            )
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

    async def status(self, status):
        await self.peer.status(status)

    async def start(self, wh=100):
        self.transaction_id = await self.peer.start(wh=wh)

    async def stop(self, transaction_id=None):
        await self.peer.stop(transaction_id or self.transaction_id)

    async def meter(self, given):
        stamp = given.get("stamp")
        samples = given.get("samples", [{"measurand": "Power.Active.Import", "value": 5000}])
        await self.peer.meter(
            samples, self.transaction_id, iso(T0 + stamp) if isinstance(stamp, int) else stamp
        )

    async def call(self, by_version):
        await self.peer.call(*by_version["1.6" if self.peer.v16 else "2.x"])

    async def limit(self, given):
        await self._command(given, lambda limit_a: self.rig.lease(self.transaction_id, limit_a))

    async def default(self, given):
        await self._command(given, self.rig.default)

    async def _command(self, given, make):
        given = given if isinstance(given, dict) else {"a": given, "outcome": "accepted"}
        assert await self.rig.outcome(make(given["a"])) == given["outcome"]

    async def event(self, expected):
        """The latest event of a kind."""
        expected = {
            key: tuple(value) if isinstance(value, list) else value for key, value in expected.items()
        }
        event = self.rig.of(getattr(events, expected.pop("is")))[-1]
        if "at_s" in expected:
            expected["at_s"] += T0
        assert {key: getattr(event, key) for key in expected} == expected

    async def learned(self, expected):
        dialect = self.rig.of(events.Learned)[-1].dialect
        assert {key: getattr(dialect, key) for key in expected} == expected

    async def count(self, expected):
        assert {kind: len(self.rig.of(getattr(events, kind))) for kind in expected} == expected

    async def transactions(self, expected):
        assert len({event.transaction_id for event in self.rig.of(events.Started)}) == expected

    async def profile(self, expected):
        """The latest profile that the charger accepted."""
        assert {key: self.peer.installed[-1][key] for key in expected} == expected

    async def in_force(self, expected):
        assert self.peer.limit_in_force() == expected

    async def offers(self, expected):
        assert len(self.peer.offered) == expected

    async def probes(self, expected):
        assert len(self.peer.calls(*PROBES)) == expected

    async def received(self, expected):
        """How often each action was called; nothing at all if empty."""
        actions = expected or [action for action, _ in self.peer.received]
        assert {action: len(self.peer.calls(action)) for action in actions} == expected


@pytest.mark.parametrize(("case", "version"), CASES)
async def test_case(rig, case, version):
    admission = {
        key: events.Dialect(**value) if isinstance(value, dict) else value
        for key, value in case.get("admission", {}).items()
    }
    await rig.start(**admission)
    script = Script(rig, case, version)
    await script.reconnect()
    for step in case["steps"]:
        name, *arguments = (step,) if isinstance(step, str) else next(iter(step.items()))
        await getattr(script, name)(*arguments)
        await rig.run_out()
