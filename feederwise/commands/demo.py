import logging
from typing import TYPE_CHECKING, Annotated

import typer

from controller.errors import InputError
from feederwise.comparison import print_comparison
from feederwise.options import Json
from feederwise.output import start_logging, table

if TYPE_CHECKING:
    from sim_chargers.scenarios.demo import Frame

HOURS = (0.1, 168.0)
MINUTES = (0.0, 1440.0)
USUAL_MINUTES = 3.0


def demo(
    hours: Annotated[float, typer.Option(help="Shrink or stretch the night to this length.")] = 14.0,
    minutes: Annotated[
        float | None,
        typer.Option(help="How long it takes to watch. By default 3, and less for a short night."),
    ] = None,
    as_json: Json = False,
) -> None:
    """A night on a weak street: broker, controller and simulated fleet over real sockets."""
    import asyncio

    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    from sim_chargers.scenarios.demo import run_demo

    if not HOURS[0] <= hours <= HOURS[1]:
        raise InputError(f"--hours: must be from {HOURS[0]:g} to {HOURS[1]:g}")
    if minutes is None:
        minutes = USUAL_MINUTES * min(hours / 14, 1.0)
    if not MINUTES[0] <= minutes <= MINUTES[1]:
        raise InputError(f"--minutes: must be from {MINUTES[0]:g} to {MINUTES[1]:g}")
    start_logging(logging.WARNING)
    console = Console(stderr=True)
    watched = console.is_terminal and not as_json
    tenths_shown = 0
    with Live(Text("Starting; the first run compiles the solver."), console=console, transient=True) as live:

        def show(frame: "Frame") -> None:
            nonlocal tenths_shown
            if frame.url and not frame.done:
                print(f"Watch it at {frame.url} (Ctrl-C stops it)", flush=True)
            if watched:
                live.update(Text(f"{_headline(frame)}\n\n{_cars(frame)}"))
            elif int(frame.done * 10) > tenths_shown:
                tenths_shown += 1
                console.print(Text(_headline(frame)))

        comparison = asyncio.run(run_demo(hours, show, None if as_json else 60 * minutes))
    print_comparison(comparison, as_json)


def _headline(frame: "Frame") -> str:
    import datetime as dt

    world, grid = frame.world, frame.world.site.network
    clock = dt.datetime.fromtimestamp(world.now_s, world.site.zone)
    power = f"transformer {world.state.kva[0].real.sum():4.1f} of {grid.buses[0].max_kw:g} kW"
    voltage = f"lowest {world.state.v_pu.min():.3f} pu (floor {grid.limits.v_min_pu:g})"
    return f"{clock:%H:%M} {frame.done:4.0%}  {power}  {voltage}"


def _cars(frame: "Frame") -> str:
    rows = []
    for name, charger in frame.world.chargers.items():
        stay, visit = frame.world.present.get((name, 1)), charger.visit(1)
        filled = round(20 * max(visit.delivered_kwh, 0) / stay.car.energy_kwh) if stay and visit else None
        bar = "" if filled is None else "#" * filled + "." * (20 - filled)
        power_kw = sum(charger.draw_a) * charger.spec.voltage_v / 1000
        rows.append(
            [name, charger.spec.version, bar.ljust(20), f"{power_kw:.1f}", f"{charger.reactive_kvar:.1f}"]
        )
    return table(["Charger", "OCPP", "Charged", "kW", "kvar"], rows, left=3)
