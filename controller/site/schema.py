"""The site file as a whole, and its sections for the service."""

import contextlib
import math
import re
from functools import cached_property
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from numpy.typing import ArrayLike
from pydantic import AfterValidator, Field, PlainValidator, SecretStr, field_validator, model_validator

from controller.meters.config import MeterConfig
from controller.mqtt.address import Broker, parse_broker
from controller.site.backends import BackendConfig
from controller.site.chargers import ChargerConfig
from controller.site.fields import Address, File, Listen, Name, Section
from controller.site.grid import GridConfig
from controller.site.objective import ObjectiveConfig
from controller.site.prices import PricesConfig
from controller.site.profiles import Profiles
from ocpp_gateway.settings import BackendSettings
from solver.grid import Grid, Phasors
from solver.problem import Mode

FORMAT_VERSION = 1
USUAL_LEASE_S = 180.0
LONGEST_LEASE_S = 900.0  # that `auto` gives
RESPONSES_IN_A_LEASE = 3  # in a shorter one, a slow answer makes a charger fall back


def _topic(text: str) -> str:
    if "+" in text or "#" in text or text.startswith("$") or "" in text.split("/"):
        raise ValueError("must be a topic with no +, #, leading $ or empty level, such as feederwise/depot")
    return text


def _public_url(text: str) -> str:
    if not re.fullmatch(r"https?://([\w.-]+|\[[0-9a-f:.]+\])(:\d{1,5})?(/[\w.~%/-]*)?", text, re.I | re.A):
        raise ValueError("must be an address such as https://charging.example.org")
    return text.rstrip("/")


def _lease(value: object) -> float | Literal["auto"]:
    if isinstance(value, str) and value.strip().lower() == "auto":
        return "auto"
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        if 3 <= (lease_s := float(value)) <= 86_400:  # type: ignore[arg-type]
            return lease_s
    raise ValueError("must be auto, or from 3 to 86400 seconds")


Topic = Annotated[Name, AfterValidator(_topic)]


class TlsConfig(Section):
    cert: File
    key: File


class OcppTlsConfig(TlsConfig):
    client_ca: File | None = None


class OcppConfig(Section):
    listen: Listen = Address("127.0.0.1", 9000)
    id_tags: tuple[Name, ...] | None = None
    tls: OcppTlsConfig | None = None
    backend: BackendConfig | None = None
    allow_anyone: bool = False


class HttpConfig(Section):
    listen: Listen = Address("127.0.0.1", 8080)
    token: Annotated[SecretStr, Field(min_length=12)] | None = None
    tls: TlsConfig | None = None
    public_url: Annotated[Name, AfterValidator(_public_url)] | None = None
    allow_anyone: bool = False


class MqttConfig(Section):
    url: SecretStr | None = None  # it may hold a password
    embedded: Listen | None = None
    username: Name | None = None
    password: SecretStr | None = None
    ca: File | None = None
    cert: File | None = None
    key: File | None = None
    topic: Topic | None = None  # under which state goes out and requests come in
    discovery: Topic | None = None  # Home Assistant's prefix
    allow_anyone: bool = False

    def to_broker(self, bound_port: int | None = None) -> Broker:
        if self.url is not None:
            url = self.url.get_secret_value()
        else:
            host, port = (self.embedded or Address("127.0.0.1", 1883)).from_here()
            url = f"mqtt://{Address(host, bound_port or port)}"
        password = None if self.password is None else self.password.get_secret_value()
        return parse_broker(url, self.username, password, self.ca, self.cert, self.key)

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.url is not None and self.embedded is not None:
            raise ValueError("give url or embedded, not both")
        if self.discovery is not None and self.topic is None:
            raise ValueError("discovery needs the key topic, such as topic: feederwise/depot")
        if self.embedded is None:
            self.to_broker()
        elif (self.username is None) != (self.password is None):
            raise ValueError("the embedded broker needs both username and password, or neither")
        return self


