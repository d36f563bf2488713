"""Octopus Agile prices as energy-stats.uk lists them: no header, and pence per kWh with VAT."""

import re
from dataclasses import replace
from zoneinfo import ZoneInfo

from controller.files.areas import choose_area
from controller.files.document import Document
from controller.files.price_steps import Listing, step_of
from controller.files.table import Columns, find_bare_table

COLUMNS = Columns(required=("start", "local_time", "region", "region_name", "price"), times=("start",))


def read(document: Document) -> Listing | None:
    zone = ZoneInfo("UTC")
    table = find_bare_table(replace(document, zone=zone), COLUMNS, _is_row)
    if table is None:
        return None
    area = choose_area(document, (table.required_text(row, "region") for row in table.rows))
    rows = (row for row in table.rows if row.cells["region"].lower() == area.lower())
    return Listing([step_of(table, row, "price", 100) for row in rows], "pence/kWh", area, zone)


def _is_row(cells: list[str]) -> bool:
    return len(cells) >= 5 and bool(
        re.match(r"\d\d?[:.]\d\d", cells[1]) and re.fullmatch("[A-Pa-p]", cells[2])
    )
