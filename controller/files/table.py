"""Tables of text with a header row, however they are separated, quoted and padded."""

import csv
import difflib
import io
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice

from controller.errors import InputError
from controller.files.document import Document
from controller.files.numbers import decimal_marks, parse_number
from controller.files.times import AmbiguousDateError, DateOrder, Moment, date_order, parse_moment

_SEPARATORS = (",", ";", "\t", "|", " ")
_SEP_LINE = re.compile(r'\s*"?sep=(.)"?[,;\t ]*\n', re.IGNORECASE)
_MAX_TITLE_ROWS = 50
_NO_VALUE = frozenset({"", "-", "na", "n/a", "n/e", "#n/a", "nan", "nat", "null", "none", "\\n"})


@dataclass(frozen=True, slots=True)
class Columns:
    """What a format looks for. Headers match whatever their letter case, spaces and punctuation."""

    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    times: tuple[str, ...] = ()  # these settle the order of day and month together
    aliases: Mapping[str, str] = field(default_factory=dict)  # another header, and the column it means
    dates: DateOrder | None = None  # the format's own order, where neither the user nor the rows show one

    def of(self, header: Sequence[str]) -> list[str | None]:
        names = {plain(name): name for name in (*self.required, *self.optional)}
        given = [names.get(plain(cell)) for cell in header]
        # An alias yields to the column's own name.
        aliases = {plain(alias): name for alias, name in self.aliases.items() if name not in given}
        return [name or aliases.get(plain(cell)) for name, cell in zip(given, header, strict=True)]


@dataclass(frozen=True, slots=True)
class Row:
    line: int
    cells: Mapping[str, str]


class Table:
    """Reads cells as values. Each error names the file, the line and the column."""

    def __init__(self, document: Document, columns: Columns, rows: Sequence[Row]) -> None:
        self.rows = rows
        self._document = document
        times = (row.cells.get(name, "") for row in rows for name in columns.times)
        self._order = document.dates or date_order(times) or columns.dates
        self._marks: dict[str, frozenset[str]] = {}

    def error(self, row: Row, cause: str) -> InputError:
        return self._document.error(row.line, cause)

    def text(self, row: Row, column: str) -> str | None:
        """None for a cell that is empty or says so, as NA does."""
        cell = row.cells.get(column, "")
        return None if cell.lower() in _NO_VALUE else cell

    def required_text(self, row: Row, column: str) -> str:
        cell = self.text(row, column)
        if cell is None:
            raise self.error(row, f"{column} has no value")
        return cell

    def number(self, row: Row, column: str, unit: str = "") -> float:
        cell = self.required_text(row, column)
        if column not in self._marks:
            self._marks[column] = decimal_marks(each.cells.get(column, "") for each in self.rows)
        try:
            return parse_number(cell, self._marks[column], unit)
        except ValueError as error:
            raise self.error(row, f"{column}: {error}") from None

    def optional_number(self, row: Row, column: str, unit: str = "") -> float | None:
        return self.number(row, column, unit) if self.text(row, column) else None

    def moment(self, row: Row, column: str) -> Moment:
        try:
            return parse_moment(self.required_text(row, column), self._document.zone, self._order)
        except AmbiguousDateError as error:
            raise self.error(row, f"{column}: {error}; {self._document.remedies.dates}") from None
        except ValueError as error:
            raise self.error(row, f"{column}: {error}") from None


def find_table(document: Document, columns: Columns) -> Table | None:
    """The table under the first row that has all the required columns, or None if no row does."""
    for separator, line, header in _header_candidates(document):
        names = columns.of(header)
        if set(columns.required) <= set(names):
            _check_header(document, columns, line, header, names)
            return Table(document, columns, list(_body(document, columns, separator, line, header)))
    return None


def find_header(document: Document, fits: Callable[[list[str]], bool]) -> list[str] | None:
    """For a format whose headers vary: the cells of the first row that fits."""
    rows = ([_unwrap(cell) for cell in header] for _, _, header in _header_candidates(document))
    return next(filter(fits, rows), None)


def find_bare_table(document: Document, columns: Columns, fits: Callable[[list[str]], bool]) -> Table | None:
    """A table with no header: the required columns in their order, from the first row that fits."""
    first_lines: dict[str, int] = {}
    for separator, line, raw in _header_candidates(document):
        cells = [_unwrap(cell) for cell in raw]
        # A damaged first row must not pass for a title.
        if sum(map(bool, cells)) >= len(columns.required) - 1 and cells[0][:1].isdigit():
            first_lines.setdefault(separator, line)
        if fits(cells):
            rows = _body(document, columns, separator, first_lines.get(separator, line) - 1, columns.required)
            return Table(document, columns, list(rows))
    return None