class ControlConfig(Section):
    mode: Mode = "online"
    algorithm: Name = "ga"
    slot_s: Annotated[float, Field(ge=60, le=3600)] = 300.0
    lease_s: Annotated[float | Literal["auto"], PlainValidator(_lease)] = USUAL_LEASE_S
    meter_timeout_s: Annotated[float, Field(gt=0, le=3600)] = 30.0
    margin_pct: Annotated[float, Field(ge=0, le=50)] = 3.0
    margin_pu: Annotated[float, Field(ge=0, le=0.05)] = 0.005
    response_s: Annotated[float, Field(ge=1, le=300)] = 12.0
    reading_interval_s: Annotated[int, Field(ge=1, le=900)] = 10
    min_on_s: Annotated[float, Field(ge=0, le=3600)] = 120.0
    min_off_s: Annotated[float, Field(ge=0, le=3600)] = 60.0

    @property
    def auto_lease(self) -> bool:
        return self.lease_s == "auto"

    @property
    def usual_lease_s(self) -> float:
        """With `auto`, the longest of a lease that helps others, or whose limit is no fuse."""
        return max(USUAL_LEASE_S, self.shortest_lease_s) if self.lease_s == "auto" else self.lease_s

    @property
    def longest_lease_s(self) -> float:
        return LONGEST_LEASE_S if self.lease_s == "auto" else self.lease_s

    @property
    def shortest_lease_s(self) -> float:
        """That is of any use."""
        return RESPONSES_IN_A_LEASE * self.response_s


class Site(Section):
    version: int
    name: Name = "site"
    timezone: str = "UTC"
    grid: GridConfig
    chargers: Annotated[tuple[ChargerConfig, ...], Field(max_length=10_000)] = ()
    meters: Annotated[tuple[MeterConfig, ...], Field(max_length=1000)] = ()
    ocpp: OcppConfig = OcppConfig()
    http: HttpConfig = HttpConfig()
    mqtt: MqttConfig = MqttConfig()
    control: ControlConfig = ControlConfig()
    objective: ObjectiveConfig = ObjectiveConfig()
    prices: PricesConfig | None = None
    storage: File | None = None
    retention_days: Annotated[float, Field(ge=1, le=36_500)] | None = None

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @cached_property
    def profiles(self) -> Profiles:
        return Profiles(self.grid.profiles, self.zone)

    @cached_property
    def network(self) -> Grid:
        return self.grid.to_grid(self.profiles.factor_range)

    def backend_of(self, charger: ChargerConfig) -> BackendSettings | None:
        return charger.backend.settings(charger.id, self.ocpp.backend) if charger.backend else None

    @property
    def has_backend(self) -> bool:
        return any(c.backend and (c.backend.url or self.ocpp.backend) for c in self.chargers)

    def profile_kva(self, edges_s: ArrayLike) -> Phasors | None:
        return self.profiles.departure_kva(self.network, edges_s)

    def next_profile_change_s(self, now_s: float) -> float:
        return self.profiles.next_change_s(self.network, now_s)

    def with_control(self, **changes: object) -> Self:
        """A copy with some `control` keys changed. None leaves a key as it is."""
        stated = {key: value for key, value in changes.items() if value is not None}
        return self.model_copy(update={"control": self.control.model_copy(update=stated)})

    def nominal_v(self, bus: str) -> float:
        """From phase to neutral."""
        return self.network.base_v[self.network.index[bus]]

    def circuit_v(self, charger: ChargerConfig) -> float:
        return self.nominal_v(charger.bus) * (math.sqrt(3) if charger.line_to_line else 1.0)

    def meter_timeout_s(self, meter: MeterConfig) -> float:
        return meter.timeout_s or self.control.meter_timeout_s

    @field_validator("version")
    @classmethod
    def _known_version(cls, version: int) -> int:
        if version != FORMAT_VERSION:
            raise ValueError(f"this release reads version {FORMAT_VERSION}, not {version}")
        return version

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f"{name!r} is not a time zone; write it like Europe/Berlin") from None
        return name
