"""Kinds of value that several sections of the site file share."""

import ipaddress
from pathlib import Path
from typing import Annotated, NamedTuple

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    field_validator,
)

# Not printable to Python, but part of ordinary writing: wide and no-break spaces, and the joiners.
_ORDINARY = "\u00a0\u202f\u3000\u200c\u200d"


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)

    @field_validator("*", mode="before")
    @classmethod
    def _truth_as_text(cls, value: object) -> object:
        """`max_a: true` would otherwise be 1 A."""
        return str(value).lower() if isinstance(value, bool) else value


class Address(NamedTuple):
    host: str
    port: int

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    def from_here(self) -> "Address":
        """Where this machine reaches a listener that is bound to this address."""
        return Address({"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host), self.port)

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def _address(value: object) -> object:
    if isinstance(value, Address):
        return value
    host, _, port = str(value).rpartition(":")
    if not (host and port.isascii() and port.isdigit() and int(port) < 65536) or "/" in host:
        raise ValueError("must be host:port, such as 127.0.0.1:9000")
    return Address(host.strip("[]"), int(port))


def _beside_site_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    try:
        return folder / path.expanduser()
    except RuntimeError:
        raise ValueError("names a home folder that does not exist") from None


def _printable(text: str) -> str:
    for character in text:
        if not (character.isprintable() or character in _ORDINARY):
            raise ValueError(f"must not hold the control or invisible character U+{ord(character):04X}")
    return text


def _per_phase(value: object) -> object:
    if isinstance(value, list | tuple):
        if len(value) != 3:
            raise ValueError("must be one balanced total, or a list of three: L1, L2, L3")
        return value
    try:
        return (float(str(value)) / 3,) * 3
    except ValueError:
        raise ValueError("must be a number") from None


Listen = Annotated[Address, BeforeValidator(_address)]
File = Annotated[Path, AfterValidator(_beside_site_file)]
Name = Annotated[str, Field(min_length=1, max_length=100), AfterValidator(_printable)]
Positive = Annotated[float, Field(gt=0, le=1e7)]
NonNegative = Annotated[float, Field(ge=0, le=1e7)]
Signed = Annotated[float, Field(ge=-1e7, le=1e7)]
Fraction = Annotated[float, Field(ge=0, le=1)]
PerPhase = Annotated[tuple[Signed, Signed, Signed], BeforeValidator(_per_phase)]
