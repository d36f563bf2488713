"""How a charger answers the central system's calls."""

import json
import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field

from ocpp.exceptions import NotImplementedError as NotImplementedCallError
from ocpp.exceptions import PropertyConstraintViolationError

from ocpp_gateway.clock import Clock
from ocpp_gateway.events import Version
from sim_chargers.devices.charger import Charger
from sim_chargers.devices.currents import asked_a
from sim_chargers.devices.profiles import Profile
from sim_chargers.stations.configuration import MAX_PROFILES, MEASURANDS_KEY, VARIABLES, Configuration
from sim_chargers.stations.outbox import Outbox
from sim_chargers.stations.reports import Reporter
from sim_chargers.stations.schedules import PURPOSES, ProfileRejectedError, read_profile, write_profile
from sim_chargers.stations.wire import LocalTime, Message, Payload, present

log = logging.getLogger(__name__)

VENDOR_ID = "org.feederwise"
HIGH_LIMIT_A = 16.0
_SAFE_MEASURAND_COUNT = 6

Handler = Callable[[Payload], Payload | None]


class CrashError(Exception):
    """The call has brought the firmware down."""


@dataclass
class Firmware:
    """What a station keeps from one connection to the next."""

    charger: Charger
    clock: Clock
    time: LocalTime
    configuration: Configuration
    outbox: Outbox
    reset_due: bool = False
    outage_due: bool = False
    had_outage: dict[int, str] = field(default_factory=dict)  # the last such transaction on each connector
    start_profiles: dict[int, Profile] = field(default_factory=dict)  # came with a remote start


def _status(accepted: object, otherwise: str = "Rejected") -> Payload:
    return {"status": "Accepted" if accepted else otherwise}


