"""What `feederwise prices --json` prints: a list of start, end and price per kWh. The end may be left out."""

from dataclasses import replace

from controller.files.document import Document
from controller.files.price_formats import native
from controller.files.price_steps import Listing, step_of
from controller.files.table import json_table

COLUMNS = replace(native.COLUMNS, optional=("end",))


def read(document: Document) -> Listing | None:
    table = json_table(document, COLUMNS, document.json)
    return None if table is None else Listing([step_of(table, row, "price", 1) for row in table.rows])
