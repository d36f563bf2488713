"""Checks across the sections of a site file: distinct ids, known buses, one tree, phases that exist."""

from collections.abc import Iterator
from urllib.parse import urlsplit

from controller.site.document import Place, SiteDocument
from controller.site.profiles import ProfileError
from controller.site.schema import Site
from controller.site.supply_checks import Fault, supply_faults

__all__ = ["Fault", "faults"]


def faults(site: Site, document: SiteDocument) -> list[Fault]:
    """Each kind of check relies on those before it."""
    return (
        list(_duplicates(site, document))
        or [*_missing_buses(site), *_missing_profiles(site), *_unusable_backends(site)]
        or list(_not_a_tree(site))
        or list(supply_faults(site))
        or list(_unreadable_profiles(site))
    )


def _duplicates(site: Site, document: SiteDocument) -> Iterator[Fault]:
    lists: dict[Place, list[str]] = {
        ("grid", "buses"): [bus.id for bus in site.grid.buses],
        ("grid", "profiles"): [profile.id for profile in site.grid.profiles],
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


def _missing_profiles(site: Site) -> Iterator[Fault]:
    known = {profile.id for profile in site.grid.profiles}
    for i, bus in enumerate(site.grid.buses):
        uses: list[tuple[Place, str | None]] = [
            ((), bus.profile),
            *((("loads", n), load.profile) for n, load in enumerate(bus.loads)),
            *((("generators", n), generator.profile) for n, generator in enumerate(bus.generators)),
        ]
        for place, name in uses:
            if name is not None and name not in known:
                yield (
                    ("grid", "buses", i, *place, "profile"),
                    f"there is no profile {name!r} in grid.profiles",
                )
        if bus.profile and not any((*bus.load_kw, *bus.load_kvar)):
            cause = "scales load_kw and load_kvar, which are 0; loads and generators name their own profile"
            yield ("grid", "buses", i, "profile"), cause


def _unusable_backends(site: Site) -> Iterator[Fault]:
    first: dict[tuple[str, str], str] = {}
    for i, charger in enumerate(site.chargers):
        place, backend = ("chargers", i, "backend"), site.backend_of(charger)
        if backend is None:
            if charger.backend and charger.backend.model_fields_set:
                yield place, "has no url, and neither has ocpp.backend"
            continue
        url, listen = urlsplit(backend.url), site.ocpp.listen
        if (other := first.setdefault((backend.url, backend.id), charger.id)) != charger.id:
            yield place, f"charger {other} already has the id {backend.id!r} at this back end"
        elif backend.password is not None and ":" in backend.id:
            yield place, "an id with a colon cannot be sent with a password"
        elif url.scheme == "ws" and (backend.ca or backend.cert):
            yield place, "has a ca or a cert, which need a url with wss"
        elif url.port == listen.port and url.hostname in ("localhost", listen.from_here().host):
            yield place, "its url is this controller's own ocpp.listen"


def _unreadable_profiles(site: Site) -> Iterator[Fault]:
    try:
        _ = site.profiles
    except ProfileError as error:
        yield ("grid", "profiles", error.index, "file"), str(error)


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
