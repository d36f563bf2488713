import itertools
from pathlib import Path
from typing import Annotated

import typer

from controller.errors import InputError
from feederwise import options
from feederwise.output import note, print_json, table


def plan(
    site_file: options.SiteFile,
    sessions: options.Sessions,
    prices: Annotated[Path, typer.Option(help="A file of prices.")],
    start: Annotated[str, typer.Option("--from", metavar="TIME", help="When the plan begins.")],
    mode: options.ModeName = None,
    algorithm: options.Algorithm = None,
    dates: options.DateOrder = None,
    area: options.Area = None,
    as_json: options.Json = False,
) -> None:
    """Make one plan for the sessions of the next 24 hours, all known beforehand."""
    import datetime as dt

    from controller.day_ahead import day_ahead, in_the_day
    from solver import planning

    site = options.site_for_study(site_file, mode, algorithm)
    from_s = options.time_option("--from", start, site, dates)
    everything = options.sessions_option(sessions, site, dates).records
    records = in_the_day(everything, from_s)
    if not records:
        raise InputError(f"{sessions}: no session is plugged in within a day of {start}")
    if len(records) < len(everything):
        note(f"{len(everything) - len(records)} sessions outside these 24 hours are left out")
    until_s = max(record.departure_s for record in records)
    tariff = options.prices_option(prices, site, dates, (from_s, until_s), area)
    result = planning.plan(day_ahead(site, records, tariff, from_s), site.control.algorithm)

    row_of = {name: row for row, name in enumerate(result.ids)}
    times = [dt.datetime.fromtimestamp(edge_s, site.zone).isoformat() for edge_s in result.edges_s.tolist()]
    nothing = [0.0] * (len(times) - 1)
    short_kwh = {
        r.id: float(result.shortfall_kwh[row_of[r.id]]) if r.id in row_of else r.energy_kwh for r in records
    }
    causes = {record.id: "no free charger" for record in records if record.id not in row_of} | result.causes
    if as_json:
        powers = {
            record.id: {
                key: values[row_of[record.id]].round(6).tolist() if record.id in row_of else nothing
                for key, values in (("p_kw", result.p_kw), ("q_kvar", result.q_kvar))
            }
            for record in records
        }
        slots = [{"start": start, "end": end} for start, end in itertools.pairwise(times)]
        totals = {"cost": result.cost, "reference_cost": result.reference_cost}
        print_json(
            {
                "slots": slots,
                "sessions": powers,
                **totals,
                "shortfall_kwh": sum(short_kwh.values()),
                "causes": causes,
                "binding": result.binding,
            }
        )
        return
    rows = []
    for record in records:
        on = result.p_kw[row_of[record.id]].nonzero()[0].tolist() if record.id in row_of else []
        span = [times[on[0]][:16], times[on[-1] + 1][:16]] if on else ["", ""]
        rows.append(
            [
                record.id,
                *span,
                causes.get(record.id, ""),
                f"{record.energy_kwh:.1f}",
                f"{short_kwh[record.id]:.1f}",
            ]
        )
    print(table(["Session", "Starts", "Ends", "Held back by", "Needs, kWh", "Short, kWh"], rows, left=4))
    print(f"\nCost {result.cost:.2f}, against {result.reference_cost:.2f} for the linear relaxation")
    print(f"Shortfall {sum(short_kwh.values()):.1f} kWh")
    print(f"Bound by {result.binding}" if result.binding else "No limit binds")