class Answers(ABC):
    """What the versions share. A handler returns None to leave its call unanswered."""

    def __init__(self, firmware: Firmware, version: Version, reporter: Reporter) -> None:
        self._firmware = firmware
        self._version = version
        self._reporter = reporter
        self._charger = firmware.charger
        self._quirks = firmware.charger.spec.quirks
        self._outbox = firmware.outbox
        self._now = firmware.clock.now
        self._handlers = self._own_handlers() | {"DataTransfer": self._data_transfer, "Reset": self._reset}

    @abstractmethod
    def _own_handlers(self) -> dict[str, Handler]: ...

    def answer(self, action: str, payload: Payload) -> Payload | None:
        if action not in self._handlers:
            raise NotImplementedCallError(f"{action} is not implemented")
        self._charger.advance(self._now())
        self._outbox.collect()
        return self._handlers[action](payload)

    def _read(self, sent: Payload, connector: int) -> Profile | None:
        """The profile, unless this charger rejects it whatever its state."""
        spec = self._charger.spec
        if sent["chargingProfileKind"] == "Relative" and "relative-refused" in self._quirks:
            raise PropertyConstraintViolationError("kind")
        try:
            profile = read_profile(sent, connector, self._version, spec, self._firmware.time)
        except ProfileRejectedError as reason:
            log.info("%s rejects a profile: %s", spec.id, reason)
            return None
        if profile.stack_level and "stack-level-zero-only" in self._quirks:
            return None
        if profile.purpose != "default" and "default-profile-only" in self._quirks:
            return None
        return profile

    def _set_profile(self, sent: Payload, connector: int) -> Payload | None:
        purpose = PURPOSES.get(sent["chargingProfilePurpose"])
        if purpose == "tx" and "tx-profile-unanswered" in self._quirks:
            return None
        if purpose != "default" and "default-profile-only" in self._quirks and self._version == "1.6":
            return {"status": "NotSupported"}
        profile = self._read(sent, connector)
        running = self._outbox.running.get(connector)
        if "transactionId" in sent and (running is None or str(sent["transactionId"]) != running.wire_id):
            return _status(False)
        if profile is None or sum(old.id != profile.id for old in self._charger.profiles) >= MAX_PROFILES:
            return _status(False)
        accepted = self._charger.set_profile(profile, self._now())
        if accepted and running and "link-lost-at-high-limit" in self._quirks:
            step, _ = profile.step_at(self._now(), self._charger.connectors[connector].started_s)
            high = step and asked_a(step, profile.unit, self._charger.spec, 3)[0] >= HIGH_LIMIT_A
            if high and self._firmware.had_outage.get(connector) != running.device_id:
                self._firmware.had_outage[connector] = running.device_id
                self._firmware.outage_due = True
        return _status(accepted)

    def _clear_profiles(self, profile_id: int | None, connector: int | None, criteria: Payload) -> Payload:
        def matches(profile: Profile) -> bool:
            if profile_id is not None:
                return profile.id == profile_id
            return _meets(profile, connector, criteria)

        return _status(self._charger.clear_profiles(matches, self._now()), "Unknown")

    def _trigger(self, requested: str, connector: int | None) -> Payload:
        connectors = [connector] if connector else list(self._charger.connectors)
        if connector and connector not in self._charger.connectors:
            return _status(False)
        if requested == "BootNotification":
            # 2.x forbids asking again for a boot that has been accepted.
            if self._version != "1.6" and self._outbox.online:
                return _status(False)
            if self._outbox.online:
                self._outbox.say(self._reporter.boot("Triggered"))
            return _status(True)
        if not self._outbox.online:
            return _status(False)
        if requested == "Heartbeat":
            self._outbox.say(self._reporter.heartbeat())
        elif requested == "StatusNotification":
            if self._version == "1.6" and not connector:
                connectors = [0] if connector == 0 else [0, *connectors]
            for number in connectors:
                self._outbox.tell_status(number, self._version == "1.6")
        elif requested in ("MeterValues", "TransactionEvent"):
            if requested == "TransactionEvent":
                connectors = [number for number in connectors if number in self._outbox.running]
            sampled = sum(self._charger.request_reading(number, self._now()) for number in connectors)
            self._outbox.collect(triggered=True)
            return _status(sampled)
        else:
            return {"status": "NotImplemented"}
        return _status(True)

    def _remote_start(
        self, connector: int | None, id_tag: str, sent: Payload | None, remote_start_id: int | None
    ) -> Payload:
        free = [socket for socket in self._charger.connectors.values() if socket.transaction_id is None]
        free.sort(key=lambda socket: socket.car is None)
        number = next((socket.number for socket in free if connector in (None, socket.number)), None)
        if number is None:
            return _status(False)
        if sent is not None:
            # The transaction has no id yet, so the rule that a TxProfile names one cannot apply.
            profile = self._read({**sent, "transactionId": ""}, number)
            if profile is None:
                return _status(False)
            self._firmware.start_profiles[number] = profile
        if remote_start_id is not None:
            self._outbox.remote_start_ids[number] = remote_start_id
        return _status(self._charger.start(number, id_tag, self._now()))

    def _remote_stop(self, payload: Payload) -> Payload:
        for running in self._outbox.running.values():
            if running.wire_id == str(payload["transactionId"]):
                return _status(self._charger.stop(running.device_id, "Remote", self._now()))
        return _status(False)

    def _reset(self, payload: Payload) -> Payload:
        if "evseId" in payload or (payload["type"] == "OnIdle" and self._outbox.running):
            return _status(False)
        if payload["type"] != "ImmediateAndResume":
            for running in self._outbox.running.values():
                self._charger.stop(running.device_id, "Reboot", self._now())
        self._firmware.reset_due = True
        return _status(True)

    def _data_transfer(self, payload: Payload) -> Payload:
        if payload["vendorId"] != VENDOR_ID or not self._charger.spec.reactive_kvar:
            return {"status": "UnknownVendorId"}
        if payload.get("messageId") != "ReactiveSetpoint":
            return {"status": "UnknownMessageId"}
        try:
            data = json.loads(payload["data"]) if self._version == "1.6" else payload["data"]
            connector, reactive_var = int(data["connectorId"]), float(data["reactiveVar"])
            until_s = self._firmware.time.read(data["validUntil"])
        except (LookupError, TypeError, ValueError):
            return _status(False)
        if not math.isfinite(reactive_var):
            return _status(False)
        return _status(self._charger.set_reactive(connector, reactive_var, until_s, self._now()))

    def _probe(self, key: str | None, new_value: str | None = None) -> None:
        if key != MEASURANDS_KEY or "probe-reboots" not in self._quirks:
            return
        if new_value is None or new_value.count(",") >= _SAFE_MEASURAND_COUNT:
            raise CrashError


def _meets(profile: Profile, connector: int | None, criteria: Payload) -> bool:
    purpose = criteria.get("chargingProfilePurpose")
    return (
        connector in (None, profile.connector)
        and (purpose is None or PURPOSES.get(purpose) == profile.purpose)
        and criteria.get("stackLevel") in (None, profile.stack_level)
    )


