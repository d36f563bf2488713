"""OCPP 1.6J."""

import hashlib
import json
from collections.abc import Collection
from typing import Literal, TypeVar

from ocpp_gateway.events import State, Version
from ocpp_gateway.fields import (
    LONGEST_VALUE,
    Json,
    connector_number,
    instant_s,
    integer,
    iso_time,
    number,
    records,
    text,
    within,
    word,
)
from ocpp_gateway.inbound.meter_values import end_registers
from ocpp_gateway.inbound.reports import Reports, Unsalvageable
from ocpp_gateway.inbound.samples import Sample
from ocpp_gateway.inbound.transactions import Transaction, is_placeholder
from ocpp_gateway.outbound.capabilities import Capability
from ocpp_gateway.outbound.profile import ChargingProfile, Purpose
from ocpp_gateway.transport.calls import Reply, Request
from ocpp_gateway.versions.mapping import (
    REACTIVE_MESSAGE_ID,
    VENDOR_ID,
    Handler,
    Setting,
    always,
    plain_period,
    present,
)

Name = TypeVar("Name")

LARGEST_ID = 2**31 - 1  # of a transaction

_STATES: dict[str, State] = {
    "available": "available",
    "reserved": "available",
    "preparing": "occupied",
    "occupied": "occupied",  # from OCPP 1.5
    "charging": "charging",
    "suspendedev": "suspended_ev",
    "suspendedevse": "suspended_evse",
    "finishing": "finishing",
    "unavailable": "unavailable",
    "faulted": "faulted",
}
_CAPABILITIES: dict[Capability, str] = {
    "units": "ChargingScheduleAllowedChargingRateUnit",
    "top_stack_level": "ChargeProfileMaxStackLevel",
    "max_periods": "ChargingScheduleMaxPeriods",
    "max_profiles": "MaxChargingProfilesInstalled",
    "available": "SupportedFeatureProfiles",
}
SETTINGS: dict[Setting, str] = {
    "measurands": "MeterValuesSampledData",
    "reading_interval": "MeterValueSampleInterval",
    "heartbeat_interval": "HeartbeatInterval",
}
_ERROR_CODES = {
    "FormatViolation": "FormationViolation",
    "RpcFrameworkError": "FormationViolation",
    "MessageTypeNotSupported": "ProtocolError",
}


def _boot(reports: Reports, payload: Json) -> Json:
    return reports.boot(text(payload.get("chargePointVendor")), text(payload.get("chargePointModel")))


def _authorize(reports: Reports, payload: Json) -> Json:
    id_tag = text(payload.get("idTag"))
    if not id_tag:
        raise Unsalvageable("No idTag")
    return {"idTagInfo": reports.authorise(id_tag)}


def _connector(reports: Reports, payload: Json) -> int:
    connector = connector_number(payload.get("connectorId", reports.only_connector))
    if connector is None:
        raise Unsalvageable("No connectorId")
    return connector


def _status(reports: Reports, payload: Json) -> Json:
    connector = _connector(reports, payload)
    state = _STATES.get(word(payload.get("status")))
    if state is None:
        raise Unsalvageable("No known status")
    reports.observe_clock(instant_s(payload.get("timestamp")), is_status=True)
    if connector:
        reports.status(connector, state)
    return {}


def _register_wh(value: object) -> float | None:
    return within(number(value), 0, 1e12)


def own_transaction_id(reports: Reports, start: Json) -> int:
    """Made from the content, so that a repeated start gets the same id, even across our restart."""
    connector = connector_number(start.get("connectorId")) or reports.only_connector
    told = text(start.get("idTag")), _register_wh(start.get("meterStart")), instant_s(start.get("timestamp"))
    content = json.dumps([reports.admission.id, connector, *told])
    return int.from_bytes(hashlib.sha256(content.encode()).digest()[:8]) % LARGEST_ID + 1


def _start(reports: Reports, payload: Json) -> Json:
    connector = _connector(reports, payload) or reports.only_connector
    id_tag, stamp_s = text(payload.get("idTag")), instant_s(payload.get("timestamp"))
    start_wh = _register_wh(payload.get("meterStart"))
    if connector is None or (stamp_s is None and start_wh is None):
        raise Unsalvageable("No connector, or neither a time nor a meter reading")
    transaction_id = reports.given_id or own_transaction_id(reports, payload)
    reports.observe_clock(stamp_s)
    reports.lifecycle.start(str(transaction_id), connector, stamp_s, id_tag, Sample(import_wh=start_wh))
    return {"transactionId": transaction_id, "idTagInfo": reports.authorise(id_tag)}


def named_transaction(payload: Json) -> str:
    """A message's transaction id, or "". No id that we give is negative."""
    transaction_id = integer(payload.get("transactionId"))
    return "" if transaction_id is None else str(max(transaction_id, -1))


def _stop(reports: Reports, payload: Json) -> Json:
    named, stop_wh = named_transaction(payload), _register_wh(payload.get("meterStop"))
    if not named and stop_wh is None:
        raise Unsalvageable("Neither a transactionId nor a meter reading")
    stamp_s = instant_s(payload.get("timestamp"))
    reports.observe_clock(stamp_s)
    samples = reports.samples(payload.get("transactionData"))
    registers = end_registers(samples, stamp_s)
    if stop_wh is not None:
        registers.import_wh = stop_wh
    transaction = reports.stopped_transaction(named, (stamp_s, registers.import_wh))
    if transaction is None and not is_placeholder(named):
        transaction = reports.transactions.get(named)
    connector = (transaction.connector if transaction else None) or reports.only_connector
    if connector is not None:
        reports.readings(connector, transaction, samples, replayed=True)
    # -1 is what chargers themselves send for a transaction that never got an id.
    transaction = transaction or Transaction(named or "-1")
    transaction.connector = connector
    reports.lifecycle.stop(transaction, stamp_s, text(payload.get("reason")) or "Local", registers)
    id_tag = text(payload.get("idTag"))
    return {"idTagInfo": reports.authorise(id_tag)} if id_tag else {}


