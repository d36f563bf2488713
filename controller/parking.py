"""Which connector each recorded session takes."""

from collections.abc import Sequence

from controller.files.records import SessionRecord
from controller.site.chargers import ChargerConfig
from controller.site.schema import Site

Place = tuple[ChargerConfig, int]


def park(site: Site, records: Sequence[SessionRecord]) -> list[Place | None]:
    """In order of arrival, each takes its own charger if that is in the site and free, else the first free.

    Chargers that some record names are taken last. None where every connector is busy.
    """
    named = {record.charger for record in records}
    places = [(config, n) for config in site.chargers for n in range(1, config.connectors + 1)]
    places.sort(key=lambda place: place[0].id in named)
    free_s = [float("-inf")] * len(places)
    parked: list[Place | None] = []
    for record in records:
        free = [i for i, time_s in enumerate(free_s) if time_s <= record.arrival_s]
        own = [i for i in free if places[i][0].id == record.charger]
        if free:
            free_s[(own or free)[0]] = record.departure_s
        parked.append(places[(own or free)[0]] if free else None)
    return parked
