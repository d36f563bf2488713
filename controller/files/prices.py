"""A file of energy prices, in any of the known formats."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from zoneinfo import ZoneInfo

from controller.errors import InputError
from controller.files.document import Document
from controller.files.price_formats import awattar, entsoe, native, native_json, nordpool, octopus, smard
from controller.files.price_series import Prices, merge_prices
from controller.files.price_steps import Listing, assemble
from controller.files.table import missing_columns
from controller.files.times import DateOrder

__all__ = ["PriceFile", "Prices", "merge_prices", "parse_prices", "read_prices"]

# What a format is called, whether it is JSON, and its reader. Tried in this order.
FORMATS: tuple[tuple[str, bool, Callable[[Document], Listing | None]], ...] = (
    ("a table with the columns start,price", False, native.read),
    ("an ENTSO-E export", False, entsoe.read),
    ("a SMARD export", False, smard.read),
    ("an Octopus Agile table", False, octopus.read),
    ("a JSON list of start and price", True, native_json.read),
    ("aWATTar JSON", True, awattar.read),
    ("Nord Pool JSON", True, nordpool.read),
)


@dataclass(frozen=True, slots=True)
class PriceFile:
    prices: Prices
    format: str
    listing: Listing


def read_prices(path: str | Path, zone: ZoneInfo, dates: DateOrder | None = None) -> Prices:
    """Times without an offset are in `zone`, unless the format has its own. Raises InputError."""
    return parse_prices(Document.read(path, zone, dates)).prices


def parse_prices(document: Document) -> PriceFile:
    is_json = document.json is not None
    if is_json:
        document = replace(document, counted_in="entry")
    for name, reads_json, read in FORMATS:
        if reads_json == is_json and (listing := read(document)) is not None:
            return PriceFile(assemble(document, listing.steps), name, listing)
    known = ", or ".join(name for name, _, _ in FORMATS)
    if is_json:
        raise InputError(f"{document.name}: no prices were found in this JSON; the file can be {known}")
    raise missing_columns(document, native.COLUMNS, known)
