"""A file of charging sessions, in any of the known formats."""

from collections.abc import Callable, Sequence
from pathlib import Path
from zoneinfo import ZoneInfo

from controller.errors import InputError
from controller.files.document import Document
from controller.files.records import SessionEntry, SessionFile, SessionRecord, Skipped
from controller.files.session_formats import acn, native, trondheim
from controller.files.table import missing_columns
from controller.files.times import DateOrder

__all__ = ["SessionFile", "SessionRecord", "Skipped", "read_sessions"]

# Beyond these a value is a slip, such as Wh for kWh or a wrong year, that would swamp a simulation.
MAX_ENERGY_KWH = 5_000
MAX_STAY_DAYS = 366

# What a format is called, what its entries are counted in, and its reader. Tried in this order.
FORMATS: tuple[tuple[str, str, Callable[[Document], list[SessionEntry] | None]], ...] = (
    ("a table with the columns id,charger,arrival,departure,energy_kwh", "line", native.read),
    ("the Trondheim charging reports", "line", trondheim.read),
    ("ACN-Data JSON", "session", acn.read),
)


def read_sessions(path: str | Path, zone: ZoneInfo, dates: DateOrder | None = None) -> SessionFile:
    """Times without an offset are in `zone`. Raises InputError."""
    document = Document.read(path, zone, dates)
    for _, counted_in, read in FORMATS:
        entries = read(document)
        if entries is not None:
            return _checked(document.name, counted_in, entries)
    raise missing_columns(document, native.COLUMNS, ", or ".join(name for name, _, _ in FORMATS))


def _checked(name: str, counted_in: str, entries: Sequence[SessionEntry]) -> SessionFile:
    records, skipped = [], []
    lines: dict[str, int] = {}
    for entry in entries:
        record = entry.record
        if record is None:
            skipped.append(Skipped(entry.line, "no plug-out time", entry.arrival_s))
            continue
        fault = _fault(record)
        if record.id in lines:
            fault = f"the id {record.id!r} is already that of {counted_in} {lines[record.id]}"
        if fault:
            raise InputError(f"{name}, {counted_in} {entry.line}: {fault}")
        lines[record.id] = entry.line
        if record.departure_s == record.arrival_s:
            skipped.append(Skipped(entry.line, "a stay of zero length", entry.arrival_s))
        else:
            records.append(record)
    return SessionFile(tuple(sorted(records, key=lambda record: record.arrival_s)), tuple(skipped))


def _fault(record: SessionRecord) -> str | None:
    if record.departure_s < record.arrival_s:
        return "the departure is before the arrival"
    if record.departure_s - record.arrival_s > MAX_STAY_DAYS * 86_400:
        return f"the stay is longer than {MAX_STAY_DAYS} days; is the year right?"
    if record.energy_kwh < 0:
        return f"the energy is negative ({record.energy_kwh:g} kWh)"
    if record.capacity_kwh is not None and record.capacity_kwh <= 0:
        return f"capacity_kwh is {record.capacity_kwh:g}, but must be above 0"
    for what, kwh in (("the energy", record.energy_kwh), ("capacity_kwh", record.capacity_kwh or 0)):
        if kwh > MAX_ENERGY_KWH:
            return f"{what} is {kwh:g} kWh, above the limit of {MAX_ENERGY_KWH}; is it in Wh?"
    for column, fraction in (("soc", record.soc), ("min_soc", record.min_soc)):
        if fraction is not None and not 0 <= fraction <= 1:
            return f"{column} is {fraction:g}, but must be from 0 to 1; write 0.8 or 80%"
    return None
