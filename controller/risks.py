"""What is valid in a site file but could still trip a fuse or strand a driver."""

from collections import defaultdict
from collections.abc import Iterator
from urllib.parse import quote, urlsplit

import numpy as np

from controller.core.core import Core
from controller.core.errands import ID_TAG
from controller.core.grid.declared import MOST
from controller.core.grid.room import EPSILON
from controller.core.grid.slopes import ACTIVE, Slopes
from controller.overloads import fuse_risks
from controller.service.exposure import unprotected
from controller.site.fields import Address
from controller.site.schema import Site
from ocpp_gateway.backend.dialling import client_context

_SHOWN = 6


def risks(core: Core) -> list[str]:
    """`core` has been built for the site, and told nothing since."""
    site = core.site
    found = [
        *_metering(core),
        *_fallbacks(core),
        *_backends(site),
        *(f"run will refuse to start: {f}" for f in unprotected(site)),
    ]
    priced = site.prices is not None and (site.prices.file or site.prices.url or site.prices.tariff)
    if site.control.mode == "cost" and not priced:
        found.append("the mode is cost, but with no prices.file, url or tariff every hour costs the same")
    if site.control.usual_lease_s < site.control.shortest_lease_s:
        found.append("lease_s is under three times response_s, so a slow answer makes a charger fall back")
    if site.mqtt.embedded is not None and site.mqtt.discovery is not None:
        found.append(
            "Home Assistant speaks MQTT 5 unless it is set to 3.1.1, and the embedded broker refuses that; "
            "set it so, or give mqtt.url a broker such as Mosquitto"
        )
    return [*found, *fuse_risks(core)]


def _names(names: list[str]) -> str:
    names = list(dict.fromkeys(names))
    return ", ".join(names[:_SHOWN]) + (f" and {len(names) - _SHOWN} more" if len(names) > _SHOWN else "")


def _metering(core: Core) -> Iterator[str]:
    site, metering = core.site, core.estimator.metering
    metered = {meter.bus for meter in site.meters}
    if not np.isfinite(core.estimator.headroom.constraints.limit).any():
        yield "no bus has a limit or an impedance, so nothing holds the chargers back"
    elif not metered and site.chargers:
        yield "there is no meter: other load is taken to be what the file declares, and more would go unseen"
    for bus in site.grid.buses:
        if bus.id in metered and bus.other_load_max_a is None:
            assumed_a = metering.declared.flows[MOST, metering.quantities.k_of[bus.id], :3].max()
            yield (
                f"bus {bus.id} has a meter but no other_load_max_a: "
                f"if the meter or the controller fails, other load there is taken to be {assumed_a:.0f} A"
            )
    for meter in site.meters:
        if site.meter_timeout_s(meter) > site.control.usual_lease_s:
            yield f"meter {meter.id} may be silent for longer than a lease before it is missed"


def _backends(site: Site) -> Iterator[str]:
    billed = [(c, backend, urlsplit(backend.url)) for c in site.chargers if (backend := site.backend_of(c))]
    plain = [
        c.id for c, _, url in billed if url.scheme == "ws" and not Address(url.hostname or "", 0).is_loopback
    ]
    if plain:
        yield f"the back end of {_names(plain)} is on ws, so tags and passwords cross the network unencrypted"
    if doubled := [c.id for c, backend, url in billed if url.path.endswith(f"/{quote(backend.id, safe='')}")]:
        yield f"the back end's url ends in the id of {_names(doubled)}, which is appended once more"
    if starting := [c.id for c, _, _ in billed if c.auto_start]:
        yield f"auto_start on {_names(starting)} uses the tag {ID_TAG}, which the back end must accept"
    if billed and site.ocpp.id_tags is not None and len(billed) == len(site.chargers):
        yield "ocpp.id_tags is not used: every charger has a back end, and that decides who may charge"
    by_files = defaultdict(list)
    for charger, backend, _ in billed:
        by_files[backend.ca, backend.cert, backend.key].append(charger.id)
    for files, names in by_files.items():
        try:
            client_context(*files)
        except OSError:
            yield f"the ca, cert and key for {_names(names)} must exist, be unencrypted PEM, and match"


def _fallbacks(core: Core) -> Iterator[str]:
    headroom, connectors = core.estimator.headroom, core.estimator.fleet.connectors
    constraints = headroom.constraints
    slopes = Slopes(constraints, ((c.config, None, ACTIVE) for c in connectors))
    taken = slopes.reach(np.array([c.config.default_a for c in connectors]))
    rows = list(zip(constraints.names, headroom.room_without_meters + constraints.margin, taken, strict=True))
    if broken := [name for name, room, _ in rows if room < -EPSILON]:
        yield f"other load at its declared most breaks the limit on {_names(broken)} by itself"
    if broken := [name for name, room, taken in rows if room >= -EPSILON and taken > room + EPSILON]:
        yield f"the chargers' default_a together can break the limit on {_names(broken)}"
    if cut := [
        c.charger.id for c in connectors if c.fallback_a < (c.config.fallback_a or 0) - c.config.step_a
    ]:
        yield f"the fallback_a of {_names(cut)} does not fit, and is lowered"
    if none := [c.charger.id for c in connectors if c.fallback_a == 0 and c.config.fallback_a is None]:
        yield f"no fallback fits for {_names(none)}: cars there stop while the controller is away"
