"""The worst that each fuse or breaker can see while nobody reacts, and whether it bears that."""

import bisect
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from controller.core.core import Core
from controller.core.estimate.values import KEPT_FREE
from controller.core.grid.declared import LEAST, MOST
from controller.core.grid.room import EPSILON
from controller.meters.config import MeterConfig
from controller.site.protection import SAFE_HEAT, Protection
from controller.site.schema import Site
from ocpp_gateway.settings import CALL_TIMEOUT_S

LARGEST_MARGIN_PCT = 50
_DAY_S = 86_400
_LEAST_CHARGING_A = 6


@dataclass(frozen=True, slots=True)
class WorstOverload:
    """All that was granted, and other load at its most."""

    bus: str
    protection: Protection
    warm_a: float  # what it has carried until then
    granted_a: float
    other_a: float
    meter: MeterConfig  # the slowest of those that would show it

    def until_s(self, heat: float) -> int:
        """For how long it stays under that heat; a day if it always does."""
        protection, current_a = self.protection, self.granted_a + self.other_a
        warm = protection.steady(self.warm_a)
        seconds = range(1, _DAY_S + 1)
        return bisect.bisect_left(
            seconds, True, key=lambda s: protection.after(warm, current_a, s).total >= heat
        )


def fuse_risks(core: Core) -> Iterator[str]:
    site, control = core.site, core.site.control
    behind = " behind a back end's call" * site.has_backend
    for overload in overloads(core, control.margin_pct):
        meter, safe_s = overload.meter, int(overload.until_s(SAFE_HEAT) - control.response_s)
        if safe_s >= _unwatched_s(site, overload):
            continue
        threat, otherwise = _threat(overload), _otherwise(core, overload)
        if safe_s < control.shortest_lease_s:
            wear = "; until then, leases are renewed so often that chargers' flash wears" * control.auto_lease
            yield f"{threat}; no usable lease is that short, so {otherwise}{wear}"
            continue
        if (timeout_s := site.meter_timeout_s(meter)) + (follow_s := _follow_s(site)) > safe_s:
            yield (
                f"meter {meter.id} is too slow for its limit: it may be silent for {timeout_s:g} s and cars "
                f"take {follow_s:g} s to follow{behind}, but {threat}; set its timeout_s to "
                f"{safe_s - follow_s:g} or less, and have it report twice in that time"
            )
        if not control.auto_lease and control.longest_lease_s > safe_s:
            yield (
                f"if the controller fails, chargers keep their limits for lease_s ({control.lease_s:g} s), "
                f"and {threat}; lease_s: {safe_s} would not, nor would lease_s: auto"
            )


def least_margin_pct(core: Core, bus: str) -> int | None:
    """The margin with which its protection bears the worst, under `lease_s: auto`."""
    site = core.site.with_control(lease_s="auto")

    def will_do(margin_pct: int) -> bool:
        found = (each for each in overloads(core, margin_pct) if each.bus == bus)
        return all(
            each.until_s(SAFE_HEAT) - site.control.response_s >= _unwatched_s(site, each) for each in found
        )

    least_pct = bisect.bisect_left(range(LARGEST_MARGIN_PCT + 1), True, key=will_do)
    return least_pct if least_pct <= LARGEST_MARGIN_PCT else None


def overloads(core: Core, margin_pct: float) -> Iterator[WorstOverload]:
    """Those that can heat a fuse or a breaker beyond what is safe."""
    site, grid, quantities = core.site, core.site.network, core.estimator.metering.quantities
    flows_a = core.estimator.metering.declared.flows[:, :, :3]
    protections = {bus.id: bus.protected_by for bus in site.grid.buses}
    granted_a = np.zeros((len(grid.buses), 3))  # [bus, phase]
    for c in core.estimator.fleet.connectors:
        granted_a[grid.index[c.config.bus], list(c.config.terminals)] += c.charger.rated_a
    for i, bus in reversed(list(enumerate(grid.buses))):
        if (protection := protections.get(bus.id)) and (k := quantities.k_of.get(bus.id)) is not None:
            in_line = quantities.below[k] | quantities.below[:, k]
            meters = [m for m in site.meters if m.bus == bus.id]
            meters = meters or [m for m in site.meters if in_line[quantities.k_of[m.bus]]]
            # Only a meter lets the guard hand out current that other load may want back.
            warm_a = protection.rating_a * (1 - KEPT_FREE * margin_pct / 100)
            granted_a[i] = granted_a[i].clip(max=warm_a - flows_a[LEAST if meters else MOST, k]).clip(min=0)
            phase = int(np.argmax(granted_a[i] + flows_a[MOST, k]))
            charging_a, other_a = float(granted_a[i, phase]), float(flows_a[MOST, k, phase])
            # Other load that breaks the limit by itself has a warning of its own.
            hot = protection.steady(charging_a + other_a).total > SAFE_HEAT
            if meters and other_a - EPSILON <= protection.rating_a and hot:
                slowest = max(meters, key=site.meter_timeout_s)
                yield WorstOverload(bus.id, protection, warm_a, charging_a, other_a, slowest)
        if i:
            granted_a[grid.parent[i]] += granted_a[i] * grid.base_v[i] / grid.base_v[grid.parent[i]]


def _unwatched_s(site: Site, overload: WorstOverload) -> float:
    """The longest until a cut or a fallback: under a lease, or with a meter that is silent or frozen."""
    control = site.control
    lease_s = control.shortest_lease_s if control.auto_lease else control.longest_lease_s
    return max(lease_s, control.shortest_lease_s, site.meter_timeout_s(overload.meter) + _follow_s(site))


def _follow_s(site: Site) -> float:
    """A charger takes one call at a time, so a cut may have to wait for one of its back end's."""
    return site.control.response_s + CALL_TIMEOUT_S * site.has_backend


def _threat(overload: WorstOverload) -> str:
    protection, opens_s, near_s = overload.protection, overload.until_s(1.0), overload.until_s(SAFE_HEAT)
    load = f"{overload.granted_a:.0f} A of charging and {overload.other_a:.0f} A of other load could"
    what, verb = f"a warm {protection.name} at {overload.bus}", "melt" if protection.kind == "gG" else "trip"
    if not opens_s:
        return f"{load} {verb} {what} at once"
    near = f"{load} bring {what} to {SAFE_HEAT * 100:g} % of the heat that {verb}s it in {near_s} s"
    return f"{near}, and {verb} it in {opens_s} s" if opens_s < _DAY_S else near


def _otherwise(core: Core, overload: WorstOverload) -> str:
    site = core.site.with_control(lease_s="auto")

    def too_much(granted_a: int) -> bool:
        safe_s = replace(overload, granted_a=granted_a).until_s(SAFE_HEAT) - site.control.response_s
        return safe_s < _unwatched_s(site, overload)

    most_a = bisect.bisect_left(range(int(overload.granted_a) + 1), True, key=too_much) - 1
    margin_pct = least_margin_pct(core, overload.bus)
    remedies = [f"set margin_pct: {margin_pct}"] * (margin_pct is not None)
    remedies += [f"keep the chargers' max_a to {most_a} A on a phase in all"] * (most_a >= _LEAST_CHARGING_A)
    lease = " (with lease_s: auto)" * (bool(remedies) and not core.site.control.auto_lease)
    last = f"fit a larger {'fuse' if overload.protection.kind == 'gG' else 'breaker'}"
    return f"{', '.join(remedies or ['lower the other load'])}{lease}, or {last}"
