"""The Bundesnetzagentur's wholesale prices from SMARD.de, in German or English: a column for each zone."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from zoneinfo import ZoneInfo

from controller.files.areas import area_code, choose_area
from controller.files.document import Document
from controller.files.price_steps import Listing, PriceStep, step_of
from controller.files.table import Columns, find_header, find_table, plain

_TIMES = {"datumvon": "start", "datumbis": "end", "startdate": "start", "enddate": "end"}
_PRICE = re.compile(r"(?P<area>[^\[]*\w[^\[]*)\[[^\]]{0,9}/ ?MWh\]", re.IGNORECASE)
_HOUR_S = 3600


def read(document: Document) -> Listing | None:
    header = find_header(document, _is_header)
    if header is None:
        return None
    areas = {cell: area_code(m["area"].strip(" _")) for cell in header if (m := _PRICE.match(cell[:200]))}
    columns = Columns(("start",), ("end", *areas.values()), ("start",), _TIMES | areas)
    # The times are German whichever zone a price is for.
    zone = ZoneInfo("Europe/Berlin")
    table = find_table(replace(document, zone=zone), columns)
    assert table is not None
    area = choose_area(document, (a for a in areas.values() if any(table.text(r, a) for r in table.rows)))
    steps = [step_of(table, row, area, 1000) for row in table.rows]
    return Listing(list(_without_fillers(steps)), "EUR/MWh", area, zone)


def _is_header(cells: list[str]) -> bool:
    starts = any(_TIMES.get(plain(cell)) == "start" for cell in cells)
    return starts and any(_PRICE.match(cell[:200]) for cell in cells)


def _without_fillers(steps: Sequence[PriceStep]) -> Iterator[PriceStep]:
    """In a file of quarter hours, a zone that trades by the hour has its price on the hour, then dashes."""
    priced_s = defaultdict(set)
    for step in steps:
        if step.per_kwh is not None:
            priced_s[step.start.first_s // _HOUR_S].add(step.start.first_s % _HOUR_S)
    for step in steps:
        start = step.start
        if priced_s[start.first_s // _HOUR_S] != {0} or (step.length_s or _HOUR_S) >= _HOUR_S:
            yield step
        elif start.first_s % _HOUR_S == 0:
            yield replace(
                step, end=replace(start, first_s=start.first_s + _HOUR_S, last_s=start.last_s + _HOUR_S)
            )
