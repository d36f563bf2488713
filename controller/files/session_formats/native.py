"""Feederwise's own table of sessions."""

import re
from typing import get_args

from controller.files.document import Document
from controller.files.records import SessionEntry, SessionRecord, stay_s
from controller.files.table import Columns, Row, Table, find_table
from solver.problem import Mode

COLUMNS = Columns(
    required=("id", "arrival", "departure", "energy_kwh"),
    optional=("charger", "capacity_kwh", "soc", "min_soc", "priority", "mode", "user"),
    times=("arrival", "departure"),
    aliases={"session_id": "id", "charger_id": "charger", "user_id": "user"},
)
_MODES: dict[str, Mode] = {mode: mode for mode in get_args(Mode)}
_FLAGS = {"true": 1, "yes": 1, "false": 0, "no": 0}


def read(document: Document) -> list[SessionEntry] | None:
    table = find_table(document, COLUMNS)
    return None if table is None else [_entry(table, row) for row in table.rows]


def _entry(table: Table, row: Row) -> SessionEntry:
    arrival = table.moment(row, "arrival")
    if table.text(row, "departure") is None:
        return SessionEntry(row.line, None, arrival.first_s)
    record = SessionRecord(
        table.required_text(row, "id"),
        table.text(row, "charger"),
        *stay_s(arrival, table.moment(row, "departure")),
        energy_kwh=table.number(row, "energy_kwh", "kWh"),
        capacity_kwh=table.optional_number(row, "capacity_kwh", "kWh"),
        soc=_fraction(table, row, "soc"),
        min_soc=_fraction(table, row, "min_soc"),
        priority=_priority(table, row),
        mode=_mode(table, row),
        user=table.text(row, "user"),
    )
    return SessionEntry(row.line, record, arrival.first_s)


def _fraction(table: Table, row: Row, column: str) -> float | None:
    text = table.text(row, column)
    if text is None:
        return None
    return table.number(row, column, "%") / (100 if text.endswith("%") else 1)


def _priority(table: Table, row: Row) -> int:
    text = (table.text(row, "priority") or "no").lower()
    if text in _FLAGS:
        return _FLAGS[text]
    number = table.number(row, "priority")
    if not number.is_integer() or abs(number) > 1_000_000:
        raise table.error(row, f"priority is {text}, but must be a whole number, at most a million")
    return int(number)


def _mode(table: Table, row: Row) -> Mode | None:
    text = table.text(row, "mode")
    if text is None:
        return None
    mode = _MODES.get(re.sub(r"[\s_]+", "-", text.lower()))
    if mode is None:
        raise table.error(row, f"unknown mode {text!r:.40}; the modes are {', '.join(_MODES)}")
    return mode
