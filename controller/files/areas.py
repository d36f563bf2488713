"""Which of a file's price zones is meant."""

import logging
from collections.abc import Iterable

from controller.errors import InputError
from controller.files.document import Document
from controller.files.table import plain

log = logging.getLogger(__name__)

_SHOWN = 30
# Each zone's code, then its other names: SMARD's in German and in English, and Nord Pool's.
_NAMES = (
    ("DE-LU", "Deutschland/Luxemburg", "Germany/Luxembourg", "GER", "DE", "LU"),
    ("AT", "Österreich", "Austria"),
    ("BE", "Belgien", "Belgium"),
    ("CH", "Schweiz", "Switzerland"),
    ("CZ", "Tschechien", "Czech Republic"),
    ("DK1", "Dänemark 1", "Denmark 1"),
    ("DK2", "Dänemark 2", "Denmark 2"),
    ("FR", "Frankreich", "France"),
    ("HU", "Ungarn", "Hungary"),
    ("IT-North", "Italien (Nord)", "Northern Italy"),
    ("NL", "Niederlande", "Netherlands"),
    ("NO2", "Norwegen 2", "Norway 2"),
    ("PL", "Polen", "Poland"),
    ("SE4", "Schweden 4", "Sweden 4"),
    ("SI", "Slowenien", "Slovenia"),
)
_CODES = {plain(name): names[0] for names in _NAMES for name in names}
# Only countries that are one price zone, which Denmark, Italy, Norway and Sweden are not.
_OF_TIME_ZONE = {
    "Europe/Amsterdam": "NL",
    "Europe/Berlin": "DE-LU",
    "Europe/Brussels": "BE",
    "Europe/Budapest": "HU",
    "Europe/Helsinki": "FI",
    "Europe/Ljubljana": "SI",
    "Europe/Luxembourg": "DE-LU",
    "Europe/Paris": "FR",
    "Europe/Prague": "CZ",
    "Europe/Riga": "LV",
    "Europe/Tallinn": "EE",
    "Europe/Vienna": "AT",
    "Europe/Vilnius": "LT",
    "Europe/Warsaw": "PL",
    "Europe/Zurich": "CH",
}


def area_code(name: str) -> str:
    return _CODES.get(plain(name), name)


def choose_area(document: Document, names: Iterable[str]) -> str:
    """One of `names`, which are the zones that the file has prices for."""
    offered = {plain(area_code(name)): name for name in names}
    if not offered:
        raise InputError(f"{document.name}: the file has no prices")
    listed = ", ".join(f"{area_code(name)!s:.40}" for name in list(offered.values())[:_SHOWN])
    if document.area is not None:
        if (name := offered.get(plain(area_code(document.area)))) is None:
            raise InputError(f"{document.name}: there are no prices for {document.area!r}, only for {listed}")
        return name
    if len(offered) == 1:
        return next(iter(offered.values()))
    local = _OF_TIME_ZONE.get(document.zone.key)
    if local is None or plain(local) not in offered:
        raise InputError(
            f"{document.name}: it has prices for several zones ({listed}); {document.remedies.area}"
        )
    log.warning(
        "%s: of its several zones, %s is read, as that of %s; for another, %s",
        *(document.name, local, document.zone.key, document.remedies.area),
    )
    return offered[plain(local)]