def _meter_values(reports: Reports, payload: Json) -> Json:
    connector = _connector(reports, payload)
    if not isinstance(payload.get("meterValue"), list | dict):
        raise Unsalvageable("No meterValue")
    reports.meter_values(connector, named_transaction(payload), payload["meterValue"])
    return {}


def _values(reply: Reply, keys: dict[Name, str]) -> dict[Name, str]:
    entries = records(reply.payload.get("configurationKey"))
    values = {word(entry.get("key")): text(entry.get("value"), LONGEST_VALUE) for entry in entries}
    return {name: values[key.lower()] for name, key in keys.items() if key.lower() in values}


class Ocpp16:
    version: Version = "1.6"
    has_setpoints = False
    must_name_transaction = False
    capabilities: Collection[Capability] = _CAPABILITIES
    register_settings: tuple[Setting, ...] = ()

    def __init__(self) -> None:
        self.handlers: dict[str, Handler] = {
            "Authorize": _authorize,
            "BootNotification": _boot,
            "Heartbeat": lambda reports, _: reports.heartbeat(),
            "MeterValues": _meter_values,
            "StartTransaction": _start,
            "StatusNotification": _status,
            "StopTransaction": _stop,
            "DataTransfer": always({"status": "UnknownVendorId"}),
            "SignCertificate": always({"status": "Rejected"}),
            "DiagnosticsStatusNotification": always({}),
            "FirmwareStatusNotification": always({}),
            "LogStatusNotification": always({}),
            "SecurityEventNotification": always({}),
            "SignedFirmwareStatusNotification": always({}),
        }

    def error_code(self, code: str) -> str:
        return _ERROR_CODES.get(code, code)

    def get_capabilities(self, *capabilities: Capability) -> Request:
        return Request("GetConfiguration", {"key": [_CAPABILITIES[name] for name in capabilities]})

    def read_capabilities(self, reply: Reply) -> dict[Capability, str]:
        found = _values(reply, _CAPABILITIES)
        if features := found.get("available"):
            found["available"] = str("smartcharging" in features.lower().replace(" ", ""))
        return found

    def get_settings(self, *settings: Setting) -> Request:
        return Request("GetConfiguration", {"key": [SETTINGS[name] for name in settings]})

    def read_settings(self, reply: Reply) -> dict[Setting, str]:
        return _values(reply, SETTINGS)

    def configure(self, setting: Setting, value: str) -> Request:
        return Request("ChangeConfiguration", {"key": SETTINGS[setting], "value": value})

    def is_configured(self, reply: Reply) -> bool:
        return reply.status in ("accepted", "rebootrequired")

    def set_profile(self, profile: ChargingProfile) -> Request:
        schedule = {
            "startSchedule": None if profile.start_s is None else iso_time(profile.start_s),
            "duration": profile.duration_s,
            "chargingRateUnit": profile.shape.unit,
            "chargingSchedulePeriod": [
                plain_period(period, profile.shape.unit) for period in profile.schedule
            ],
        }
        fields = {
            "chargingProfileId": profile.id,
            "transactionId": integer(profile.transaction_id),
            "stackLevel": profile.shape.stack_level,
            "chargingProfilePurpose": profile.purpose,
            "chargingProfileKind": profile.shape.kind,
            "chargingSchedule": present(schedule),
        }
        return Request(
            "SetChargingProfile", {"connectorId": profile.connector, "csChargingProfiles": present(fields)}
        )

    def clear_profile(self, profile_id: int) -> Request:
        return Request("ClearChargingProfile", {"id": profile_id})

    def clear_profiles(
        self, purpose: Purpose | Literal["StationMax"], connector: int | None, stack_level: int | None
    ) -> Request:
        name = "ChargePointMaxProfile" if purpose == "StationMax" else purpose
        criteria = {"chargingProfilePurpose": name, "connectorId": connector, "stackLevel": stack_level}
        return Request("ClearChargingProfile", present(criteria))

    def has_defaults(self) -> Request | None:
        return None

    def reactive_setpoint(self, data: Json) -> Request:
        encoded = json.dumps(data, allow_nan=False)
        return Request(
            "DataTransfer", {"vendorId": VENDOR_ID, "messageId": REACTIVE_MESSAGE_ID, "data": encoded}
        )

    def allow_energy_transfer(self, transaction_id: str, modes: list[str]) -> Request:
        raise ValueError(f"OCPP {self.version} has no allowed energy transfers")

    def update_profile(self, profile: ChargingProfile) -> Request:
        raise ValueError(f"OCPP {self.version} has no Dynamic profiles")

    def remote_start(self, connector: int, id_tag: str, serial: int) -> Request:
        return Request("RemoteStartTransaction", {"connectorId": connector, "idTag": id_tag})

    def remote_stop(self, transaction_id: str) -> Request:
        return Request("RemoteStopTransaction", {"transactionId": integer(transaction_id)})

    def trigger_reading(self, connector: int) -> Request:
        return Request("TriggerMessage", {"requestedMessage": "MeterValues", "connectorId": connector})

    def trigger_status(self, connector: int, plug: int) -> Request:
        return Request("TriggerMessage", {"requestedMessage": "StatusNotification", "connectorId": connector})
