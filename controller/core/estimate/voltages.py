"""The sag that other load causes: as measured where it is, and elsewhere as computed from there."""

import math

import numpy as np
from numpy.typing import NDArray

from controller.core.estimate.charger_load import ChargerLoad
from controller.core.estimate.other_load import OtherLoadEstimator
from controller.core.estimate.past import SampleTime
from controller.core.estimate.values import Reals
from controller.core.grid.quantities import Quantities

PLAUSIBLE_PU = (0.5, 1.3)
STEP_PU = 0.004
SLOWEST_S = 12.0  # a meter's late sample must not undo what a charger on the same bus has shown since


class Voltages:
    """A node is one phase of one bus, as in `Quantities`."""

    def __init__(self, quantities: Quantities) -> None:
        self._quantities = quantities
        self.others: dict[int, OtherLoadEstimator] = {}  # by node
        self._nearest: tuple[list[int], NDArray[np.intp]] | None = None

    def observe(
        self,
        volts: dict[int, float],
        taken: SampleTime,
        life_s: float,
        chargers: ChargerLoad,
        now_s: float,
    ) -> list[OtherLoadEstimator]:
        """Gives those that have had a sample."""
        quantities, sampled = self._quantities, []
        explanations = chargers.explain(tuple(quantities.first_sag + node for node in volts), taken)
        heard_s = min(chargers.heard_s(now_s), now_s - SLOWEST_S)
        for (node, voltage_v), explanation in zip(volts.items(), explanations, strict=True):
            measured_pu = voltage_v / quantities.base_v[node // 3]
            if PLAUSIBLE_PU[0] < measured_pu < PLAUSIBLE_PU[1]:
                if node not in self.others:
                    self.others[node] = OtherLoadEstimator(
                        quantities.all[quantities.first_sag + node].high, STEP_PU
                    )
                    self.others[node].modelled = True
                sampled.append(other := self.others[node])
                # One car's cut can lower another phase, so what has been shown here does not only shrink.
                unbounded = explanation._replace(rise=math.inf, goal=math.inf)
                other.observe(float(quantities.open_pu.flat[node] - measured_pu), unbounded, heard_s, now_s)
                other.expires_s = max(other.expires_s, now_s + life_s)
        return sampled

    def offsets_pu(self, computed_pu: Reals, now_s: float) -> Reals | None:
        """[case, node]: the sag that `computed_pu` misses at the nearest measured voltage on each phase."""
        nodes = [node for node, other in self.others.items() if now_s <= other.expires_s]
        if not nodes:
            return None
        if self._nearest is None or self._nearest[0] != nodes:
            self._nearest = (nodes, self._nearest_of(nodes))
        others = [self.others[node] for node in nodes]
        measured_pu = np.array([(o.most, o.least, o.other, o.unsure) for o in others]).T
        return np.column_stack([measured_pu - computed_pu[:, nodes], np.zeros(4)])[:, self._nearest[1]]

    def _nearest_of(self, nodes: list[int]) -> NDArray[np.intp]:
        quantities = self._quantities
        count = quantities.per_a.shape[1]
        shared = np.abs(quantities.per_a[quantities.first_sag : quantities.first_sag + count])
        distance = shared.diagonal()[:, None] + shared.diagonal()[nodes] - 2 * shared[:, nodes]
        distance[np.arange(count)[:, None] % 3 != np.array(nodes) % 3] = np.inf
        return np.where(np.isfinite(distance.min(axis=1)), distance.argmin(axis=1), len(nodes))
