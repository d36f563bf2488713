"""Tolerant readers for JSON fields. What cannot be understood is None or empty, never an exception."""

import math
from datetime import UTC, datetime, timedelta
from typing import Any

Json = dict[str, Any]

MAX_CONNECTOR = 128
LONGEST_VALUE = 2500  # of a setting
# No quantity in OCPP comes near this, and products of such numbers stay finite.
_LARGEST = 1e15
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def number(value: object) -> float | None:
    if isinstance(value, str):
        try:
            value = float(value)
        except ValueError:
            return None
    elif isinstance(value, bool) or not isinstance(value, int | float):
        return None
    return float(value) if -_LARGEST < value < _LARGEST else None


def integer(value: object) -> int | None:
    read = number(value)
    return int(read) if read is not None and read.is_integer() else None


def within(value: float | None, low: float, high: float) -> float | None:
    return value if value is not None and low <= value <= high else None


def connector_number(value: object) -> int | None:
    """A connector or an EVSE; 0 is the charger as a whole."""
    read = integer(value)
    return read if read is not None and 0 <= read <= MAX_CONNECTOR else None


def text(value: object, longest: int = 255) -> str:
    """Text that is safe to log and to store."""
    if isinstance(value, bool) or not isinstance(value, str | int):
        return ""
    read = str(value)[:longest]
    return read if read.isprintable() else "".join(c if c.isprintable() else "?" for c in read)


def word(value: object) -> str:
    """A member of an enumeration, in lower case."""
    return value.strip().lower() if isinstance(value, str) else ""


def record(value: object) -> Json:
    return value if isinstance(value, dict) else {}


def records(value: object) -> list[Json]:
    """A list of objects, also when a lone object stands in for it."""
    if isinstance(value, list):
        return [item for item in value if isinstance(item, dict)]
    return [value] if isinstance(value, dict) else []


def instant_s(value: object) -> float | None:
    """An ISO 8601 time as seconds since the epoch. One without an offset is UTC."""
    if not isinstance(value, str):
        return None
    try:
        moment = datetime.fromisoformat(value.strip().upper())
    except ValueError:
        return None
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def iso_time(at_s: float) -> str:
    """Whole seconds and a Z: the one form that every charger reads."""
    return (_EPOCH + timedelta(seconds=math.floor(at_s))).strftime("%Y-%m-%dT%H:%M:%SZ")
