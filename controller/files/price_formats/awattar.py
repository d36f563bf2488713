"""aWATTar's market data, a layout that other sources borrow."""

from controller.files.document import Document
from controller.files.price_steps import Listing, step_of
from controller.files.table import Columns, json_table, plain

COLUMNS = Columns(
    required=("start", "marketprice"),
    optional=("end", "unit"),
    aliases={"start_timestamp": "start", "end_timestamp": "end"},
)
_DIVISORS = {"eurmwh": 1000, "eurkwh": 1, "centkwh": 100, "ctkwh": 100}


def read(document: Document) -> Listing | None:
    entries = document.json.get("data") if isinstance(document.json, dict) else document.json
    table = json_table(document, COLUMNS, entries)
    if table is None:
        return None
    steps = []
    for row in table.rows:
        unit = table.text(row, "unit") or "EUR/MWh"
        if plain(unit) not in _DIVISORS:
            raise table.error(row, f"the unit {unit!r:.40} is not EUR/MWh, EUR/kWh or ct/kWh")
        steps.append(step_of(table, row, "marketprice", _DIVISORS[plain(unit)]))
    return Listing(steps, unit.replace(" ", ""))
