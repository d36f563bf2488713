"""What is remembered of a charger, and of a meter."""

from dataclasses import dataclass

from ocpp_gateway.events import Dialect


@dataclass(frozen=True, slots=True)
class ChargerMemory:
    id: str
    default_a: float | None = None  # the default profile last confirmed
    dialect: Dialect = Dialect()  # noqa: RUF009 (frozen)


@dataclass(frozen=True, slots=True)
class MeterMemory:
    id: str
    source: str  # its preset and topic: with others, it may be another device
    least_delay_s: float
    most_delay_s: float
