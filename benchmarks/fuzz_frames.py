"""Mutate OCPP frames and feed them to the frame parser and the version mappings.

    python benchmarks/fuzz_frames.py --minutes 10 --seed 1

A run fails on an exception, a logged error, a reply or a call that breaks its schema, an event with a number
that is not finite or text that cannot be stored, a round that hangs, or memory beyond the cap. A seed always
gives the same frames in the same order.
"""

import argparse
import asyncio
import copy
import dataclasses
import faulthandler
import json
import logging
import math
import random
import resource
import time
from collections import Counter
from typing import Any

from ocpp_gateway.charger import MAPPINGS, AdmittedCharger
from ocpp_gateway.clock import ManualClock
from ocpp_gateway.commands import AllowDischarge, Period, SetDefault, SetLimit
from ocpp_gateway.events import Booted, Event, Version
from ocpp_gateway.fields import Json, iso_time
from ocpp_gateway.inbound.dispatch import dispatch
from ocpp_gateway.settings import Admission, Settings
from ocpp_gateway.transport import frames, schemas

FRAMES_PER_ROUND = 500
HANG_S = 30
START_S = 1_772_474_400.0

ODD_VALUES: list[Any] = [
    *(
        None,
        True,
        False,
        0,
        -1,
        1,
        2,
        129,
        0.1,
        -0.0,
        2**31,
        2**64,
        10**400,
        1e308,
        5e-324,
        math.nan,
        math.inf,
    ),
    *(
        "",
        " ",
        "0",
        "-1",
        "1e999",
        "nan",
        "\x00",
        "\ud800",
        "é" * 300,
        "9" * 5000,
        [],
        {},
        [[]],
        [None],
        [{}],
    ),
    *("1970-01-01T00:00:00Z", "0001-01-01T00:00:00+23:59", "9999-12-31T23:59:59-23:59", "2026-02-30T25:00"),
    *("kW", "kWh", "N", "L1-L2", "Power.Active.Export", "Power.Reactive.Import", "Current.Export", "Voltage"),
    *("Started", "Ended", "Available", "Accepted", "Rejected", "NotSupported", "DuplicateProfile"),
    *("Transaction.Begin", "Transaction.End", "RateLimitExceeded", "InvalidMessageSeq", "NotImplemented"),
]
ODD_BYTES = [b"[", b"{", b"]", b"}", b'"', b"\\", b",", b"\xff", b"\x00", b"NaN", b"1e9999", b"[" * 2000]


def calls(version: Version, now: str) -> dict[str, Json]:
    """A well-formed payload for each call that the gateway reads."""
    samples = [
        {"value": 5200, "unit": "Wh"},
        {"measurand": "Power.Active.Import", "value": 3.4, "unit": "kW", "unitOfMeasure": {"multiplier": 0}},
        {"measurand": "Current.Import", "phase": "L1", "value": 15, "location": "Outlet"},
        {"measurand": "Voltage", "phase": "L1-N", "value": 229},
        {"measurand": "SoC", "value": 40, "context": "Sample.Periodic"},
    ]
    values = [{"timestamp": now, "sampledValue": samples}]
    if version == "1.6":
        return {
            "BootNotification": {"chargePointVendor": "V", "chargePointModel": "M"},
            "Authorize": {"idTag": "T"},
            "StatusNotification": {"connectorId": 1, "status": "Charging", "timestamp": now},
            "StartTransaction": {"connectorId": 1, "idTag": "T", "meterStart": 5000, "timestamp": now},
            "MeterValues": {"connectorId": 1, "transactionId": 7, "meterValue": values},
            "StopTransaction": {
                "transactionId": 8,
                "meterStop": 9,
                "timestamp": now,
                "transactionData": values,
            },
        }
    token, evse = {"idToken": "T", "type": "Local"}, {"id": 1, "connectorId": 1}
    change = {
        "actualValue": "Occupied",
        "component": {"name": "Connector", "evse": evse},
        "variable": {"name": "AvailabilityState"},
    }
    needs = {
        "departureTime": now,
        "requestedEnergyTransfer": "AC_three_phase",
        "acChargingParameters": {"energyAmount": 9000, "evMaxCurrent": 16},
        "dcChargingParameters": {"evEnergyCapacity": 60000, "stateOfCharge": 40, "fullSoC": 90},
        "v2xChargingParameters": {"evMinV2XEnergyRequest": -900, "maxDischargePower": 7000},
    }
    return {
        "BootNotification": {"reason": "PowerUp", "chargingStation": {"vendorName": "V", "model": "M"}},
        "Authorize": {"idToken": token},
        "StatusNotification": {
            "evseId": 1,
            "connectorId": 1,
            "connectorStatus": "Occupied",
            "timestamp": now,
        },
        "MeterValues": {"evseId": 1, "meterValue": values},
        "NotifyEvent": {"generatedAt": now, "eventData": [change]},
        "NotifyEVChargingNeeds": {"evseId": 1, "chargingNeeds": needs},
        "TransactionEvent": {
            "eventType": "Updated",
            "timestamp": now,
            "offline": False,
            "transactionInfo": {"transactionId": "7", "chargingState": "Charging"},
            "evse": evse,
            "idToken": token,
            "meterValue": values,
        },
    }


ANSWER = {
    "status": "Accepted",
    "statusInfo": {"reasonCode": "NoError"},
    "configurationKey": [
        {"key": "ChargeProfileMaxStackLevel", "value": "3"},
        {"key": "ChargingScheduleMaxPeriods", "value": "1"},
    ],
    "getVariableResult": [
        {"attributeStatus": "Accepted", "attributeValue": "W", "variable": {"name": "RateUnit"}},
        {"attributeStatus": "Accepted", "attributeValue": "true", "variable": {"name": "SupportsFeature"}},
        {"attributeStatus": "Accepted", "attributeValue": "5", "variable": {"name": "UpdateRateLimit"}},
    ],
    "setVariableResult": [{"attributeStatus": "Accepted"}],
}


