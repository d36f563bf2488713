"""Load and generation profiles: a table with a time column, and a column of factors for each profile."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from controller.errors import InputError
from controller.files.document import Document, Remedies
from controller.files.numbers import decimal_marks, parse_number
from controller.files.table import Columns, Row, Table, find_table, missing_columns

DAY_S = 86_400.0
MAX_FACTOR = 1e7

_TIME_OF_DAY = re.compile(r"(\d\d?)(?:[:.h](\d\d)(?::(\d\d)(?:[.,]0+)?)?)? ?(?:([ap])\.?m\.?)?(?: uhr)?")


@dataclass(frozen=True, slots=True)
class Shape:
    """Factors that each hold from one edge to the next, and start over after the last."""

    edges_s: NDArray[np.float64]  # [step + 1]
    factors: NDArray[np.float64]  # [step]
    daily: bool  # then the edges count from midnight on the local clock, else from the epoch


def read_shapes(path: Path, names: Sequence[str], zone: ZoneInfo) -> dict[str, Shape]:
    document = Document.read(path, zone, None, remedies=Remedies())
    aliases = {"start": "time", "timestamp": "time", "datetime": "time"}
    columns = Columns(required=("time", *names), times=("time",), aliases=aliases)
    table = find_table(document, columns)
    if table is None:
        raise missing_columns(document, columns, f"a table with the columns {','.join(columns.required)}")
    if not table.rows:
        raise InputError(f"{path}: the table has no rows")

    daily = _TIME_OF_DAY.fullmatch(_tidy(table.required_text(table.rows[0], "time"))) is not None
    rows: dict[float, Row] = {}
    for row in table.rows:
        if daily:
            start_s = _time_of_day_s(table, row)
        else:
            moment = table.moment(row, "time")
            if moment.skipped:
                continue
            start_s = moment.last_s if moment.first_s in rows else moment.first_s
        if start_s in rows:
            raise table.error(row, f"the time {row.cells['time']} is already on line {rows[start_s].line}")
        rows[start_s] = row
    starts_s = sorted(rows)
    if not daily and len(starts_s) < 2:
        raise InputError(f"{path}: a profile with dates needs two rows or more, to show how long a row lasts")
    edges_s = np.array([*starts_s, starts_s[0] + DAY_S if daily else 2 * starts_s[-1] - starts_s[-2]])
    ordered = [rows[start_s] for start_s in starts_s]
    return {name: Shape(edges_s, _factors(table, ordered, name), daily) for name in names}


def _tidy(text: str) -> str:
    return " ".join(text.lower().split())


def _time_of_day_s(table: Table, row: Row) -> float:
    text = table.required_text(row, "time")
    match = _TIME_OF_DAY.fullmatch(_tidy(text))
    # A bare number could be an hour, a minute or a row count.
    if match and (match[2] or match[4]):
        hour, minute, second = (int(part or 0) for part in match.groups()[:3])
        if hour <= (12 if match[4] else 23) and minute < 60 and second < 60:
            hour = hour % 12 + 12 * (match[4] == "p") if match[4] else hour
            return 3600.0 * hour + 60 * minute + second
    raise table.error(row, f"time: {text!r} is not a time of day from 00:00 to 23:59, when the row starts")


def _factors(table: Table, rows: Sequence[Row], name: str) -> NDArray[np.float64]:
    cells = [row.cells.get(name, "") for row in rows]
    # A day of minutes repeats few values many times, so each is read once.
    first_rows = dict(zip(reversed(cells), reversed(rows), strict=True))
    marks = decimal_marks(first_rows)
    factors = {}
    for cell in dict.fromkeys(cells):
        row = first_rows[cell]
        try:
            factor = parse_number(table.required_text(row, name), marks, "%")
        except ValueError as error:
            raise table.error(row, f"{name}: {error}") from None
        if not 0 <= factor <= MAX_FACTOR:
            raise table.error(row, f"{name}: a factor must be from 0 to {MAX_FACTOR:,.0f}, not {cell}")
        factors[cell] = factor / 100 if cell.endswith("%") else factor
    return np.array([factors[cell] for cell in cells])
