"""Arguments and options that several commands share, and the reading of what they name."""

import enum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.errors import InputError
from feederwise.output import note

if TYPE_CHECKING:
    from zoneinfo import ZoneInfo

    from controller.files.prices import Prices
    from controller.files.records import SessionFile
    from controller.site.schema import Site


class Dates(enum.StrEnum):
    DMY = "dmy"
    MDY = "mdy"


SiteFile = Annotated[Path, typer.Argument(metavar="SITE", help="The site file.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]
Sessions = Annotated[Path, typer.Option(help="A file of charging sessions.")]
ModeName = Annotated[str | None, typer.Option("--mode", help="In place of the site's control.mode.")]
Algorithm = Annotated[str | None, typer.Option(help="In place of the site's control.algorithm.")]
DateOrder = Annotated[Dates | None, typer.Option(help="How to read a date such as 01/02/2026.")]
Area = Annotated[str | None, typer.Option(help="Which of a price file's zones to read, such as DE-LU.")]


def site_for_study(path: Path, mode: str | None = None, algorithm: str | None = None) -> "Site":
    """For commands that open no connection to the real site, and so need none of its secrets."""
    from typing import get_args

    from controller.service.wiring import check_algorithm
    from controller.site.loader import load_site
    from solver.problem import Mode

    if mode is not None and mode not in get_args(Mode):
        raise InputError(f"--mode: unknown mode {mode!r}; choose from {', '.join(get_args(Mode))}")
    site = load_site(path, secrets=False).with_control(mode=mode, algorithm=algorithm)
    check_algorithm(site.control.algorithm)
    return site


def zone_option(text: str) -> "ZoneInfo":
    from zoneinfo import ZoneInfo, available_timezones

    known = {key.lower(): key for key in available_timezones()}
    if text.lower() not in known:
        raise InputError(f"{text!r} is not a time zone; write it like Europe/Berlin")
    return ZoneInfo(known[text.lower()])


def time_option(name: str, text: str, site: "Site", dates: Dates | None) -> float:
    from controller.files.times import parse_time

    try:
        return parse_time(text, site.zone, dates.value if dates else None)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def sessions_option(path: Path, site: "Site", dates: Dates | None) -> "SessionFile":
    from controller.files.sessions import read_sessions

    if not site.chargers:
        raise InputError("the site has no chargers to put the sessions on")
    return read_sessions(path, site.zone, dates.value if dates else None)


def prices_option(
    path: Path | None, site: "Site", dates: Dates | None, span_s: tuple[float, float], area: str | None = None
) -> "Prices":
    """`path` stands in for the site's prices.file and prices.url. Its tariff, fee and VAT still apply."""
    import math

    from controller.files.document import FLAGS, Document
    from controller.files.prices import parse_prices
    from controller.service.prices import site_prices
    from controller.site.prices import PricesConfig

    config = site.prices or PricesConfig()
    config = config.model_copy(
        update={"area": area or config.area, "dates": dates.value if dates else config.dates}
    )
    if path is None:
        prices = site_prices(site.model_copy(update={"prices": config}))
    else:
        document = Document.read(path, site.zone, config.dates, config.area, FLAGS)
        prices = config.charged(parse_prices(document).prices)
    if site.control.mode == "cost" and math.isinf(prices.edges_s[0]) and prices.tariff is None:
        raise InputError("the mode cost needs prices; give --prices")
    if not prices.covers(*span_s):
        note("the prices do not cover all of the time; the nearest day's stand in")
    return prices
