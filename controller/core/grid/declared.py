"""Other load as the site file declares it, and how a meter's reading of it spreads over the buses."""

import numpy as np
from numpy.typing import NDArray

from controller.core.grid.quantities import Quantities
from controller.site.schema import Site

# The cases of other load, as the first axis of the arrays below: the most, the least, and the declared loads.
MOST, LEAST, LIKELY = range(3)


class Declared:
    """Flows have four columns: the three phase currents and the power."""

    def __init__(self, site: Site, quantities: Quantities) -> None:
        self._quantities = quantities
        grid, below = quantities.grid, quantities.below
        # [k, k]: the amperes at the first for one at the second, which differ across a transformer.
        self.carried = below * quantities.base_v / quantities.base_v[:, None]
        # Loads of constant power draw the most current at the lowest voltage.
        self.load_v = quantities.base_v[:, None] * (grid.limits.v_min_pu if quantities.has_voltages else 1.0)
        self.load_kva = grid.nominal_kva[quantities.buses]
        most_a, least_a, likely_a = (
            kva[quantities.buses].conj() * 1000 / self.load_v
            for kva in (*grid.load_range_kva(), grid.nominal_kva)
        )
        # Any load may be switched off.
        least_a = np.where(least_a.real < 0, least_a, 0)
        likely_a = np.where(likely_a.real > most_a.real, most_a, likely_a)
        stated_a = {quantities.k_of.get(bus.id): bus.other_load_max_a for bus in site.grid.buses}
        self.stated = [k for k in range(len(below)) if stated_a[k] is not None]

        # What a stated most adds to the declared loads counts against fuses at its own bus, since those below
        # have a most of their own. For voltages it is spread like the loads, which is the worse case.
        located_a = most_a.copy()
        for k in reversed(self.stated):
            undeclared_a = np.maximum(np.asarray(stated_a[k]) - self.carried[k] @ np.abs(most_a), 0)
            undeclared_a *= quantities.present[k]
            most_a += self._shares(most_a, below[k], k) * undeclared_a
            located_a[k] += undeclared_a
        self.nodes_a = np.array([most_a, least_a, likely_a])  # [case, k, phase]
        self.flows = np.array([self.flows_of(a) for a in (located_a, least_a, likely_a)])  # [case, k, column]
        with_shunts_a = np.abs(quantities.gain @ located_a.ravel() + quantities.open_a)
        self.flows[MOST, :, :3] = np.maximum(self.flows[MOST, :, :3], with_shunts_a)
        for k in self.stated:
            stated_kw = np.asarray(stated_a[k]) * quantities.open_pu[k].sum() * quantities.base_v[k] / 1000
            self.flows[MOST, k] = np.minimum(self.flows[MOST, k], [*np.full(3, stated_a[k]), stated_kw])

        self.meter_ks = [quantities.buses.index(bus) for bus in quantities.metered]
        self._split_into_zones(most_a)

    def under_meters(self, metered: NDArray[np.float64]) -> NDArray[np.float64]:
        """[any, k, column]: the part of each bus's flows that meters see, from [any, meter, column]."""
        return (self._topmost @ metered.T).T

    def flows_of(self, nodes_a: NDArray[np.complex128]) -> NDArray[np.float64]:
        quantities = self._quantities
        currents_a = np.abs(quantities.gain) @ (np.abs(nodes_a) * np.where(nodes_a.real < 0, -1, 1)).ravel()
        power_kw = quantities.below @ (
            (nodes_a.real * quantities.open_pu).sum(axis=1) * quantities.base_v / 1000
        )
        return np.column_stack([currents_a, power_kw])

    def _shares(
        self, nodes_a: NDArray[np.complex128], among: NDArray[np.bool_], top: int
    ) -> NDArray[np.complex128]:
        """[k, phase]: one ampere at `top`, spread like some buses' loads, or left there if they have none."""
        shares = nodes_a * among[:, None]
        totals_a = self.carried[top] @ np.abs(shares)
        shares[top, totals_a == 0] = 1.0
        return np.asarray(shares / np.where(totals_a == 0, 1.0, totals_a))

    def _split_into_zones(self, most_a: NDArray[np.complex128]) -> None:
        """A meter's zone is what it sees and no deeper meter does."""
        below, meters = self._quantities.below, self.meter_ks
        sees = below[meters]  # [meter, k]
        # [k, meter]: the meters at or below a bus that have no other of those above them.
        within = below[:, meters]
        strictly_above = sees[:, meters] & ~np.eye(len(meters), dtype=bool)
        topmost = within & ~(within @ strictly_above)
        # [column, k, meter]
        self._topmost = np.array([*[topmost * self.carried[:, meters]] * 3, topmost])
        # [meter, meter]: a zone's load is its meter's, less that of the meters just below.
        just_above = strictly_above & ~(strictly_above @ strictly_above)
        less_deeper = np.eye(len(meters)) - just_above * self.carried[np.ix_(meters, meters)]
        zones = sees & ~(strictly_above @ sees)
        shares = np.array([self._shares(most_a, zone, k) for zone, k in zip(zones, meters, strict=True)])
        # [k, phase, meter]
        self.spread = np.einsum("zkp,zm->kpm", shares.reshape(len(meters), len(below), 3), less_deeper)
        # [case, k, phase], and [case, k, column]: the part that no meter sees.
        self.unmetered_nodes_a = self.nodes_a * (sees.sum(axis=0) == 0)[:, None]
        self.unmetered_flows = self.flows - self.under_meters(self.flows[:, meters])
        self.unmetered_flows[MOST] = np.maximum(self.unmetered_flows[MOST], 0)