def places(node: Any) -> list[tuple[Any, Any]]:
    """Every (container, key) in a JSON value."""
    keys = node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ()
    return [place for key in keys for place in ((node, key), *places(node[key]))]


def mutate(frame: list[Any], rng: random.Random) -> bytes:
    frame = copy.deepcopy(frame)
    for _ in range(rng.choice((0, 1, 1, 2, 4))):
        candidates = places(frame)
        if not candidates:
            break
        container, key = rng.choice(candidates)
        donor, donor_key = rng.choice(candidates)
        match rng.randrange(6):
            case 0:
                del container[key]
            case 1:
                container[key] = [container[key]]
            case 2:
                container[key] = copy.deepcopy(donor[donor_key])
            case _:
                container[key] = copy.deepcopy(rng.choice(ODD_VALUES))
    data = json.dumps(frame).encode()
    while rng.random() < 0.2:
        start = rng.randrange(len(data) + 1)
        end = rng.choice((start, start + 1, start + 8, len(data)))
        data = data[:start] + rng.choice((b"", rng.randbytes(2), *ODD_BYTES)) + data[end:]
    return data


def check_storable(value: object) -> None:
    if isinstance(value, tuple):
        for item in value:
            check_storable(item)
    elif isinstance(value, float):
        assert math.isfinite(value), value
    elif isinstance(value, str):
        value.encode()


class ErrorLog(logging.Handler):
    """The gateway survives a bug in one of its calls by logging it."""

    def __init__(self) -> None:
        super().__init__(logging.ERROR)
        self.errors: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.errors.append(self.format(record))


async def fuzz_round(rng: random.Random, log: ErrorLog, seen: Counter[str]) -> None:
    """One charger's connection, so that frames meet the state that earlier ones left."""
    version = rng.choice(list(MAPPINGS))
    clock = ManualClock(START_S)
    admission = Admission("cp", rng.choice((1, 2)), dc=rng.random() < 0.2, reactive_data_transfer=True)
    our_calls: list[str] = []

    def on_event(event: Event) -> None:
        check_storable(dataclasses.astuple(event))
        seen[type(event).__name__] += 1

    charger = AdmittedCharger(admission, Settings("", 0, (admission,)), None, clock, on_event)
    charger.connect(version, our_calls.append)
    charger.set_up(booted=False)
    for serial in range(FRAMES_PER_ROUND):
        clock.advance_to(clock.now() + rng.choice((0, 0, 1, 6)))
        if serial % 20 == 0:
            lease = Period(clock.now(), -10, -6900, 500), Period(clock.now() + 180, 6, 4140)
            charger.queue(SetDefault("cp", serial, 0, 0))
            charger.queue(AllowDischarge("cp", 1, "7", rng.random() < 0.5))
            charger.queue(SetLimit("cp", serial + 1, 1, "7", lease))
        await asyncio.sleep(0)
        if our_calls:
            data = mutate([3, json.loads(our_calls[-1])[1], ANSWER], rng)
            our_calls.clear()
        else:
            known = calls(version, iso_time(clock.now() + rng.choice((0, 0, 0, -600, 7200))))
            action = rng.choice(list(known if rng.random() < 0.9 else charger.mapping.handlers))
            data = mutate([2, str(serial), action, known.get(action, {})], rng)
        try:
            for event in feed(charger, data):
                on_event(event)
            assert not log.errors, log.errors[0]
        except Exception as error:
            error.add_note(f"OCPP {version}, frame {data[:2000]!r}")
            raise
        seen["frames"] += 1


def feed(charger: AdmittedCharger, data: bytes) -> list[Event]:
    frame = frames.parse(data)
    if isinstance(frame, frames.Answer) and charger.calls.take(frame):
        return []
    reply = dispatch(frame, charger.mapping, charger.reports)
    if isinstance(frame, frames.Call):
        assert reply is not None
        kind, message_id, payload, *_ = json.loads(reply.to(frame.id))
        assert message_id == frame.id
        assert kind == 4 or schemas.is_valid_response(charger.mapping.version, frame.action, payload), reply
    events = charger.reports.take_events()
    for event in events:
        charger.notice(event)
        if isinstance(event, Booted):
            charger.booted()
            charger.set_up(booted=True)
    return events


async def fuzz(seed: int, minutes: float) -> Counter[str]:
    rng, log, seen = random.Random(seed), ErrorLog(), Counter[str]()
    logging.getLogger().addHandler(log)
    end_s = time.monotonic() + 60 * minutes
    while time.monotonic() < end_s:
        # A watchdog thread, because a signal cannot interrupt a loop in native code.
        faulthandler.dump_traceback_later(HANG_S, exit=True)
        await fuzz_round(rng, log, seen)
    faulthandler.cancel_dump_traceback_later()
    return seen


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--memory-mb", type=int, default=512, help="cap on the address space")
    options = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_AS, (options.memory_mb * 2**20,) * 2)
    seen = asyncio.run(fuzz(options.seed, options.minutes))
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    summary = {"seed": options.seed, "minutes": options.minutes, "frames": seen.pop("frames", 0)}
    print(json.dumps({**summary, "peak_rss_mb": peak_mb, "events": dict(sorted(seen.items()))}))


if __name__ == "__main__":
    main()
