"""The `chargers` section of the site file."""

import cmath
import datetime as dt
import functools
import math
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, SecretStr, field_validator, model_validator

from controller.site.backends import ChargerBackend, ChargerBackendOrLocal
from controller.site.fields import Fraction, Name, NonNegative, Positive, Section, Signed
from ocpp_gateway.events import Dialect, Version

PHASES = ("L1", "L2", "L3")
MAX_CONNECTORS = 16

Phase = Annotated[Literal["L1", "L2", "L3"], BeforeValidator(lambda text: str(text).upper())]

# The phases that one ampere flows through, each with that ampere's angle to the phase's own voltage.
Circuit = tuple[tuple[int, complex], ...]


@functools.cache
def _circuits(phases: tuple[str, ...], line_to_line: bool) -> tuple[Circuit, ...]:
    terminals = [PHASES.index(phase) for phase in phases]
    if not line_to_line:
        return tuple(((phase, 1),) for phase in terminals)
    one, other = terminals
    lead = cmath.rect(1, math.pi / 6 if other == (one + 1) % 3 else -math.pi / 6)
    return (((one, lead), (other, lead.conjugate())),)


class Defaults(Section):
    """What a car is taken to need when neither it nor its driver says."""

    energy_kwh: Positive = 20.0
    stay_h: Annotated[float, Field(gt=0, le=24 * 30)] = 8.0
    departure: dt.time | None = None
    capacity_kwh: Positive = 40.0
    car_phases: Annotated[int, Field(ge=1, le=3)] | None = None

    @field_validator("departure", mode="before")
    @classmethod
    def _time_of_day(cls, value: object) -> object:
        if not isinstance(value, str):
            return value
        try:
            return dt.time(*map(int, value.split(":", 2)))  # type: ignore[arg-type]
        except (ValueError, OverflowError):
            raise ValueError("must be a time of day, such as 07:30") from None


class Protocol(Section):
    unit: Literal["A", "W"] | None = None
    purpose: Literal["TxProfile", "TxDefaultProfile"] | None = None
    kind: Literal["Absolute", "Relative"] | None = None
    stack_level: Annotated[int, Field(ge=0, le=1000)] | None = None
    probe: bool | None = None
    assume_version: Version | None = None
    negative_limit: bool = False
    reactive_data_transfer: bool = False

    def to_dialect(self) -> Dialect:
        return Dialect(self.unit, self.purpose, self.kind, self.stack_level, self.probe)


class Simulated(Section):
    """How the test bench plays this charger. The controller never reads it."""

    version: Version | None = None
    quirks: tuple[Name, ...] = ()
    skew_s: Signed = 0.0
    strict: bool = True
    dynamic_profiles: bool = False


class ChargerConfig(Section):
    id: Name
    bus: Name
    phases: Annotated[tuple[Phase, ...], Field(min_length=1, max_length=3)] = ("L1", "L2", "L3")
    line_to_line: bool = False
    connectors: Annotated[int, Field(ge=1, le=MAX_CONNECTORS)] = 1
    max_a: Positive | None = None
    min_a: NonNegative | None = None
    step_a: Annotated[float, Field(ge=0.1, le=100)] = 0.1
    max_kw: Positive | None = None
    dc: bool = False
    efficiency: Annotated[float, Field(ge=0.5, le=1)] = 0.95
    discharge_kw: NonNegative = 0.0
    reactive_kvar: NonNegative = 0.0
    v2g: bool = False
    min_soc: Fraction = 0.3
    default_a: NonNegative = 0.0
    fallback_a: NonNegative | None = None
    pause: bool = True
    auto_start: bool = False
    stop_if_disobedient: bool = False
    password: SecretStr | None = None
    backend: ChargerBackendOrLocal = ChargerBackend()
    defaults: Defaults = Defaults()
    ocpp: Protocol = Protocol()
    sim: Simulated = Simulated()

    @property
    def terminals(self) -> tuple[int, ...]:
        """The grid phase at each of the charger's terminals."""
        return tuple(PHASES.index(phase) for phase in self.phases)

    @property
    def circuits(self) -> tuple[Circuit, ...]:
        """One for each current that the charger limits and reports."""
        return _circuits(self.phases, self.line_to_line)

    @property
    def floor_a(self) -> float:
        """The least that a car can be given, short of nothing."""
        return max(self.step_a, self.min_a if self.min_a is not None else 2.0 if self.dc else 6.0)

    @property
    def output_ratio(self) -> float:
        """What the charger meters and is limited in, for each watt that it takes from the grid."""
        return self.efficiency if self.dc else 1.0

    @property
    def can_support(self) -> bool:
        """Whether it can discharge or give reactive power."""
        return bool(self.discharge_kw or self.reactive_kvar)

    def in_steps(self, current_a: float, up: bool = False) -> float:
        """Rounded to its step: down, unless `up`."""
        steps = (
            math.ceil(current_a / self.step_a - 1e-6) if up else math.floor(current_a / self.step_a + 1e-6)
        )
        return round(steps * self.step_a, 6)

    def rated_a(self, terminal_v: float) -> float:
        """The most that one connector draws from each phase."""
        if self.max_a is not None:
            return self.max_a
        assert self.max_kw is not None
        return self.max_kw * 1000 / self.output_ratio / (terminal_v * len(self.phases))

    @field_validator("phases")
    @classmethod
    def _distinct(cls, phases: tuple[str, ...]) -> tuple[str, ...]:
        if len(set(phases)) < len(phases):
            raise ValueError("names a phase twice")
        return phases

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.dc and self.max_kw is None:
            raise ValueError("a DC charger needs max_kw")
        if self.line_to_line and (self.dc or len(self.phases) != 2):
            raise ValueError("line_to_line is for an AC charger with two phases, such as phases: [L1, L2]")
        if not self.dc and self.max_a is None:
            raise ValueError("the key max_a is missing")
        if self.max_a is not None and self.floor_a > self.max_a:
            raise ValueError(f"max_a is below min_a ({self.floor_a:g} A), so no car could charge")
        for key, value_a in (("default_a", self.default_a), ("fallback_a", self.fallback_a)):
            if value_a and not self.floor_a <= value_a <= (self.max_a or value_a):
                raise ValueError(f"{key} must be 0, or between min_a and max_a")
        return self
