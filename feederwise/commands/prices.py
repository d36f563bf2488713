import itertools
from pathlib import Path
from typing import Annotated

import typer

from feederwise import options
from feederwise.output import print_json, printable, table


def prices(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A file of prices, in any known format.")],
    timezone: Annotated[
        str | None, typer.Option(metavar="ZONE", help="The site's time zone, such as Europe/Berlin.")
    ] = None,
    area: options.Area = None,
    dates: options.DateOrder = None,
    as_json: options.Json = False,
) -> None:
    """Show how a price file is read."""
    import datetime as dt

    from controller.files.document import Document
    from controller.files.prices import parse_prices

    given = options.zone_option(timezone or "UTC")
    found = parse_prices(Document.read(file, given, dates.value if dates else None, area))
    listing, edges_s, per_kwh = found.listing, found.prices.edges_s.tolist(), found.prices.per_kwh.tolist()
    zone = given if timezone else listing.zone or given
    times = [dt.datetime.fromtimestamp(edge_s, zone).isoformat() for edge_s in edges_s]
    steps = list(zip(itertools.pairwise(times), per_kwh, strict=True))
    if as_json:
        print_json([{"start": start, "end": end, "price": price} for (start, end), price in steps])
        return
    print(table(["Start", "End", "Per kWh"], ([*span, f"{price:.5f}"] for span, price in steps), left=2))
    minutes = sorted({(end_s - start_s) / 60 for start_s, end_s in itertools.pairwise(edges_s)})
    lengths = f"{minutes[0]:g}" + (f" to {minutes[-1]:g}" if len(minutes) > 1 else "")
    remedy = "" if timezone or listing.zone else "; --timezone changes that"
    of_area = f" for {listing.area}" if listing.area else ""
    print()
    for line in (
        f"Read as {found.format}{of_area}, with prices in {listing.unit}.",
        f"Times without an offset are in {listing.zone or given}{remedy}.",
        f"{len(steps)} steps of {lengths} minutes, from {min(per_kwh):.5f} to {max(per_kwh):.5f} per kWh.",
    ):
        print(printable(line))
