"""Day-ahead prices from the ENTSO-E Transparency Platform, in its older and its newer CSV layout."""

import re
from dataclasses import replace
from zoneinfo import ZoneInfo

from controller.errors import InputError
from controller.files.areas import area_code, choose_area
from controller.files.document import Document
from controller.files.price_steps import Listing, step_of
from controller.files.table import Columns, Row, Table, find_header, find_table, plain

# The header names the clock, which need not be that of the price zone.
_CLOCKS = {
    "mtucetcest": "Europe/Brussels",
    "mtucet": "Europe/Brussels",
    "mtueeteest": "Europe/Helsinki",
    "mtuwetwest": "Europe/Lisbon",
    "mtuutc": "UTC",
}
_PRICE = re.compile(r"dayaheadprice(?P<currency>[a-z]{3})?mwh")
_AREA = re.compile(r"^BZN[\W_]", re.IGNORECASE)
_DASH = re.compile(r"\s[-\N{EN DASH}]\s")


def read(document: Document) -> Listing | None:
    header = find_header(document, _is_header)
    if header is None:
        return None
    clock = next(cell for cell in header if plain(cell).startswith("mtu"))
    price = next(filter(None, (_PRICE.fullmatch(plain(cell)) for cell in header)))
    if plain(clock) not in _CLOCKS:
        raise InputError(f"{document.name}: the time zone of {clock!r:.40} is not known; export it in UTC")
    zone = ZoneInfo(_CLOCKS[plain(clock)])
    columns = Columns(
        ("MTU", "price"), ("area", "sequence"), ("MTU",), {clock: "MTU", price[0]: "price"}, "dmy"
    )
    table = find_table(replace(document, zone=zone), columns)
    assert table is not None

    stated = next((cell for cell in header if _AREA.match(cell)), "")
    areas = [_AREA.sub("", row.cells.get("area") or stated) for row in table.rows]
    area = choose_area(document, dict.fromkeys(areas)) if any(areas) else ""
    rows = [row for row, each in zip(table.rows, areas, strict=True) if plain(each) == plain(area)]
    # Where a zone has two auctions, the first is the coupled European one that tariffs follow.
    first = [row for row in rows if not row.cells.get("sequence", "").endswith("2")]
    steps = [step_of(table, _with_ends(table, row), "price", 1000) for row in first or rows]
    return Listing(steps, f"{(price['currency'] or 'EUR').upper()}/MWh", area_code(area) or None, zone)


def _is_header(cells: list[str]) -> bool:
    names = [plain(cell) for cell in cells]
    return any(name.startswith("mtu") for name in names) and any(map(_PRICE.fullmatch, names))


def _with_ends(table: Table, row: Row) -> Row:
    """Near a clock change the newer layout marks a time with (CET) or (CEST)."""
    times = _DASH.split(table.required_text(row, "MTU").replace("(", "").replace(")", ""), maxsplit=1)
    return Row(row.line, {**row.cells, **dict(zip(("start", "end"), times, strict=False))})