def json_table(document: Document, columns: Columns, entries: object) -> Table | None:
    """A JSON list of objects as a table, or None if its first entry lacks a required key."""
    if not (isinstance(entries, list) and entries and isinstance(entries[0], dict)):
        return None
    if not set(columns.required) <= set(columns.of(list(entries[0]))):
        return None
    rows = []
    for number, entry in enumerate(entries, 1):
        if not isinstance(entry, dict):
            raise document.error(number, "this is not an object like the first entry")
        values = zip(columns.of(list(entry)), entry.values(), strict=True)
        rows.append(Row(number, {name: str(value).strip() for name, value in values if name}))
    return Table(document, columns, rows)


def missing_columns(document: Document, columns: Columns, formats: str) -> InputError:
    """Why no format fitted, told against the row that comes nearest to having these columns."""
    line, missing = 0, list(columns.required)
    for _, at, header in _header_candidates(document):
        names = columns.of(header)
        lacking = [name for name in columns.required if name not in names]
        if len(lacking) < len(missing) and 2 * len(lacking) <= len(columns.required):
            line, missing = at, lacking
    if line:
        wanted = ",".join(columns.required)
        return document.error(line, f"the header has no column {' or '.join(missing)}; it needs {wanted}")
    return InputError(f"{document.name}: no known header or format was found; the file can be {formats}")


def plain(header: str) -> str:
    """Without letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", header.casefold())


def _header_candidates(document: Document) -> Iterator[tuple[str, int, list[str]]]:
    declared = _SEP_LINE.match(document.text)
    head = document.text[:100_000]
    for separator in dict.fromkeys((*(declared[1] if declared else ""), *_SEPARATORS)):
        lines = ((number, line) for number, line in enumerate(head.split("\n"), 1) if plain(line))
        # Line by line, so that a stray quote in a title cannot swallow the header.
        for number, line in islice(lines, _MAX_TITLE_ROWS + 1):
            try:
                yield separator, number, next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            except (csv.Error, ValueError):
                continue


def _check_header(
    document: Document, columns: Columns, line: int, header: Sequence[str], names: Sequence[str | None]
) -> None:
    absent = {plain(name): name for name in columns.optional if name not in names}
    for cell, name in zip(header, names, strict=True):
        if name is not None and names.count(name) > 1:
            raise document.error(line, f"the header has the column {name} twice")
        # Other columns are ignored, so a slip in an optional one's name would lose it in silence.
        if name is None and (close := difflib.get_close_matches(plain(cell), absent, 1, cutoff=0.9)):
            raise document.error(line, f"unknown column {cell.strip()!r}; is it {absent[close[0]]}?")


def _body(
    document: Document, columns: Columns, separator: str, header_line: int, header: Sequence[str]
) -> Iterator[Row]:
    names = columns.of(header)
    width = max(index for index, cell in enumerate(header) if cell.strip()) + 1
    least = max(names.index(name) for name in columns.required) + 1
    lines = islice(io.StringIO(document.text), header_line, None)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = header_line + 1
    try:
        for raw in reader:
            cells = [_unwrap(cell) for cell in raw]
            filled = [cell for cell in cells if cell]
            is_comment = (
                bool(filled) and cells[0].startswith("#") and (len(filled) == 1 or len(cells) < least)
            )
            if filled and not is_comment and (cells[0] != header[0].strip() or columns.of(cells) != names):
                if any(cells[width:]):
                    hint = "; a number with a decimal comma needs quotes" if separator == "," else ""
                    raise document.error(line, f"the row has more fields than the header's {width}{hint}")
                if any("\n" in cell and cell.count(separator) >= least - 1 > 0 for cell in raw):
                    raise document.error(line, "a quote is opened and not closed")
                if len(cells) < least:
                    raise document.error(line, f"the row has only {len(cells)} of the {width} fields")
                yield Row(line, {name: cell for name, cell in zip(names, cells, strict=False) if name})
            line = header_line + reader.line_num + 1
    except csv.Error:
        raise document.error(line, "a field is too long, or a quote is opened and not closed") from None


def _unwrap(cell: str) -> str:
    """Without padding, and without the `="..."` that keeps a spreadsheet from reformatting a value."""
    cell = cell.replace("\N{ZERO WIDTH SPACE}", "").strip()
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell
