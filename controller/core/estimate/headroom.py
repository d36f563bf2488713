"""The room that other load leaves on each constraint, and which of them the busy connectors could fill."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from controller.core.estimate.charger_load import ChargerLoad
from controller.core.estimate.connector import Connector
from controller.core.estimate.exposure import Exposure, exposure
from controller.core.estimate.metering import UNSURE, Metering
from controller.core.estimate.values import (
    TOLERANCE,
    ConnectorEstimate,
    Estimate,
    Reals,
    SessionDemand,
    most_drawn_a,
)
from controller.core.grid.constraints import Constraints
from controller.core.grid.declared import LEAST, LIKELY, MOST
from controller.core.grid.room import EPSILON, Indices
from controller.core.grid.slopes import ABSORBED, ACTIVE, SUPPLIED, Slopes
from controller.site.schema import Site


class Headroom:
    """Arrays are over all of the site's constraints, and as of the last `review`."""

    def __init__(self, site: Site, metering: Metering, connectors: Sequence[Connector]) -> None:
        self._site, self._metering, self._unseen = site, metering, list(connectors)
        self.constraints = Constraints(site, metering.quantities, Counter(c.config.id for c in connectors))
        worst = metering.worst()
        self.worst_loading = self.constraints.loading(worst[MOST], worst[LEAST])
        self._other = worst
        self._loading: Reals = self.worst_loading
        self.room_without_meters = self.room = self.unreachable = (
            self.constraints.limit - self.constraints.margin - self._loading
        )
        self._stack = _Stack([], self.constraints, (), ())

    def review(self, site_cap_kw: float, charging_cap_kw: float, now_s: float) -> None:
        constraints = self.constraints
        constraints.set_caps(site_cap_kw, charging_cap_kw)
        self._other = other = self._metering.estimate(now_s)
        self._loading = constraints.loading(other[MOST], other[LEAST])
        self.room = constraints.limit - constraints.margin - self._loading - self._unseen_loading(now_s)

    @property
    def tolerance(self) -> Reals:
        return np.asarray(TOLERANCE * self.constraints.margin + EPSILON)

    def risen(self, now_s: float) -> Reals:
        """By how much other load has, since the last review."""
        other = self._metering.estimate(now_s)
        return self.constraints.loading(other[MOST], other[LEAST]) - self._loading

    def excess(self, chargers: ChargerLoad, now_s: float) -> Reals:
        """What the grid's constraints will be over by, once every car has followed its present limit."""
        constraints, found = self.constraints, self.risen(now_s) - self.room
        found[: len(constraints.sign)] += constraints.sign * chargers.goals()[constraints.quantity]
        return np.asarray(found)

    def keeps_from_starting(self, connector: Connector) -> bool:
        """Whether overvoltage would do so to a new car, whose phases are not known.

        One that uses a single phase would lift the other two. Most use all and help, and only a try can tell.
        """
        if (
            connector.car.phases is not None
            or connector.car.terminals < 3
            or not self._metering.quantities.has_voltages
        ):
            return False
        lifts = self.constraints.per_a(connector.config, None)[0] * self.constraints.on_overvoltage
        return bool(((lifts > 0) & (lifts * connector.floor_a > self.room)).any())

    def relies_on_meters(self, connectors: Sequence[ConnectorEstimate]) -> bool:
        """Whether their limits would break one of the grid's, with other load at its declared most."""
        slopes = Slopes(self.constraints, ((c.config, c.sure_phases, ACTIVE) for c in connectors))
        harm = slopes.reach(np.array([c.reserved_range_a[1] for c in connectors]))
        return bool((harm > np.maximum(self.constraints.limit - self.worst_loading, 0) + EPSILON).any())

    def exposure(self, connectors: Sequence[Connector]) -> Exposure:
        other = np.maximum(self.worst_loading, self._loading)
        return exposure(self.constraints, other, connectors, self._metering.all_declared)

    def estimate(
        self,
        connectors: tuple[ConnectorEstimate, ...],
        demands: tuple[SessionDemand | None, ...],
        awaiting_meters: bool,
        ceilings_a: Mapping[int, float],
        now_s: float,
    ) -> Estimate:
        constraints, other, quantities = self.constraints, self._other, self._metering.quantities
        reactive = tuple(i for i, c in enumerate(connectors) if c.config.reactive_kvar)
        if (key := [(c.id, c.sure_phases) for c in connectors]) != self._stack.key:
            self._stack = _Stack(key, constraints, connectors, reactive)
        unsure = constraints.loading(other[UNSURE], other[LEAST]) - self._loading
        measured = any(now_s <= each.expires_s for each in self._metering.voltages.others.values())
        doubt = quantities.voltage_doubt * measured * constraints.on_voltage
        self.unreachable = self.room - unsure - self._stack.reach * (1 + doubt)
        rows = np.flatnonzero(self.unreachable < 0)
        margin, (per_a, harm) = constraints.margin[rows], self._stack.on(rows)
        to_limit = (constraints.limit - constraints.loading(other[LIKELY], other[LIKELY]))[rows]
        return Estimate(
            now_s=now_s,
            control=self._site.control,
            connectors=connectors,
            demands=demands,
            reactive=reactive,
            constraints=rows,
            per_a=per_a,
            harm=harm,
            room=self.room[rows],
            unsure=unsure[rows],
            relief=np.where(to_limit < 0, to_limit - margin, 0.0),
            margin=margin,
            on_voltage=constraints.on_voltage[rows],
            doubt=doubt[rows],
            surplus_kw=-float(other[LIKELY, quantities.flow_at[0] + 3]),
            steady_surplus_kw=-float(other[MOST, quantities.flow_at[0] + 3]),
            awaiting_meters=awaiting_meters,
            ceilings_a=ceilings_a,
        )

    def _unseen_loading(self, now_s: float) -> Reals | float:
        """A charger that has never connected is other load where a meter shows it, else it draws its most."""
        self._unseen = [connector for connector in self._unseen if not connector.charger.seen]
        if not self._unseen:
            return 0.0
        constraints, quantities = self.constraints, self._metering.quantities
        shown = np.array([self._metering.sees(k, now_s) for k in range(len(quantities.buses))])
        hidden_at = ~shown[[quantities.all[i].k for i in constraints.quantity]]
        under_meter, on_voltage = shown @ quantities.below, constraints.on_voltage[: len(hidden_at)]
        loading = np.zeros(len(constraints.limit))
        for connector in self._unseen:
            hidden = np.where(on_voltage, not under_meter[quantities.k_of[connector.config.bus]], hidden_at)
            per_a = constraints.per_a(connector.config, None)[0, : len(hidden)]
            loading[: len(hidden)] += np.maximum(per_a, 0) * hidden * connector.charger.rated_a
        return loading


class _Stack:
    """The slopes of some connectors, [variable, constraint]. They are kept while those stay the same."""

    def __init__(
        self,
        key: object,
        constraints: Constraints,
        connectors: Sequence[ConnectorEstimate],
        reactive: Sequence[int],
    ) -> None:
        variables = [(c, ACTIVE) for c in connectors]
        variables += [(connectors[i], kind) for kind in (ABSORBED, SUPPLIED) for i in reactive]
        self.key = key
        self._slopes = Slopes(constraints, ((c.config, c.sure_phases, kind) for c, kind in variables))
        most_a = np.array([most_drawn_a(c.rated_a) for c, _ in variables])
        giving = np.array([kind == ACTIVE and c.config.discharge_kw > 0 for c, kind in variables])
        # The most that all of them could add to each constraint.
        self.reach = self._slopes.reach(most_a) + self._slopes.reach(most_a * giving, -1)
        self._rows: list[int] | None = None

    def on(self, rows: Indices) -> tuple[Reals, Reals]:
        """Those on some of the constraints, and their positive part."""
        if rows.tolist() != self._rows:
            self._rows, per_a = rows.tolist(), self._slopes.on(rows)
            self._taken = (per_a, np.maximum(per_a, 0))
        return self._taken
