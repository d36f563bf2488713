"""Numbers as people and spreadsheets spell them."""

import math
import re
from collections.abc import Iterable

_CURRENCY = re.compile(r"^[€$£]|[€$£]$")
_NEGATIVE = re.compile(r"-(.*)|(.*)-|\((.*)\)")  # the last two are accountants' ways
_GROUP_SPACE = re.compile(r"(?<=\d)[\s'\N{RIGHT SINGLE QUOTATION MARK}](?=\d{3}(?!\d))")
_PLAIN = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?\d{1,3}(?P<group>[.,])\d{3}(?:(?P=group)\d{3})*(?!(?P=group))[.,]\d+")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_MAX_LENGTH = 60


def decimal_marks(texts: Iterable[str]) -> frozenset[str]:
    """The marks that a column shows to be decimal ones: 1,5 does, and 1,500 does not."""
    marks = set()
    for text in texts:
        if len(text) <= _MAX_LENGTH and _PLAIN.fullmatch(text) and not _EITHER.fullmatch(text):
            marks |= {".", ","} & set(text)
    return frozenset(marks)


def parse_number(text: str, marks: frozenset[str] = frozenset(), unit: str = "") -> float:
    """A finite number, perhaps followed by `unit`. Raises ValueError with the cause in plain words."""
    tidy = text[:_MAX_LENGTH].strip().lower().removesuffix(unit.lower()).strip()
    tidy = tidy.replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-")
    negative = _NEGATIVE.fullmatch(tidy)
    sign, tidy = ("-", "".join(negative.groups(""))) if negative else ("", tidy)
    tidy = sign + _GROUP_SPACE.sub("", _CURRENCY.sub("", tidy).strip())
    if grouped := _GROUPED.fullmatch(tidy):
        tidy = tidy.replace(grouped["group"], "")
    elif _EITHER.fullmatch(tidy) and marks and tidy[-4] not in marks:
        (other,) = marks
        raise ValueError(
            f"{text!r} is unclear, because other rows have {other!r} as the decimal mark; "
            f"write {tidy.replace(tidy[-4], '')} or {tidy.replace(tidy[-4], other)}"
        )
    if len(text) > _MAX_LENGTH or not _PLAIN.fullmatch(tidy):
        raise ValueError(f"{text[:_MAX_LENGTH]!r} is not a number")
    number = float(tidy.replace(",", "."))
    if not math.isfinite(number):
        raise ValueError(f"{text!r} is too large")
    return number
