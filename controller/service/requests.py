"""What people and other systems may ask for, in the same form over HTTP and MQTT."""

import datetime as dt
from collections.abc import Iterable
from dataclasses import replace
from typing import Annotated, Self

from pydantic import Field, model_validator
from pydantic_core import ErrorDetails

from controller.core.caps import Cap
from controller.core.state.session import Need
from controller.errors import InputError
from controller.site.fields import Fraction, NonNegative, Section
from solver.problem import Mode

DAY_S = 86_400
MAX_AHEAD_S = 366 * DAY_S
LONGEST_CAP_S = 31 * DAY_S
_FAULTS_SHOWN = 5
_IN_NEED = {"departure": "departure_s", "need_kwh": "energy_kwh"}


class DriversNeed(Section):
    """A key that is left out stays as it is, and null withdraws it."""

    departure: dt.datetime | None = Field(None, description="Without an offset, in the site's zone")
    need_kwh: Annotated[float, Field(ge=0, le=5000)] | None = None
    capacity_kwh: Annotated[float, Field(ge=1, le=5000)] | None = None
    soc: Fraction | None = None
    min_soc: Fraction | None = None
    v2g: bool | None = None

    def changes(self, zone: dt.tzinfo, now_s: float) -> dict[str, object]:
        """By the field of `Need`. Raises InputError."""
        stated = self.model_dump(exclude_unset=True, include=set(NeedIn.model_fields))
        if self.departure is not None:
            stated["departure"] = departure_s = seconds(self.departure, zone)
            if not 0 < departure_s - now_s < MAX_AHEAD_S:
                raise InputError("departure must be in the future, and within a year")
        return {_IN_NEED.get(key, key): value for key, value in stated.items()}


class NeedIn(DriversNeed):
    mode: Mode | None = None
    priority: Annotated[int, Field(ge=0, le=100)] | None = None
    boost: bool | None = Field(None, description="At once, and ahead of all other cars")
    paused: bool | None = None


class CapIn(Section):
    max_kw: NonNegative = Field(description="For the whole site, other load included")
    until: dt.datetime | None = Field(None, description="Without an offset, in the site's zone")
    for_s: Annotated[float, Field(gt=0, le=LONGEST_CAP_S)] | None = None

    def cap(self, zone: dt.tzinfo, now_s: float) -> Cap:
        """Raises InputError."""
        until_s = now_s + (self.for_s or 0) if self.until is None else seconds(self.until, zone)
        if not now_s < until_s <= now_s + LONGEST_CAP_S:
            raise InputError(f"until must be in the future, and within {LONGEST_CAP_S // DAY_S} days")
        return Cap(self.max_kw, until_s)

    @model_validator(mode="after")
    def _expires(self) -> Self:
        if (self.until is None) == (self.for_s is None):
            raise ValueError("a cap must expire: give either until or for_s")
        return self


def without(need: Need, changes: dict[str, object]) -> Need:
    """`need`, less what `changes` withdraws."""
    return replace(need, **{key: None for key, value in changes.items() if value is None})


def seconds(time: dt.datetime, zone: dt.tzinfo) -> float:
    return (time if time.tzinfo else time.replace(tzinfo=zone)).timestamp()


def in_words(faults: Iterable[ErrorDetails]) -> str:
    """Pydantic's own text echoes the input, and its JSON fails on a NaN or half a character in that."""
    lines = [
        f"{'.'.join(map(str, fault['loc']))[:100]}: {fault['msg'].removeprefix('Value error, ')}"
        for fault in faults
    ]
    return (
        "; ".join(line.removeprefix(": ") for line in lines[:_FAULTS_SHOWN]).encode(errors="replace").decode()
    )
