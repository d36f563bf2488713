"""Checks that what the site file puts at a bus fits the phases and the voltage that reach it."""

from collections.abc import Iterable, Iterator

from controller.site.buses import BusConfig, Supply
from controller.site.chargers import PHASES
from controller.site.document import Place
from controller.site.equipment import indices
from controller.site.schema import Site

Fault = tuple[Place, str]


def supply_faults(site: Site) -> Iterator[Fault]:
    supplies = site.grid.supplies()
    for i, bus in enumerate(site.grid.buses):
        parent, own = supplies[bus.parent], supplies[bus.id]
        for place, cause in (*_branch_faults(bus, parent, own), *_load_faults(bus, own)):
            yield ("grid", "buses", i, *place), cause
    devices: list[tuple[Place, str, tuple[int, ...]]] = [
        *((("chargers", i), charger.bus, charger.terminals) for i, charger in enumerate(site.chargers)),
        *((("meters", i), meter.bus, meter.phase_indices) for i, meter in enumerate(site.meters)),
    ]
    for place, name, phases in devices:
        if (cut_at := supplies[name].cut_at) is not None:
            yield (*place, "bus"), f"bus {name!r} is cut off by the open switch at {cut_at!r}"
        else:
            yield from _absent((*place, "phases"), phases, name, supplies[name])


def _branch_faults(bus: BusConfig, parent: Supply, own: Supply) -> Iterator[Fault]:
    if bus.parent is not None:
        yield from _absent(("phases",), own.phases, bus.parent, parent)
    elif bus.open:
        yield ("open",), "the root cannot be cut off"
    elif bus.transformer:
        yield ("transformer",), "needs a parent bus for its primary side"
    for key in ("r_matrix_ohm", "x_matrix_ohm", "b_matrix_us"):
        if (rows := getattr(bus, key)) and len(rows) != len(own.phases):
            yield (
                (key,),
                f"needs one row for each of the bus's phases ({_names(own.phases)}), not {len(rows)}",
            )
    if transformer := bus.transformer:
        if transformer.connection == "delta-wye" and len(own.phases) < 3:
            yield ("transformer", "connection"), "delta-wye needs all three phases"
        if not 0.7 < (ratio_pu := transformer.ratio_pu(parent.voltage_v)) < 1.4:
            cause = (
                f"would give {ratio_pu * own.voltage_v:.0f} V on a {own.voltage_v:g} V bus; it is "
                "[primary, secondary], line to line, and voltage_v is the secondary's nominal voltage"
            )
            yield ("transformer", "rated_v"), cause


def _load_faults(bus: BusConfig, own: Supply) -> Iterator[Fault]:
    for key in ("load_kw", "load_kvar", "capacitor_kvar"):
        if len(values := getattr(bus, key)) == 3:
            yield from _absent((key,), (phase for phase in range(3) if values[phase]), bus.id, own)
    for key, loads in (("loads", bus.loads), ("generators", bus.generators)):
        for n, load in enumerate(loads):
            phases = indices(load.phases) if load.phases else own.phases
            yield from _absent((key, n, "phases"), phases, bus.id, own)
            if load.connection == "delta" and len(phases) < 2:
                yield (key, n, "connection"), "delta needs two or three phases"


def _absent(place: Place, used: Iterable[int], bus: str, supply: Supply) -> Iterator[Fault]:
    if absent := set(used) - set(supply.phases):
        yield place, f"bus {bus!r} has no {_names(absent)}, only {_names(supply.phases)}"


def _names(phases: Iterable[int]) -> str:
    return " and ".join(PHASES[phase] for phase in sorted(phases))
