"""Dates and times as people and spreadsheets spell them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Literal
from zoneinfo import ZoneInfo

from controller.errors import InputError

DateOrder = Literal["dmy", "mdy"]

_MAX_LENGTH = 80
_YEARS = range(1970, 2200)
_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for spelling in (name, name[:3], name[:4])
}
_SPREADSHEET_DAY_ZERO = datetime.fromisoformat("1899-12-30")

_WEEKDAY = re.compile(r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_YEAR = r"(?P<year>\d{4}|\d\d)(?![\d:])"
_NUMERIC_DATE = re.compile(rf"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<second>\d\d?)(?P=mark) ?{_YEAR}")
_CLEAR_DATES = (
    re.compile(r"(?P<year>\d{4})[-/.] ?(?P<month>\d\d?)[-/.] ?(?P<day>\d\d?)\.?"),
    re.compile(r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)"),
    re.compile(rf"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?(?P<month>[a-z]{{3,9}})\.?,?[-/ ]?{_YEAR}"),
    re.compile(rf"(?P<month>[a-z]{{3,9}})\.?[-/ ](?P<day>\d\d?)(?:st|nd|rd|th)?,?[-/ ]{_YEAR}"),
)
_TIME = re.compile(
    r"""(?:(?:,?\ (?:at\ )?|[t_])
        (?P<hour>\d\d?)(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?)?
        (?:\ ?(?P<half>[ap])\.?m\.?)?(?:\ uhr)?
        \ ?(?P<zone>[a-z]{1,5})?\ ?(?:(?P<sign>[-+])(?P<hours>\d\d?)(?::?(?P<minutes>[0-5]\d))?)?
    )?""",
    re.VERBOSE,
)


@dataclass(frozen=True, slots=True)
class Moment:
    """Seconds since the epoch. The two differ for a local time in the hour that the clocks repeat."""

    first_s: float
    last_s: float
    skipped: bool = False  # in the hour that the clocks leave out; read as if they had not yet changed


def parse_time(text: str, zone: ZoneInfo, dates: DateOrder | None = None) -> float:
    """An option's value as seconds since the epoch. A date alone is its midnight."""
    try:
        return parse_moment(text, zone, dates or date_order([text])).first_s
    except AmbiguousDateError:
        raise InputError(f"{text!r} could have the day or the month first; write it as YYYY-MM-DD") from None
    except ValueError as error:
        raise InputError(str(error)) from None


class AmbiguousDateError(ValueError):
    pass


def date_order(texts: Iterable[str]) -> DateOrder | None:
    """The order shown by the first date that can be read only one way."""
    for text in texts:
        match = _NUMERIC_DATE.match(_tidy(text))
        if match and match["mark"] != ".":
            first, second = int(match["first"]), int(match["second"])
            if (first > 12) != (second > 12):
                return "dmy" if first > 12 else "mdy"
    return None


def parse_moment(text: str, zone: ZoneInfo, order: DateOrder | None) -> Moment:
    """Raises ValueError with the cause in plain words."""
    tidy = _tidy(text)
    if re.fullmatch(r"\d{10}([.,]\d+)?|\d{13}", tidy):
        number = float(tidy.replace(",", "."))
        at_s = number / 1000 if number >= 1e10 else number
        return _locate(datetime.fromtimestamp(at_s, UTC).replace(tzinfo=None), UTC, text)
    if re.fullmatch(r"[3-6]\d{4}([.,]\d+)?", tidy):
        # A spreadsheet's count of days, which is what a date becomes in a cell formatted as a number.
        seconds = round(float(tidy.replace(",", ".")) * 86_400)
        return _locate(_SPREADSHEET_DAY_ZERO + timedelta(seconds=seconds), zone, text)

    day, rest = _date(tidy, order, text)
    time = _TIME.fullmatch(rest)
    if time is None or len(text) > _MAX_LENGTH:
        raise _unreadable(text)
    local = day + _time_of_day(time, text)
    return _locate(local, _zone(time, local, zone, text), text)


def _tidy(text: str) -> str:
    tidy = " ".join(text[:_MAX_LENGTH].lower().replace("\N{MINUS SIGN}", "-").split())
    weekday = _WEEKDAY.match(tidy)
    return tidy[weekday.end() :] if weekday else tidy


def _unreadable(text: str) -> ValueError:
    return ValueError(f"{text[:_MAX_LENGTH]!r} is not a date and time such as 2027-01-15 18:30")


def _date(tidy: str, order: DateOrder | None, text: str) -> tuple[datetime, str]:
    """The midnight of the date that `tidy` begins with, and the rest of it."""
    note = ""
    if match := _NUMERIC_DATE.match(tidy):
        day, month = int(match["first"]), int(match["second"])
        if match["mark"] == ".":
            order = "dmy"
        elif order is None and day != month and max(day, month) <= 12:
            raise AmbiguousDateError(f"{text!r} could have the day or the month first")
        if order == "mdy":
            day, month = month, day
        note = f" when read with the {'month' if order == 'mdy' else 'day'} first"
    else:
        match = next(filter(None, (pattern.match(tidy) for pattern in _CLEAR_DATES)), None)
        if match is None or not (match["month"].isdigit() or match["month"] in _MONTHS):
            raise _unreadable(text)
        day, month = int(match["day"]), _MONTHS.get(match["month"]) or int(match["month"])
    year = int(match["year"]) + (2000 if len(match["year"]) == 2 else 0)
    _check_year(year, text)
    try:
        return datetime(year, month, day, tzinfo=UTC).replace(tzinfo=None), tidy[match.end() :]
    except ValueError:
        raise ValueError(f"{text!r} is not a day of the calendar{note}") from None


def _check_year(year: int, text: str) -> None:
    if year not in _YEARS:
        raise ValueError(f"{text!r} is not in the years {_YEARS[0]} to {_YEARS[-1]}")


def _time_of_day(time: re.Match[str], text: str) -> timedelta:
    hour, minute = int(time["hour"] or 0), int(time["minute"] or 0)
    second = float((time["second"] or "0").replace(",", "."))
    valid = minute < 60 and second < 61 and (hour < 24 or (hour, minute, second) == (24, 0, 0))
    if not valid or (time["half"] and hour > 12):
        raise ValueError(f"{text!r} is not a time of day")
    if time["half"]:
        hour = hour % 12 + (12 if time["half"] == "p" else 0)
    return timedelta(hours=hour, minutes=minute, seconds=second)


def _zone(time: re.Match[str], local: datetime, zone: ZoneInfo, text: str) -> tzinfo:
    name = time["zone"]
    if name in (None, "z", "utc", "gmt"):
        if not time["sign"]:
            return UTC if name else zone
        offset = timedelta(hours=int(time["hours"]), minutes=int(time["minutes"] or 0))
        if offset > timedelta(hours=14):
            raise ValueError(f"{text!r} has an impossible offset from UTC")
        return timezone(-offset if time["sign"] == "-" else offset)
    # Abbreviations are not unique across the world, so only the site's own are understood.
    for fold in (0, 1):
        aware = local.replace(tzinfo=zone, fold=fold)
        if (aware.tzname() or "").lower() == name and not time["sign"]:
            return timezone(aware.utcoffset() or timedelta())
    raise ValueError(
        f"in {text!r}, {name.upper()} is not the time of {zone} then; give an offset such as +01:00"
    )


def _locate(local: datetime, zone: tzinfo, text: str) -> Moment:
    _check_year(local.year, text)
    before_s, after_s = (local.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
    return Moment(before_s, max(before_s, after_s), skipped=after_s < before_s)
