"""What is valid in a site file but could still trip a fuse or strand a driver."""

import bisect
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from controller.core.core import Core
from controller.core.grid.declared import LEAST, MOST
from controller.meters.config import MeterConfig
from controller.service.exposure import unprotected

RESPONSES_IN_A_LEASE = 3
_SHOWN = 6
_ROUNDING = 1e-9
_DAY_S = 86_400


class FuseModel(Protocol):
    peak_heat: float  # 1 melts it

    def carry(self, current_a: float, seconds: float) -> None: ...


@dataclass(frozen=True, slots=True)
class WorstOverload:
    """The worst that a fuse can see while nobody reacts: all that was granted, and other load at its most."""

    bus: str
    rating_a: float
    granted_a: float
    other_a: float
    holds_s: int  # for a fuse that was already warm
    meter: MeterConfig  # the slowest of those that would show it


def risks(core: Core) -> list[str]:
    """`core` has been built for the site, and told nothing since."""
    site = core.site
    found = [
        *_metering(core),
        *_fallbacks(core),
        *(f"run will refuse to start: {f}" for f in unprotected(site)),
    ]
    priced = site.prices is not None and (site.prices.file or site.prices.url or site.prices.tariff)
    if site.control.mode == "cost" and not priced:
        found.append("the mode is cost, but with no prices.file, url or tariff every hour costs the same")
    if site.control.lease_s < RESPONSES_IN_A_LEASE * site.control.response_s:
        found.append("lease_s is under three times response_s, so a slow answer makes a charger fall back")
    return found


def fuse_risks(core: Core, new_fuse: Callable[[float], FuseModel]) -> Iterator[str]:
    """`new_fuse` gives a cold fuse of a rating."""
    site, control = core.site, core.site.control
    for overload in overloads(core, new_fuse):
        meter, safe_s = overload.meter, int(overload.holds_s - control.response_s)
        melts = (
            f"{overload.granted_a:.0f} A of charging and {overload.other_a:.0f} A of other load could melt "
            f"a warm {overload.rating_a:g} A gG fuse at {overload.bus} in {overload.holds_s} s"
        )
        otherwise = "raise margin_pct, lower the chargers' max_a, or fit a larger fuse"
        if (timeout_s := site.meter_timeout_s(meter)) > safe_s:
            remedy = f"set its timeout_s to {safe_s} or less, and have it report twice in that time"
            yield (
                f"meter {meter.id} is too slow for the fuse: it may be silent for {timeout_s:g} s and "
                f"cars take {control.response_s:g} s to follow, but {melts}; "
                f"{remedy if safe_s > 0 else otherwise}"
            )
        if control.lease_s > safe_s:
            usable = safe_s >= RESPONSES_IN_A_LEASE * control.response_s
            remedy = (
                f"lease_s: {safe_s} would not" if usable else f"no usable lease is that short, so {otherwise}"
            )
            yield (
                f"if the controller fails, chargers keep their limits for lease_s ({control.lease_s:g} s), "
                f"and {melts}; {remedy}"
            )


def overloads(core: Core, new_fuse: Callable[[float], FuseModel]) -> Iterator[WorstOverload]:
    """Those that can melt a fuse. Each bus's max_a is taken to be one."""
    site, grid, quantities = core.site, core.site.network, core.estimator.metering.quantities
    flows_a = core.estimator.metering.declared.flows[:, :, :3]
    granted_a = np.zeros((len(grid.buses), 3))  # [bus, phase]
    for c in core.estimator.fleet.connectors:
        granted_a[grid.index[c.config.bus], list(c.config.terminals)] += c.charger.rated_a
    for i, bus in reversed(list(enumerate(grid.buses))):
        if bus.max_a is not None and (k := quantities.k_of.get(bus.id)) is not None:
            in_line = quantities.below[k] | quantities.below[:, k]
            meters = [m for m in site.meters if m.bus == bus.id]
            meters = meters or [m for m in site.meters if in_line[quantities.k_of[m.bus]]]
            # Only a meter lets the guard hand out current that other load may want back.
            warm_a = bus.max_a * (1 - site.control.margin_pct / 100)
            granted_a[i] = granted_a[i].clip(max=warm_a - flows_a[LEAST if meters else MOST, k]).clip(min=0)
            phase = int(np.argmax(granted_a[i] + flows_a[MOST, k]))
            charging_a, other_a = float(granted_a[i, phase]), float(flows_a[MOST, k, phase])
            # Other load that breaks the limit by itself has a warning of its own.
            if meters and other_a - _ROUNDING <= bus.max_a < charging_a + other_a:
                holds_s = _holds_s(new_fuse, bus.max_a, warm_a, charging_a + other_a)
                if holds_s < _DAY_S:
                    slowest = max(meters, key=site.meter_timeout_s)
                    yield WorstOverload(bus.id, bus.max_a, charging_a, other_a, holds_s, slowest)
        if i:
            granted_a[grid.parent[i]] += granted_a[i] * grid.base_v[i] / grid.base_v[grid.parent[i]]


def _holds_s(new_fuse: Callable[[float], FuseModel], rating_a: float, warm_a: float, current_a: float) -> int:
    def melts(seconds: int) -> bool:
        fuse = new_fuse(rating_a)
        fuse.carry(warm_a, _DAY_S)
        fuse.carry(current_a, seconds)
        return fuse.peak_heat >= 1

    return bisect.bisect_left(range(_DAY_S + 1), True, key=melts) - 1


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
        if site.meter_timeout_s(meter) > site.control.lease_s:
            yield f"meter {meter.id} may be silent for longer than a lease before it is missed"


def _fallbacks(core: Core) -> Iterator[str]:
    headroom, connectors = core.estimator.headroom, core.estimator.fleet.connectors
    constraints = headroom.constraints
    defaults = (constraints.per_a(c.config, None)[0].clip(min=0) * c.config.default_a for c in connectors)
    taken = sum(defaults, np.zeros(len(constraints.names)))
    rows = list(zip(constraints.names, headroom.room_without_meters + constraints.margin, taken, strict=True))
    if broken := [name for name, room, _ in rows if room < -_ROUNDING]:
        yield f"other load at its declared most breaks the limit on {_names(broken)} by itself"
    if broken := [name for name, room, taken in rows if room >= -_ROUNDING and taken > room + _ROUNDING]:
        yield f"the chargers' default_a together can break the limit on {_names(broken)}"
    if cut := [
        c.charger.id for c in connectors if c.fallback_a < (c.config.fallback_a or 0) - c.config.step_a
    ]:
        yield f"the fallback_a of {_names(cut)} does not fit, and is lowered"
    if none := [c.charger.id for c in connectors if c.fallback_a == 0 and c.config.fallback_a is None]:
        yield f"no fallback fits for {_names(none)}: cars there stop while the controller is away"
