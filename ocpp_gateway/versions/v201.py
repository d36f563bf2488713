"""OCPP 2.0.1. Our connectors are its EVSEs, and its connectors are called plugs here."""

from collections.abc import Collection
from typing import Literal

from ocpp_gateway.events import State, Version
from ocpp_gateway.fields import (
    LONGEST_VALUE,
    Json,
    connector_number,
    instant_s,
    iso_time,
    record,
    records,
    text,
    word,
)
from ocpp_gateway.inbound.needs import read_needs
from ocpp_gateway.inbound.reports import Reports, Unsalvageable
from ocpp_gateway.outbound.capabilities import Capability
from ocpp_gateway.outbound.profile import ChargingProfile, Purpose, SchedulePeriod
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
from ocpp_gateway.versions.transaction_event import id_token, transaction_event

_PLUG_STATES: dict[str, State] = {
    "available": "available",
    "reserved": "available",
    "occupied": "occupied",
    "unavailable": "unavailable",
    "faulted": "faulted",
}
# Component, variable and instance.
Variables = dict[Capability, tuple[str, str, str | None]]
VARIABLES: Variables = {
    "units": ("SmartChargingCtrlr", "RateUnit", None),
    "top_stack_level": ("SmartChargingCtrlr", "ProfileStackLevel", None),
    "max_periods": ("SmartChargingCtrlr", "PeriodsPerSchedule", None),
    "available": ("SmartChargingCtrlr", "Available", None),
    "enabled": ("SmartChargingCtrlr", "Enabled", None),
    "supply_phases": ("ChargingStation", "SupplyPhases", None),
}
SETTINGS: dict[Setting, tuple[str, str]] = {
    "measurands": ("SampledDataCtrlr", "TxUpdatedMeasurands"),
    "reading_interval": ("SampledDataCtrlr", "TxUpdatedInterval"),
    "start_measurands": ("SampledDataCtrlr", "TxStartedMeasurands"),
    "end_measurands": ("SampledDataCtrlr", "TxEndedMeasurands"),
    "heartbeat_interval": ("OCPPCommCtrlr", "HeartbeatInterval"),
}
_NOTIFICATIONS = (
    "ClearedChargingLimit",
    "FirmwareStatusNotification",
    "LogStatusNotification",
    "NotifyChargingLimit",
    "NotifyCustomerInformation",
    "NotifyDisplayMessages",
    "NotifyMonitoringReport",
    "NotifyReport",
    "PublishFirmwareStatusNotification",
    "ReportChargingProfiles",
    "ReservationStatusUpdate",
    "SecurityEventNotification",
)


def variable_of(entry: Json) -> tuple[str, str]:
    """The names of its component and its variable, in lower case."""
    return word(record(entry.get("component")).get("name")), word(record(entry.get("variable")).get("name"))


def setting_of(entry: Json) -> Setting | None:
    names = variable_of(entry)
    return next((each for each, (c, v) in SETTINGS.items() if (c.lower(), v.lower()) == names), None)


def _boot(reports: Reports, payload: Json) -> Json:
    station = record(payload.get("chargingStation"))
    return reports.boot(text(station.get("vendorName")), text(station.get("model")))


def authorize(reports: Reports, payload: Json) -> Json:
    if payload.get("idToken") is None:
        raise Unsalvageable("No idToken")
    return {"idTokenInfo": reports.authorise(id_token(payload))}


def _evse(reports: Reports, payload: Json) -> int:
    evse = connector_number(payload.get("evseId", reports.only_connector))
    if evse is None:
        raise Unsalvageable("No evseId")
    return evse


def _plug_status(reports: Reports, evse: int, plug: object, state: State) -> None:
    reports.plugs.report(evse, connector_number(plug) or 1, state)
    reports.evse_status(evse)


def _status(reports: Reports, payload: Json) -> Json:
    evse = _evse(reports, payload)
    state = _PLUG_STATES.get(word(payload.get("connectorStatus")))
    if state is None:
        raise Unsalvageable("No known connectorStatus")
    reports.observe_clock(instant_s(payload.get("timestamp")), is_status=True)
    if evse:
        _plug_status(reports, evse, payload.get("connectorId"), state)
    return {}


