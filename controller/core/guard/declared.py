"""Other load as the site file declares it, and how a meter's reading of it spreads over the buses."""

import numpy as np
from numpy.typing import NDArray

from controller.core.guard.quantities import Quantities
from controller.site.schema import Site

# The cases of other load, as the first axis of the arrays below: the most, the least, and the declared loads.
MOST, LEAST, LIKELY = range(3)


class Declared:
    """Flows have four columns: the three phase currents and the power."""

    def __init__(self, site: Site, quantities: Quantities) -> None:
        self._quantities = quantities
        grid, below = quantities.grid, quantities.below
        buses = [grid.buses[bus] for bus in quantities.buses]
        # Loads of constant power draw the most current at the lowest voltage.
        self.load_v = quantities.base_v[:, None] * (grid.limits.v_min_pu if grid.has_impedance else 1.0)
        self.load_kva = np.array([np.add(bus.load_kw, np.multiply(1j, bus.load_kvar)) for bus in buses])
        likely_a = self.load_kva.conj() * 1000 / self.load_v
        stated_a = {quantities.k_of.get(bus.id): bus.other_load_max_a for bus in site.grid.buses}
        self.stated = [k for k in range(len(buses)) if stated_a[k] is not None]

        # What a stated most adds to the declared loads counts against fuses at its own bus, since those below
        # have a most of their own. For voltages it is spread like the loads, which is the worse case.
        most_a = np.where(likely_a.real < 0, 0, likely_a)
        located_a = most_a.copy()
        for k in reversed(self.stated):
            undeclared_a = np.maximum(np.asarray(stated_a[k]) - np.abs(most_a[below[k]]).sum(axis=0), 0)
            most_a += self._shares(most_a, below[k], k) * undeclared_a
            located_a[k] += undeclared_a
        least_a = np.where(likely_a.real < 0, likely_a, 0)
        self.nodes_a = np.array([most_a, least_a, likely_a])  # [case, k, phase]
        self.flows = np.array([self._flows(a) for a in (located_a, least_a, likely_a)])  # [case, k, column]
        for k in self.stated:
            stated_kw = np.asarray(stated_a[k]) * quantities.open_pu[k].sum() * quantities.base_v[k] / 1000
            self.flows[MOST, k] = np.minimum(self.flows[MOST, k], [*np.full(3, stated_a[k]), stated_kw])

        self.meter_ks = [quantities.buses.index(bus) for bus in quantities.metered]
        self._split_into_zones(most_a)

    def _flows(self, nodes_a: NDArray[np.complex128]) -> NDArray[np.float64]:
        quantities = self._quantities
        currents_a = quantities.below @ (np.abs(nodes_a) * np.where(nodes_a.real < 0, -1, 1))
        power_kw = (
            quantities.below @ (nodes_a.real * quantities.open_pu).sum(axis=1) * quantities.base_v / 1000
        )
        return np.column_stack([currents_a, power_kw])

    @staticmethod
    def _shares(
        nodes_a: NDArray[np.complex128], among: NDArray[np.bool_], top: int
    ) -> NDArray[np.complex128]:
        """[k, phase]: one ampere, spread like some buses' loads, or put at the top if they have none."""
        shares = nodes_a * among[:, None]
        totals_a = np.abs(shares).sum(axis=0)
        shares[top, totals_a == 0] = 1.0
        return np.asarray(shares / np.where(totals_a == 0, 1.0, totals_a))

    def _split_into_zones(self, most_a: NDArray[np.complex128]) -> None:
        """A meter's zone is what it sees and no deeper meter does."""
        below, meters = self._quantities.below, self.meter_ks
        sees = below[meters]  # [meter, k]
        # [k, meter]: the meters at or below a bus that have no other of those above them.
        within = below[:, meters]
        strictly_above = sees[:, meters] & ~np.eye(len(meters), dtype=bool)
        self.topmost = (within & ~(within @ strictly_above)).astype(np.float64)
        # [meter, meter]: a zone's load is its meter's, less that of the meters just below.
        less_deeper = np.eye(len(meters)) - (strictly_above & ~(strictly_above @ strictly_above))
        zones = sees & ~(strictly_above @ sees)
        shares = np.array([self._shares(most_a, zone, k) for zone, k in zip(zones, meters, strict=True)])
        # [k, phase, meter]
        self.spread = np.einsum("zkp,zm->kpm", shares.reshape(len(meters), len(below), 3), less_deeper)
        # [case, k, phase], and [case, k, column]: the part that no meter sees.
        self.unmetered_nodes_a = self.nodes_a * (sees.sum(axis=0) == 0)[:, None]
        self.unmetered_flows = self.flows - self.topmost @ self.flows[:, meters]
        self.unmetered_flows[MOST] = np.maximum(self.unmetered_flows[MOST], 0)
