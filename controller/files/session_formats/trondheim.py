"""The residential charging reports of Sørensen and others, Data in Brief 36, 107105 (2021)."""

from controller.files.document import Document
from controller.files.records import SessionEntry, SessionRecord, stay_s
from controller.files.table import Columns, Row, Table, find_table

_COLUMNS = Columns(
    required=("session_ID", "Start_plugin", "End_plugout", "El_kWh"),
    optional=("User_ID", "Shared_ID"),
    times=("Start_plugin", "End_plugout"),
)


def read(document: Document) -> list[SessionEntry] | None:
    table = find_table(document, _COLUMNS)
    return None if table is None else [_entry(table, row) for row in table.rows]


def _entry(table: Table, row: Row) -> SessionEntry:
    arrival = table.moment(row, "Start_plugin")
    if table.text(row, "End_plugout") is None:
        return SessionEntry(row.line, None, arrival.first_s)
    record = SessionRecord(
        table.required_text(row, "session_ID"),
        table.text(row, "Shared_ID"),  # private chargers have no name
        *stay_s(arrival, table.moment(row, "End_plugout")),
        energy_kwh=table.number(row, "El_kWh", "kWh"),
        user=table.text(row, "User_ID"),
    )
    return SessionEntry(row.line, record, arrival.first_s)