class Answers16(Answers):
    def _own_handlers(self) -> dict[str, Handler]:
        return {
            "GetConfiguration": self._get_configuration,
            "ChangeConfiguration": self._change_configuration,
            "SetChargingProfile": lambda p: self._set_profile(p["csChargingProfiles"], p["connectorId"]),
            "ClearChargingProfile": lambda p: self._clear_profiles(p.get("id"), p.get("connectorId"), p),
            "TriggerMessage": lambda p: self._trigger(p["requestedMessage"], p.get("connectorId")),
            "RemoteStartTransaction": lambda p: self._remote_start(
                p.get("connectorId"), p["idTag"], p.get("chargingProfile"), None
            ),
            "RemoteStopTransaction": self._remote_stop,
        }

    def _known_key(self, key: str) -> str | None:
        known = self._firmware.configuration.values("1.6")
        return next((name for name in known if name.lower() == key.lower()), None)

    def _get_configuration(self, payload: Payload) -> Payload:
        configuration = self._firmware.configuration
        values = configuration.values("1.6")
        known, unknown = [], []
        for asked in payload.get("key") or values:
            key = self._known_key(asked)
            self._probe(key)
            if key is None:
                unknown.append(asked)
            else:
                known.append(
                    {"key": key, "readonly": not configuration.is_writable(key), "value": values[key]}
                )
        return present(configurationKey=known or None, unknownKey=unknown or None)

    def _change_configuration(self, payload: Payload) -> Payload:
        key = self._known_key(payload["key"])
        if key is None:
            return {"status": "NotSupported"}
        self._probe(key, payload["value"])
        return _status(self._firmware.configuration.change(key, payload["value"]))


class Answers2(Answers):
    def _own_handlers(self) -> dict[str, Handler]:
        return {
            "GetVariables": lambda p: {"getVariableResult": list(map(self._variable, p["getVariableData"]))},
            "SetVariables": lambda p: {"setVariableResult": list(map(self._variable, p["setVariableData"]))},
            "SetChargingProfile": lambda p: self._set_profile(p["chargingProfile"], p["evseId"]),
            "ClearChargingProfile": self._clear_charging_profile,
            "GetChargingProfiles": self._get_charging_profiles,
            "TriggerMessage": lambda p: self._trigger(p["requestedMessage"], p.get("evse", {}).get("id")),
            "RequestStartTransaction": lambda p: self._remote_start(
                p.get("evseId"), p["idToken"]["idToken"], p.get("chargingProfile"), p["remoteStartId"]
            ),
            "RequestStopTransaction": self._remote_stop,
        }

    def _variable(self, asked: Payload) -> Payload:
        """Set a variable if a value is given, else read it."""
        configuration = self._firmware.configuration
        component, variable = asked["component"], asked["variable"]
        name = (component["name"].lower(), variable["name"].lower(), variable.get("instance", "").lower())
        key, values = VARIABLES.get(name, ""), configuration.values(self._version)
        self._probe(key, asked.get("attributeValue"))
        value = None
        if key not in values:
            status = (
                "UnknownVariable" if any(name[0] == known[0] for known in VARIABLES) else "UnknownComponent"
            )
        elif asked.get("attributeType", "Actual") != "Actual":
            status = "NotSupportedAttributeType"
        elif "attributeValue" in asked:
            status = "Accepted" if configuration.change(key, asked["attributeValue"]) else "Rejected"
        else:
            status, value = "Accepted", values[key]
        return present(attributeStatus=status, attributeValue=value, component=component, variable=variable)

    def _clear_charging_profile(self, payload: Payload) -> Payload:
        criteria = payload.get("chargingProfileCriteria", {})
        return self._clear_profiles(payload.get("chargingProfileId"), criteria.get("evseId"), criteria)

    def _get_charging_profiles(self, payload: Payload) -> Payload:
        criteria = payload["chargingProfile"]
        found = [
            profile
            for profile in self._charger.profiles
            if _meets(profile, payload.get("evseId"), criteria)
            and profile.id in criteria.get("chargingProfileId", [profile.id])
            and "CSO" in criteria.get("chargingLimitSource", ["CSO"])
        ]
        for count, profile in enumerate(found, 1):
            report = {
                "requestId": payload["requestId"],
                "chargingLimitSource": "CSO",
                "evseId": profile.connector,
                "chargingProfile": [write_profile(profile, self._firmware.time)],
                "tbc": count < len(found),
            }
            self._outbox.say(Message("ReportChargingProfiles", report))
        return _status(found, "NoProfiles")
