"""Every limit of a site file, and by how much a state of the feeder exceeds each."""

from collections.abc import Callable, Sequence

import numpy as np

from controller.site.chargers import PHASES
from controller.site.schema import Site
from sim_chargers.world.feeder import Reals, State

# Where other load alone breaks a limit, charging may add this much to it through another phase.
INDIRECT_SHARE, INDIRECT_PU = 0.01, 0.001


class Ratings:
    """Arrays are [limit]. An excess is a share of its limit, or for a voltage in per unit."""

    def __init__(self, site: Site) -> None:
        configs = {bus.id: bus for bus in site.grid.buses}
        self._buses = buses = [configs[bus.id] for bus in site.network.buses]
        self._parts: list[tuple[Callable[[State], Reals], list[int]]] = []
        self.names: list[str] = []
        self._limits: list[float] = []
        band = site.grid.limits
        export_a = [bus.max_a if bus.max_export_a is None else bus.max_export_a for bus in buses]
        export_kw = [bus.max_kw if bus.max_export_kw is None else bus.max_export_kw for bus in buses]
        self._add("current", [bus.max_a for bus in buses], lambda s: s.current_a, by_phase=True)
        self._add("power", [bus.max_kw for bus in buses], lambda s: s.kva.real.sum(axis=-1))
        imports = len(self.names)
        self._add("export current", export_a, lambda s: -s.current_a, by_phase=True)
        self._add("export power", export_kw, lambda s: -s.kva.real.sum(axis=-1))
        self._add("imbalance", [bus.max_imbalance_a for bus in buses], lambda s: np.ptp(s.current_a, axis=-1))
        self._add("neutral current", [bus.max_neutral_a for bus in buses], lambda s: s.neutral_a)
        self._add("unbalance", [band.unbalance_pct for _ in buses], lambda s: s.unbalance_pct)
        shares = len(self.names)
        self._add("low voltage", [-band.v_min_pu for _ in buses], lambda s: -s.v_pu, by_phase=True)
        self._add("high voltage", [band.v_max_pu for _ in buses], lambda s: s.v_pu, by_phase=True)

        self._limit, index = np.array(self._limits), np.arange(len(self.names))
        self._scale = np.where(index < shares, np.maximum(self._limit, 1.0), 1.0)
        self.on_import = index < imports  # the others are limits that a charging car may relieve
        self.indirect = np.where(index < shares, INDIRECT_SHARE, INDIRECT_PU)
        margin_share = site.control.margin_pct / 100 * self._limit / self._scale
        self.margin = np.where(index < shares, margin_share, site.control.margin_pu)

    def excess(self, state: State) -> Reals:
        """[limit], or [case, limit]. Negative where the limit holds."""
        cases = state.neutral_a.shape[:-1]
        values = [value(state).reshape(*cases, -1).take(at, axis=-1) for value, at in self._parts]
        return np.asarray((np.concatenate(values, axis=-1) - self._limit) / self._scale)

    def _add(
        self,
        name: str,
        limits: Sequence[float | None],
        value: Callable[[State], Reals],
        by_phase: bool = False,
    ) -> None:
        labels = [f"{phase} {name}" for phase in PHASES] if by_phase else [name]
        at: list[int] = []
        for i, (bus, limit) in enumerate(zip(self._buses, limits, strict=True)):
            if limit is not None:
                at += range(i * len(labels), (i + 1) * len(labels))
                self.names += [f"{label} at {bus.id}" for label in labels]
                self._limits += [limit] * len(labels)
        if at:
            self._parts.append((value, at))
