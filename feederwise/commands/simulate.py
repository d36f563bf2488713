import enum
import logging
import math
from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from controller.errors import InputError
from feederwise import options
from feederwise.comparison import print_comparison
from feederwise.output import note, start_logging


class Departures(enum.StrEnum):
    KNOWN = "known"
    ESTIMATED = "estimated"


def simulate(
    site_file: options.SiteFile,
    sessions: options.Sessions,
    prices: Annotated[Path | None, typer.Option(help="A file of prices.")] = None,
    start: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="The first arrival to replay.")
    ] = None,
    end: Annotated[
        str | None, typer.Option("--to", metavar="TIME", help="Replay arrivals before this.")
    ] = None,
    mode: options.ModeName = None,
    algorithm: options.Algorithm = None,
    departures: Annotated[
        Departures, typer.Option(help="Whether drivers state their needs.")
    ] = Departures.KNOWN,
    wire: Annotated[bool, typer.Option("--wire", help="Go through OCPP and MQTT.")] = False,
    report: Annotated[
        Path | None,
        typer.Option(
            metavar="F.html", help="Write a page: how many cars the site can take, and the savings."
        ),
    ] = None,
    dates: options.DateOrder = None,
    area: options.Area = None,
    as_json: options.Json = False,
) -> None:
    """Replay recorded sessions, with control and without."""
    from rich.console import Console
    from rich.progress import Progress

    from sim_chargers.replay.simulation import recorded, replayed, summarised
    from sim_chargers.reports import page

    if report is not None:
        page.check_target(report)
    site = options.site_for_study(site_file, mode, algorithm)
    from_s = -math.inf if start is None else options.time_option("--from", start, site, dates)
    to_s = math.inf if end is None else options.time_option("--to", end, site, dates)
    file = options.sessions_option(sessions, site, dates)
    records = [record for record in file.records if from_s <= record.arrival_s < to_s]
    for reason, count in Counter(row.reason for row in file.skipped).items():
        within = sum(
            row.reason == reason and from_s <= (row.arrival_s or from_s) < to_s for row in file.skipped
        )
        note(f"{sessions}: {count} rows with {reason} are left out, {within} of them in the period")
    if not records:
        raise InputError(f"{sessions}: no session arrives in the period")
    scenario = recorded(site, records, departures is Departures.KNOWN, file.records)
    if turned_away := len(records) - len(scenario.stays):
        note(f"{turned_away} sessions find no free charger, and get nothing")
    span_s = (records[0].arrival_s, max(record.departure_s for record in records))
    tariff = options.prices_option(prices, site, dates, span_s, area)

    start_logging(logging.WARNING)
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task("Replaying", total=1.0)
        worlds = replayed(scenario, tariff, wire, lambda done: progress.update(task, completed=done))
    comparison = summarised(worlds, records, tariff)
    print_comparison(comparison, as_json)
    if report is not None:
        from sim_chargers.reports.capacity import capacity
        from sim_chargers.reports.simulation import simulation_page

        found = capacity(scenario, lambda cars: note(f"trying the busiest day with {cars} cars"))
        page.write(report, simulation_page(scenario, worlds, comparison, tariff, found))
        note(f"the report is in {report}")
