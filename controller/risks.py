"""What is valid in a site file but could still trip a fuse or strand a driver."""

from collections.abc import Iterator

from controller.core.core import Core
from controller.core.guard.declared import MOST
from controller.service.exposure import unprotected

_SHOWN = 6


def risks(core: Core) -> list[str]:
    """`core` has been built for the site, and told nothing since."""
    site = core.site
    found = [
        *_metering(core),
        *_fallbacks(core),
        *(f"run will refuse to start: {f}" for f in unprotected(site)),
    ]
    if site.control.mode == "cost" and site.prices is None:
        found.append("the mode is cost, but with no prices.file every hour costs the same")
    if site.control.lease_s < 3 * site.control.response_s:
        found.append("lease_s is under three times response_s, so a slow answer makes a charger fall back")
    return found


def _names(names: list[str]) -> str:
    names = list(dict.fromkeys(names))
    return ", ".join(names[:_SHOWN]) + (f" and {len(names) - _SHOWN} more" if len(names) > _SHOWN else "")


def _metering(core: Core) -> Iterator[str]:
    site, guard = core.site, core.guard
    metered = {meter.bus for meter in site.meters}
    if not len(guard.levers.limit):
        yield "no bus has a limit or an impedance, so nothing holds the chargers back"
    elif not metered and site.chargers:
        yield "there is no meter: other load is taken to be what the file declares, and more would go unseen"
    for bus in site.grid.buses:
        if bus.id in metered and bus.other_load_max_a is None:
            assumed_a = guard.other.declared.flows[MOST, guard.quantities.k_of[bus.id], :3].max()
            yield (
                f"bus {bus.id} has a meter but no other_load_max_a: "
                f"if the meter or the controller fails, other load there is taken to be {assumed_a:.0f} A"
            )
    for meter in site.meters:
        if site.meter_timeout_s(meter) > site.control.lease_s:
            yield f"meter {meter.id} may be silent for longer than a lease before it is missed"


def _fallbacks(core: Core) -> Iterator[str]:
    levers, outlets = core.guard.levers, core.fleet.outlets
    defaults_a = [outlet.config.default_a for outlet in outlets]
    taken = levers.drawing[: len(outlets)].clip(min=0).T @ defaults_a
    rows = list(zip(levers.names, core.guard.headroom + levers.margin, taken, strict=True))
    if broken := [name for name, room, _ in rows if room < 0]:
        yield f"other load at its declared most breaks the limit on {_names(broken)} by itself"
    if broken := [name for name, room, taken in rows if 0 <= room < taken]:
        yield f"the chargers' default_a together can break the limit on {_names(broken)}"
    if cut := [o.charger.id for o in outlets if o.fallback_a < (o.config.fallback_a or 0) - o.config.step_a]:
        yield f"the fallback_a of {_names(cut)} does not fit, and is lowered"
    if none := [o.charger.id for o in outlets if o.fallback_a == 0 and o.config.fallback_a is None]:
        yield f"no fallback fits for {_names(none)}: cars there stop while the controller is away"
