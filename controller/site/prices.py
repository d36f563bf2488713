"""The site file's `prices` section."""

import calendar
import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import BeforeValidator, Field, SecretStr, field_validator, model_validator

from controller.files.price_series import Prices
from controller.files.price_steps import MAX_PER_KWH
from controller.files.tariff import Tariff, TariffPeriod
from controller.files.times import DateOrder
from controller.site.fields import File, Name, Section

_DAYS, _MONTHS = tuple(calendar.day_name), tuple(calendar.month_name)[1:]


def _time_of_day(value: object) -> dt.time:
    match = re.fullmatch(r"([01]?\d|2[0-3])[:.]([0-5]\d)|24[:.]00", str(value).strip())
    if match is None:
        raise ValueError("must be a time of day, such as 07:30")
    return dt.time(int(match[1] or 0), int(match[2] or 0))


def _places(value: object, names: Sequence[str]) -> set[int]:
    """The places in `names` of such as `mon-fri`, `[sat, sun]` or `nov-mar`."""
    place_of = {spelling.lower(): i for i, name in enumerate(names) for spelling in (name, name[:3])}
    places: set[int] = set()
    for part in value if isinstance(value, list) and value else str(value).split(","):
        ends = [end.strip() for end in re.split("[-\N{EN DASH}]", str(part).lower(), maxsplit=1)]
        if not all(end in place_of for end in ends):
            one, other = names[0][:3].lower(), names[4][:3].lower()
            raise ValueError(f"must be names or ranges, such as {one}-{other} or [{one}, {other}]")
        first, last = place_of[ends[0]], place_of[ends[-1]]
        places |= {(first + step) % len(names) for step in range((last - first) % len(names) + 1)}
    return places


Price = Annotated[float, Field(ge=-MAX_PER_KWH, le=MAX_PER_KWH)]
TimeOfDay = Annotated[dt.time, BeforeValidator(_time_of_day)]
Days = Annotated[frozenset[int], BeforeValidator(lambda value: _places(value, _DAYS))]
Months = Annotated[frozenset[int], BeforeValidator(lambda value: {i + 1 for i in _places(value, _MONTHS)})]


class PeriodConfig(Section):
    price: Price
    start: TimeOfDay = dt.time()
    end: TimeOfDay = dt.time()
    days: Days = frozenset(range(7))
    months: Months = frozenset(range(1, 13))


class PricesConfig(Section):
    file: File | None = None
    url: SecretStr | None = None  # it may hold a token
    poll_s: Annotated[float, Field(ge=60, le=86_400)] = 3600.0
    area: Name | None = None
    dates: DateOrder | None = None
    tariff: Annotated[tuple[PeriodConfig, ...], Field(max_length=100)] = ()
    fee_per_kwh: Price = 0.0
    vat_pct: Annotated[float, Field(ge=0, le=100)] = 0.0

    def charged(self, spot: Prices) -> Prices:
        """What the site pays: the spot price, the tariff and the fee, with VAT on all three."""
        factor = 1 + self.vat_pct / 100
        per_kwh = (spot.per_kwh + self.fee_per_kwh) * factor
        return replace(spot, per_kwh=per_kwh, tariff=self._tariff(factor))

    def _tariff(self, factor: float) -> Tariff | None:
        periods = tuple(TariffPeriod(p.price * factor, p.start, p.end, p.days, p.months) for p in self.tariff)
        return Tariff(periods) if periods else None

    @field_validator("url")
    @classmethod
    def _web_address(cls, url: SecretStr | None) -> SecretStr | None:
        text = "" if url is None else url.get_secret_value()
        if url is None or re.search(
            r"\$\{[A-Za-z_]\w*\}", text, re.ASCII
        ):  # as commands with no secrets leave it
            return url
        try:
            parts = urlsplit(text)
            if (
                parts.scheme in ("http", "https")
                and parts.hostname
                and parts.port != 0
                and text.isprintable()
            ):
                return url
        except ValueError:
            pass
        raise ValueError("must be an http:// or https:// address")

    @model_validator(mode="after")
    def _tariff_covers_the_year(self) -> Self:
        if (tariff := self._tariff(1.0)) and (gap := tariff.first_gap()):
            month, day, at = gap
            raise ValueError(
                f"the tariff has no price for {at:%H:%M} on a {_DAYS[day]} in {_MONTHS[month - 1]}; "
                "begin it with an entry that has only a price"
            )
        return self