def _notify_event(reports: Reports, payload: Json) -> Json:
    """A plug's state may come as an event in place of a StatusNotification."""
    for item in records(payload.get("eventData")):
        place = record(record(item.get("component")).get("evse"))
        evse, state = connector_number(place.get("id")), _PLUG_STATES.get(word(item.get("actualValue")))
        if variable_of(item) == ("connector", "availabilitystate") and evse and state:
            reports.observe_clock(instant_s(payload.get("generatedAt")), is_status=True)
            _plug_status(reports, evse, place.get("connectorId"), state)
    return {}


def _meter_values(reports: Reports, payload: Json) -> Json:
    evse = _evse(reports, payload)
    if not isinstance(payload.get("meterValue"), list | dict):
        raise Unsalvageable("No meterValue")
    reports.meter_values(evse, "", payload["meterValue"])
    return {}


def charging_needs(reports: Reports, payload: Json, no_profile: str = "Rejected") -> Json:
    """`no_profile` is the status that tells a station not to wait for one (K15.FR.04)."""
    evse, needs = _evse(reports, payload), record(payload.get("chargingNeeds"))
    if not evse or not needs:
        raise Unsalvageable("No EVSE, or no chargingNeeds")
    skew_s = reports.charger_clock.skew_s
    reports.tell(read_needs(reports.admission.id, evse, needs, reports.clock.now(), skew_s))
    if not reports.gets_tx_profiles():
        return {"status": no_profile}
    # Accepted promises a TxProfile, and the car waits for it (K15.FR.03). That needs a transaction to name.
    return {"status": "Accepted" if reports.transactions.running_on(evse) else "Processing"}


