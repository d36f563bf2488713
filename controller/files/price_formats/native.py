"""Feederwise's own table of prices per kWh."""

from controller.files.document import Document
from controller.files.price_steps import Listing, step_of
from controller.files.table import Columns, find_table

COLUMNS = Columns(
    required=("start", "price"),
    times=("start",),
    aliases={"start_time": "start", "price_per_kwh": "price", "price_kwh": "price", "price_eur_kwh": "price"},
)


def read(document: Document) -> Listing | None:
    table = find_table(document, COLUMNS)
    return None if table is None else Listing([step_of(table, row, "price", 1) for row in table.rows])
