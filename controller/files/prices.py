"""A file of energy prices, in any of the known formats."""

from collections.abc import Callable
from pathlib import Path
from zoneinfo import ZoneInfo

from controller.files.document import Document
from controller.files.price_formats import native
from controller.files.price_series import Prices
from controller.files.table import missing_columns
from controller.files.times import DateOrder

__all__ = ["Prices", "read_prices"]

# What a format is called, and its reader. Tried in this order.
FORMATS: tuple[tuple[str, Callable[[Document], Prices | None]], ...] = (
    ("a table with the columns start,price", native.read),
)


def read_prices(path: str | Path, zone: ZoneInfo, dates: DateOrder | None = None) -> Prices:
    """Times without an offset are in `zone`. Raises InputError."""
    document = Document.read(path, zone, dates)
    for _, read in FORMATS:
        prices = read(document)
        if prices is not None:
            return prices
    raise missing_columns(document, native.COLUMNS, ", or ".join(name for name, _ in FORMATS))
