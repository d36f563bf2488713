"""What each version must be able to read and say."""

from collections.abc import Callable, Collection
from typing import Literal, Protocol

from ocpp_gateway.events import Version
from ocpp_gateway.fields import Json
from ocpp_gateway.inbound.reports import Reports
from ocpp_gateway.outbound.capabilities import Capability
from ocpp_gateway.outbound.profile import ChargingProfile, Purpose, SchedulePeriod, Unit
from ocpp_gateway.transport.calls import Reply, Request

Handler = Callable[[Reports, Json], Json]
Setting = Literal[
    "measurands", "reading_interval", "heartbeat_interval", "start_measurands", "end_measurands"
]

VENDOR_ID = "org.feederwise"
REACTIVE_MESSAGE_ID = "ReactiveSetpoint"


class Mapping(Protocol):
    version: Version
    handlers: dict[str, Handler]
    has_setpoints: bool
    must_name_transaction: bool  # in a TxProfile
    capabilities: Collection[Capability]  # those that it can be asked for
    register_settings: tuple[Setting, ...]

    def error_code(self, code: str) -> str:
        """This version's spelling of an error code of OCPP 2.x."""

    def get_capabilities(self, *capabilities: Capability) -> Request: ...

    def read_capabilities(self, reply: Reply) -> dict[Capability, str]: ...

    def get_settings(self, *settings: Setting) -> Request: ...

    def read_settings(self, reply: Reply) -> dict[Setting, str]: ...

    def configure(self, setting: Setting, value: str) -> Request: ...

    def is_configured(self, reply: Reply) -> bool: ...

    def set_profile(self, profile: ChargingProfile) -> Request: ...

    def update_profile(self, profile: ChargingProfile) -> Request:
        """New values for a Dynamic profile. Only where `capabilities` has those."""

    def clear_profile(self, profile_id: int) -> Request: ...

    def clear_profiles(
        self, purpose: Purpose | Literal["StationMax"], connector: int | None, stack_level: int | None
    ) -> Request: ...

    def has_defaults(self) -> Request | None:
        """Accepted if the charger holds a default profile. None where it cannot be asked."""

    def reactive_setpoint(self, data: Json) -> Request: ...

    def allow_energy_transfer(self, transaction_id: str, modes: list[str]) -> Request:
        """Only with `has_setpoints`."""

    def remote_start(self, connector: int, id_tag: str, serial: int) -> Request: ...

    def remote_stop(self, transaction_id: str) -> Request: ...

    def trigger_reading(self, connector: int) -> Request: ...

    def trigger_status(self, connector: int, plug: int) -> Request: ...


def always(answer: Json) -> Handler:
    """A handler for a call whose content is of no use to us."""
    return lambda reports, payload: answer


def energy_transfer_modes(*, dc: bool, discharge: bool) -> list[str]:
    """What a car may choose from. Charging is always among them, or a car that cannot discharge has none."""
    if dc:
        return ["DC", "DC_ACDP", *(["DC_BPT", "DC_ACDP_BPT"] if discharge else [])]
    return ["AC_single_phase", "AC_two_phase", "AC_three_phase", *(["AC_BPT"] if discharge else [])]


def plain_period(period: SchedulePeriod, unit: Unit) -> Json:
    """A period that only limits, as every version writes it."""
    phase_count = period.phase_count if unit == "W" else None
    return present({"startPeriod": period.offset_s, "limit": period.limit, "numberPhases": phase_count})


def present(fields: Json) -> Json:
    """Without the fields that are None: OCPP has no null."""
    return {key: value for key, value in fields.items() if value is not None}
