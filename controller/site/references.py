"""Checks across the sections of a site file: distinct ids, known buses, one tree."""

from collections.abc import Iterator

from controller.site.document import Document, Place
from controller.site.schema import Site

Fault = tuple[Place, str]


def faults(site: Site, document: Document) -> list[Fault]:
    return list(_duplicates(site, document)) or list(_missing_buses(site)) or list(_not_a_tree(site))


def _duplicates(site: Site, document: Document) -> Iterator[Fault]:
    lists: dict[Place, list[str]] = {
        ("grid", "buses"): [bus.id for bus in site.grid.buses],
        ("chargers",): [charger.id for charger in site.chargers],
        ("meters",): [meter.id for meter in site.meters],
    }
    for place, ids in lists.items():
        first: dict[str, int] = {}
        for i, name in enumerate(ids):
            if first.setdefault(name, i) != i:
                line = document.line((*place, first[name], "id"))
                yield (*place, i, "id"), f"duplicate id {name!r}, first used on line {line}"


def _missing_buses(site: Site) -> Iterator[Fault]:
    known = {bus.id for bus in site.grid.buses}
    uses: list[tuple[Place, str | None]] = [
        *((("grid", "buses", i, "parent"), bus.parent) for i, bus in enumerate(site.grid.buses)),
        *((("chargers", i, "bus"), charger.bus) for i, charger in enumerate(site.chargers)),
        *((("meters", i, "bus"), meter.bus) for i, meter in enumerate(site.meters)),
    ]
    for place, name in uses:
        if name is not None and name not in known:
            yield place, f"there is no bus {name!r} in grid.buses"


def _not_a_tree(site: Site) -> Iterator[Fault]:
    buses = site.grid.buses
    position = {bus.id: i for i, bus in enumerate(buses)}
    roots = [bus for bus in buses if bus.parent is None]
    for extra in roots[1:]:
        cause = f"bus {extra.id!r} has no parent, but {roots[0].id!r} is already the root"
        yield ("grid", "buses", position[extra.id]), cause
    rooted = {bus.id for bus in roots}
    for bus in buses:
        path: dict[str, None] = {}
        name = bus.id
        while name not in rooted and name not in path:
            path[name] = None
            name = buses[position[name]].parent or name
        if name in path:
            loop = " -> ".join([*list(path)[list(path).index(name) :], name])
            yield ("grid", "buses", position[name], "parent"), f"the buses form a loop: {loop}"
        rooted.update(path)
