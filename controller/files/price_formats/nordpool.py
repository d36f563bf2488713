"""Nord Pool's day-ahead prices and price indices, as its data portal serves them."""

from controller.files.areas import area_code, choose_area
from controller.files.document import Document
from controller.files.price_steps import Listing, step_of
from controller.files.table import Columns, json_table

COLUMNS = Columns(required=("start", "end", "price"))


def read(document: Document) -> Listing | None:
    reply = document.json
    if not isinstance(reply, dict):
        return None
    entries = reply.get("multiAreaEntries", reply.get("multiIndexEntries"))
    if not isinstance(entries, list):
        return None
    for number, entry in enumerate(entries, 1):
        if not (isinstance(entry, dict) and isinstance(entry.get("entryPerArea"), dict)):
            raise document.error(number, "it has no entryPerArea")
    area = choose_area(document, (name for entry in entries for name in entry["entryPerArea"]))
    flat = [
        {"start": e.get("deliveryStart"), "end": e.get("deliveryEnd"), "price": e["entryPerArea"].get(area)}
        for e in entries
    ]
    table = json_table(document, COLUMNS, flat)
    assert table is not None
    steps = [step_of(table, row, "price", 1000) for row in table.rows]
    return Listing(steps, f"{reply.get('currency', 'EUR')!s:.10}/MWh", area_code(area))
