"""Caltech's ACN-Data: a JSON list of sessions, bare or under `_items` as its API gives it."""

from collections.abc import Mapping
from zoneinfo import ZoneInfo

from controller.errors import InputError
from controller.files.document import Document
from controller.files.numbers import parse_number
from controller.files.records import SessionEntry, SessionRecord
from controller.files.times import parse_moment

_GMT = ZoneInfo("UTC")


def read(document: Document) -> list[SessionEntry] | None:
    items = document.json
    if isinstance(items, dict):
        items = items.get("_items")
    if not isinstance(items, list):
        return None
    if items and not any(isinstance(item, dict) and "connectionTime" in item for item in items):
        return None
    entries = []
    for place, item in enumerate(items, 1):
        try:
            entries.append(_entry(place, item, document))
        except ValueError as error:
            raise InputError(f"{document.name}, session {place}: {error}") from None
    return entries


def _entry(place: int, item: object, document: Document) -> SessionEntry:
    if not isinstance(item, dict):
        raise ValueError("this is not a JSON object")
    arrival_s = _time_s(item, "connectionTime", document)
    if _text(item, "disconnectTime") is None:
        return SessionEntry(place, None, arrival_s)
    energy = _required(item, "kWhDelivered")
    try:
        energy_kwh = parse_number(energy)
    except ValueError as error:
        raise ValueError(f"kWhDelivered: {error}") from None
    record = SessionRecord(
        _text(item, "sessionID") or _text(item, "_id") or str(place),
        _text(item, "stationID"),
        arrival_s,
        _time_s(item, "disconnectTime", document),
        energy_kwh,
        user=_text(item, "userID"),
    )
    return SessionEntry(place, record, arrival_s)


def _text(item: Mapping[str, object], key: str) -> str | None:
    value = item.get(key)
    if isinstance(value, dict | list):
        raise ValueError(f"{key} is not a single value")
    return None if value is None else str(value).strip() or None


def _required(item: Mapping[str, object], key: str) -> str:
    text = _text(item, key)
    if text is None:
        raise ValueError(f"{key} has no value")
    return text


def _time_s(item: Mapping[str, object], key: str, document: Document) -> float:
    text = _required(item, key)
    try:
        return parse_moment(text, _GMT, document.dates).first_s
    except ValueError as error:
        raise ValueError(f"{key}: {error}") from None