class Ocpp201:
    version: Version = "2.0.1"
    has_setpoints = False
    must_name_transaction = True  # K01.FR.03
    register_settings: tuple[Setting, ...] = ("start_measurands", "end_measurands")
    _variables = VARIABLES

    def __init__(self) -> None:
        self.capabilities: Collection[Capability] = self._variables
        self.handlers: dict[str, Handler] = {
            "Authorize": authorize,
            "BootNotification": _boot,
            "Heartbeat": lambda reports, _: reports.heartbeat(),
            "MeterValues": _meter_values,
            "NotifyEVChargingNeeds": charging_needs,
            "NotifyEvent": _notify_event,
            "StatusNotification": _status,
            "TransactionEvent": transaction_event,
            "DataTransfer": always({"status": "UnknownVendorId"}),
            "Get15118EVCertificate": always({"status": "Failed", "exiResponse": ""}),
            "GetCertificateStatus": always({"status": "Failed"}),
            "NotifyEVChargingSchedule": always({"status": "Accepted"}),
            "SignCertificate": always({"status": "Rejected"}),
            **dict.fromkeys(_NOTIFICATIONS, always({})),
        }

    def error_code(self, code: str) -> str:
        return code

    def get_capabilities(self, *capabilities: Capability) -> Request:
        wanted = [
            {"component": {"name": component}, "variable": present({"name": name, "instance": instance})}
            for component, name, instance in map(self._variables.__getitem__, capabilities)
        ]
        return Request("GetVariables", {"getVariableData": wanted})

    def read_capabilities(self, reply: Reply) -> dict[Capability, str]:
        names = {name.lower(): capability for capability, (_, name, _) in self._variables.items()}
        found: dict[Capability, str] = {}
        for entry in records(reply.payload.get("getVariableResult")):
            capability = names.get(word(record(entry.get("variable")).get("name")))
            status = word(entry.get("attributeStatus"))
            if capability is not None and status == "accepted":
                found[capability] = text(entry.get("attributeValue"))
            elif capability == "available" and status == "unknowncomponent":
                found[capability] = "false"
        return found

    def get_settings(self, *settings: Setting) -> Request:
        wanted = [
            {"component": {"name": c}, "variable": {"name": v}}
            for c, v in map(SETTINGS.__getitem__, settings)
        ]
        return Request("GetVariables", {"getVariableData": wanted})

    def read_settings(self, reply: Reply) -> dict[Setting, str]:
        return {
            setting: text(entry.get("attributeValue"), LONGEST_VALUE)
            for entry in records(reply.payload.get("getVariableResult"))
            if (setting := setting_of(entry)) and word(entry.get("attributeStatus")) == "accepted"
        }

    def configure(self, setting: Setting, value: str) -> Request:
        component, variable = SETTINGS[setting]
        entry = {"component": {"name": component}, "variable": {"name": variable}, "attributeValue": value}
        return Request("SetVariables", {"setVariableData": [entry]})

    def is_configured(self, reply: Reply) -> bool:
        results = records(reply.payload.get("setVariableResult"))
        return any(word(entry.get("attributeStatus")) in ("accepted", "rebootrequired") for entry in results)

    def set_profile(self, profile: ChargingProfile) -> Request:
        schedule = {
            "id": profile.id,
            "startSchedule": None if profile.start_s is None else iso_time(profile.start_s),
            "duration": profile.duration_s,
            "chargingRateUnit": profile.shape.unit,
            "chargingSchedulePeriod": [self._period(period, profile) for period in profile.schedule],
        }
        fields = {
            "id": profile.id,
            "transactionId": profile.transaction_id,
            "stackLevel": profile.shape.stack_level,
            "chargingProfilePurpose": profile.purpose,
            "chargingProfileKind": profile.shape.kind,
            "validTo": None if profile.valid_to_s is None else iso_time(profile.valid_to_s),
            "chargingSchedule": [present(schedule)],
        }
        return Request(
            "SetChargingProfile", {"evseId": profile.connector, "chargingProfile": present(fields)}
        )

    def _period(self, period: SchedulePeriod, profile: ChargingProfile) -> Json:
        fields = plain_period(period, profile.shape.unit)
        # No number means three (K01.FR.49). On fewer, libocpp accepts such a profile and then passes it over.
        if profile.supply_phases in (1, 2):
            fields.setdefault("numberPhases", profile.supply_phases)
        return fields

    def clear_profile(self, profile_id: int) -> Request:
        return Request("ClearChargingProfile", {"chargingProfileId": profile_id})

    def clear_profiles(
        self, purpose: Purpose | Literal["StationMax"], connector: int | None, stack_level: int | None
    ) -> Request:
        name = "ChargingStationMaxProfile" if purpose == "StationMax" else purpose
        criteria = {"chargingProfilePurpose": name, "evseId": connector, "stackLevel": stack_level}
        return Request("ClearChargingProfile", {"chargingProfileCriteria": present(criteria)})

    def has_defaults(self) -> Request | None:
        criteria = {"chargingProfilePurpose": "TxDefaultProfile"}
        return Request("GetChargingProfiles", {"requestId": 1, "chargingProfile": criteria})

    def reactive_setpoint(self, data: Json) -> Request:
        return Request(
            "DataTransfer", {"vendorId": VENDOR_ID, "messageId": REACTIVE_MESSAGE_ID, "data": data}
        )

    def allow_energy_transfer(self, transaction_id: str, modes: list[str]) -> Request:
        raise ValueError(f"OCPP {self.version} has no allowed energy transfers")

    def update_profile(self, profile: ChargingProfile) -> Request:
        raise ValueError(f"OCPP {self.version} has no Dynamic profiles")

    def remote_start(self, connector: int, id_tag: str, serial: int) -> Request:
        token = {"idToken": id_tag, "type": "Central"}
        return Request(
            "RequestStartTransaction",
            {"evseId": connector, "idToken": token, "remoteStartId": serial % 2**31},
        )

    def remote_stop(self, transaction_id: str) -> Request:
        return Request("RequestStopTransaction", {"transactionId": transaction_id})

    def trigger_reading(self, connector: int) -> Request:
        # A triggered MeterValues has the clock-aligned measurands; this has the ones that we set up.
        return Request("TriggerMessage", {"requestedMessage": "TransactionEvent", "evse": {"id": connector}})

    def trigger_status(self, connector: int, plug: int) -> Request:
        evse = {"id": connector, "connectorId": plug}
        return Request("TriggerMessage", {"requestedMessage": "StatusNotification", "evse": evse})
