"""The other load that a plan should allow for in each of its slots."""

import numpy as np
from numpy.typing import NDArray

from controller.core.estimate.metering import Metering
from controller.core.grid.declared import MOST
from controller.forecast.load import LoadHistory
from controller.site.schema import Site

MOMENT_FADES_S = 600.0  # how long a kettle or a cloud is taken to last
SHIFT_FADES_S = 7200.0  # and a departure of the recent load from its usual course


def background_kva(
    site: Site, metering: Metering, history: LoadHistory, edges_s: NDArray[np.float64]
) -> NDArray[np.complex128]:
    """[slot or 1, k, phase], beyond the declared loads."""
    declared, quantities = metering.declared, metering.quantities
    metered = _forecast(site, metering, history, edges_s)
    # What a meter sees flows at the voltage of the moment, not at the lowest allowed.
    typical = (1 + quantities.base_v[:, None] / declared.load_v) / 2
    nodes_a = declared.unmetered_nodes_a[MOST] + typical * np.einsum(
        "kpm,smp->skp", declared.spread, metered[:, :, :3]
    )
    flows_a = (declared.unmetered_flows[MOST] + declared.under_meters(metered))[:, :, :3]
    for k in reversed(quantities.flow_ks):
        if k not in metering.others and k > 0:
            # An unmetered fuse carries what is declared for it, whatever a meter above it shows.
            moved_a = (flows_a[:, k] - np.abs(declared.carried[k] @ nodes_a)) * quantities.present[k]
            above = np.flatnonzero(quantities.below[:k, k])[-1]
            nodes_a[:, k] += moved_a
            if not declared.unmetered_nodes_a[MOST, k].any():
                nodes_a[:, above] -= moved_a * declared.carried[above, k]
    return np.asarray(nodes_a.conj() * declared.load_v / 1000 - declared.load_kva)


def _forecast(
    site: Site, metering: Metering, history: LoadHistory, edges_s: NDArray[np.float64]
) -> NDArray[np.float64]:
    """[slot or 1, meter, column]: the usual course, shifted by how the load has been lately and is now.

    That course is each meter's history, else the declared profiles, else flat.
    """
    quantities, now_s = metering.quantities, float(edges_s[0])
    present = metering.metered_flows(now_s)[MOST]
    flows = np.repeat(present[None], len(edges_s) - 1, axis=0)
    ahead_s = edges_s[:-1, None] - now_s
    for meter, k in enumerate(metering.others):
        bus = site.network.buses[quantities.buses[k]].id
        if not metering.sees(k, now_s) or (recent := history.recent_a(bus)) is None:
            continue  # the guard assumes the worst until the meter is back
        recent_a, then_s = recent
        times_s = np.append([min(then_s, now_s - 2) - 1, min(then_s, now_s - 2)], edges_s)
        usual_a, fading = history.usual_a(bus, times_s), np.exp(-ahead_s / SHIFT_FADES_S)
        if usual_a is None and (profile_kva := site.profile_kva(times_s)) is not None:
            loads_kva = metering.declared.load_kva + profile_kva[:, quantities.buses]
            usual_a = (quantities.below[k] @ loads_kva).real * 1000 / quantities.base_v[k]
        course_a = recent_a[None] if usual_a is None else usual_a[2:] + (recent_a - usual_a[0]) * fading
        flows[:, meter, :3] = course_a + (present[meter, :3] - course_a[0]) * np.exp(
            -ahead_s / MOMENT_FADES_S
        )
    return flows if np.ptp(flows, axis=0).max(initial=0) > 0.05 else flows[:1]
