"""Feederwise's own table of prices per kWh."""

from controller.files.document import Document
from controller.files.price_series import Prices
from controller.files.price_steps import Step, assemble
from controller.files.table import Columns, find_table

COLUMNS = Columns(
    required=("start", "price"),
    times=("start",),
    aliases={"start_time": "start", "price_per_kwh": "price", "price_kwh": "price", "price_eur_kwh": "price"},
)


def read(document: Document) -> Prices | None:
    table = find_table(document, COLUMNS)
    if table is None:
        return None
    steps = [
        Step(
            row.line,
            table.moment(row, "start"),
            table.number(row, "price") if table.text(row, "price") else None,
        )
        for row in table.rows
    ]
    return assemble(document, steps)
