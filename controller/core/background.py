"""The other load that a plan should allow for in each of its slots."""

import numpy as np
from numpy.typing import NDArray

from controller.core.guard.declared import MOST
from controller.core.guard.guard import Guard
from controller.forecast.load import LoadHistory
from controller.site.schema import Site

FADE_S = 3600.0  # how long a departure from the usual load is taken to last


def background_kva(
    site: Site, guard: Guard, history: LoadHistory, edges_s: NDArray[np.float64]
) -> NDArray[np.complex128]:
    """[slot or 1, k, phase], beyond the declared loads."""
    declared, quantities = guard.other.declared, guard.quantities
    metered = _forecast(site, guard, history, edges_s)
    # What a meter sees flows at the voltage of the moment, not at the lowest allowed.
    typical = (1 + quantities.base_v[:, None] / declared.load_v) / 2
    nodes_a = declared.unmetered_nodes_a[MOST] + typical * np.einsum(
        "kpm,smp->skp", declared.spread, metered[:, :, :3]
    )
    flows_a = (declared.unmetered_flows[MOST] + declared.under_meters(metered))[:, :, :3]
    for k in reversed(quantities.flow_ks):
        if k not in guard.other.tracks and k > 0:
            # An unmetered fuse carries what is declared for it, whatever a meter above it shows.
            moved_a = (flows_a[:, k] - np.abs(declared.carried[k] @ nodes_a)) * quantities.present[k]
            above = np.flatnonzero(quantities.below[:k, k])[-1]
            nodes_a[:, k] += moved_a
            if not declared.unmetered_nodes_a[MOST, k].any():
                nodes_a[:, above] -= moved_a * declared.carried[above, k]
    return np.asarray(nodes_a.conj() * declared.load_v / 1000 - declared.load_kva)


def _forecast(
    site: Site, guard: Guard, history: LoadHistory, edges_s: NDArray[np.float64]
) -> NDArray[np.float64]:
    """[slot or 1, meter, column]: by each meter's history, else the declared profiles, else as it is now."""
    other, quantities, now_s = guard.other, guard.quantities, float(edges_s[0])
    present = other.metered_flows(now_s)[MOST]
    flows = np.repeat(present[None], len(edges_s) - 1, axis=0)
    fading = np.exp((now_s - edges_s[:-1, None]) / FADE_S)
    profile_kva = site.profile_kva(edges_s) if other.tracks else None
    for meter, k in enumerate(other.tracks):
        if not other.sees(k, now_s):
            continue  # the guard assumes the worst until the meter is back
        usual_a = history.usual_a(site.network.buses[quantities.buses[k]].id, edges_s)
        if usual_a is None and profile_kva is not None:
            loads_kva = other.declared.load_kva + profile_kva[:, quantities.buses]
            usual_a = (quantities.below[k] @ loads_kva).real * 1000 / quantities.base_v[k]
        if usual_a is not None:
            flows[:, meter, :3] = usual_a + (present[meter, :3] - usual_a[0]) * fading
    return flows if np.ptp(flows, axis=0).any() else flows[:1]
