"""What is remembered of a charger."""

from dataclasses import dataclass

from ocpp_gateway.events import Dialect


@dataclass(frozen=True, slots=True)
class ChargerMemory:
    id: str
    default_a: float | None = None  # the default profile last confirmed
    dialect: Dialect = Dialect()  # noqa: RUF009 (frozen)
