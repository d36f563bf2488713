"""Well-framed nonsense from either side. The fixture fails on any exception that is logged."""

import asyncio
import json
import random

import pytest

from benchmarks.quiet import quiet
from ocpp_gateway.backend.records import LinkRecord
from ocpp_gateway.backend.requests import _HANDLERS
from tests.ocpp_gateway.backend.rig import profile

JUNK = [
    None,
    True,
    -1,
    0,
    1,
    2**70,
    0.5,
    1e999,
    "",
    "1",
    "\ud800",
    "\0",
    "x" * 3000,
    [],
    [{}],
    [[]],
    {},
    {"a": 1},
]
TAG = {"idTag": "T", "idToken": {"idToken": "T", "type": "Central"}}
INFO = {"status": "Accepted", "expiryDate": "2030-01-01T00:00:00Z", "parentIdTag": "P"}
VARIABLE = {"component": {"name": "SampledDataCtrlr"}, "variable": {"name": "TxUpdatedInterval"}}
ANSWER = {"status": "Accepted", "interval": 60, "transactionId": 1, "idTagInfo": INFO, "idTokenInfo": INFO}
ANSWER |= {"configurationKey": [{"key": "AuthorizationKey", "value": "1"}], "getVariableResult": [VARIABLE]}


def spoiled(value, chance, share=0.08):
    if isinstance(value, dict):
        kept = [key for key in value if chance.random() > share]
        return {
            key: chance.choice(JUNK) if chance.random() < share else spoiled(value[key], chance)
            for key in kept
        }
    return [spoiled(each, chance) for each in value] if isinstance(value, list) else value


def request(version, chance):
    kind = chance.choice(("Absolute", "Relative", "Recurring", "Dynamic"))
    purpose = chance.choice(("Max", "TxProfile", "TxDefaultProfile"))
    cap = profile(version, [(0, 6), (60, 9)], purpose, chargingProfileKind=kind, recurrencyKind="Daily")
    return TAG | {
        **dict.fromkeys(("connectorId", "evseId"), chance.choice((0, 1))),
        **dict.fromkeys(("chargingProfileId", "transactionId", "requestId", "duration"), 1),
        **dict.fromkeys(("chargingProfile", "csChargingProfiles"), cap),
        "scheduleUpdate": {"limit": 7},
        "key": "HeartbeatInterval",
        "value": "30",
        "setVariableData": [VARIABLE | {"attributeValue": "5"}, {"component": {}, "variable": {}}],
        "localAuthorizationList": [TAG | {"idTagInfo": INFO}],
        "requestedMessage": chance.choice(("Heartbeat", "BootNotification", "MeterValues")),
    }


def report(peer, chance):
    values = peer.meter_value([{"value": 1}])
    stop = {"transactionId": 1, "meterStop": 9, "timestamp": peer.now, "connectorId": 1, "meterValue": values}
    own = [("StopTransaction", stop), ("MeterValues", stop)]
    if not peer.v16:
        own = [peer.event(kind, "tx-1-1", meterValue=values, **TAG) for kind in ("Updated", "Ended")]
    others = [
        (action, TAG) for action in ("Authorize", "BootNotification", "StatusNotification", "DataTransfer")
    ]
    return chance.choice([peer.start_message(wh=chance.randrange(3)), *own, *own, *others])


@pytest.mark.parametrize("seed", range(3))
async def test_nonsense_raises_nothing_and_wedges_nothing(rig, version, seed):
    chance, peer = random.Random(seed), await rig.begin(version, offline="any")
    peer._check, peer._respond = lambda *_: None, lambda id, *_: send([3, id, spoiled(ANSWER, chance)])
    rig.backend._result = lambda *_: spoiled(ANSWER, chance)

    def written(frame):
        return json.dumps(frame).replace("Infinity", "1e999")

    def send(frame):
        return peer.socket.send(written(frame))

    for turn in range(250):
        rig.backend._calls[f"b{turn}"] = answer = asyncio.get_running_loop().create_future()
        payload = spoiled(request(version, chance), chance)
        rig.backend.write("cp1", written([2, f"b{turn}", chance.choice([*_HANDLERS]), payload]))
        action, payload = report(peer, chance)
        await send([2, f"p{turn}", action, spoiled(payload, chance)])
        await rig.wait(9)
        assert answer.done()
        assert peer.stray.pop()[1] == f"p{turn}"
    assert rig.journal.problem is None
    del rig.backend._result
    rig.backend.rule = lambda _, __, payload: None if "last" in json.dumps(payload) else ANSWER
    peer = await rig.kill(version)
    await rig.wait(100)
    await peer.start(wh=7000, tag="last")
    await quiet()
    assert ("last", 7000, None) in rig.bills()


def test_a_stored_record_keeps_its_format():
    text = (
        '{"key":"k","charger":"cp1","settings":{"url":"wss://b","id":"DE-1","ca":"ca.pem"},"reached":true,'
        '"boot":["1.6","{}"],"registered":"1.6","wishes":{"reading_interval":"60"},'
        '"profiles":[{"version":"1.6","connector":0,"text":"{}","set_s":1.0}],'
        '"transactions":[{"number":1,"id":"7","backend_id":9,"connector":1,"standing":"revoked"}]}'
    )
    assert LinkRecord.load(text).dump() == text
