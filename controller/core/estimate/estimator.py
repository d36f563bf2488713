"""Takes in all that happens, and gives an `Estimate` of the site."""

import enum
import math
import operator
from collections.abc import Iterable

from controller.core.caps import Cap, lowest_kw
from controller.core.estimate.backend_caps import BackendCaps
from controller.core.estimate.charger_load import ChargerLoad
from controller.core.estimate.connector import Connector
from controller.core.estimate.demand import demand_of
from controller.core.estimate.fleet import ChargerFleet
from controller.core.estimate.headroom import Headroom
from controller.core.estimate.metering import Metering
from controller.core.estimate.needs import NeedEstimator
from controller.core.estimate.other_load import OtherLoadEstimator
from controller.core.estimate.probe import MeterProbe
from controller.core.estimate.summaries import estimate_of
from controller.core.estimate.values import IDLE_A, ConnectorEstimate, Estimate, SessionDemand, first_after
from controller.core.grid.quantities import Quantities
from controller.core.grid.sensitivities import Sensitivities
from controller.core.state.memory import ChargerMemory
from controller.core.state.session import Session
from controller.files.prices import Prices
from controller.forecast.habits import Habits
from controller.meters.sample import MeterSample
from controller.site.schema import Site
from ocpp_gateway.events import Event, Reading

DEMAND_LIFE_S = 30.0
POLL_GAP_S = 4.0  # no charger is asked for a reading sooner than this after its last
POLLED_AT_MOST = 100  # on a larger site the regular readings must do
_basis = operator.attrgetter("commandable", "responsive", "phases", "sure_phases")
_WANTS = ConnectorEstimate._fields.index("reserved_range_a")


class Urgency(enum.IntEnum):
    """What a change means for the guard."""

    NONE = 0
    FREES_ROOM = 1  # it matters only to a move that is waiting, or a car that is held back
    SOON = 2
    NOW = 3  # it may call for a cut


class Estimator:
    """Owns all that the core knows. `touched` collects the connectors that have changed, and how urgently."""

    def __init__(
        self,
        site: Site,
        prices: Prices,
        now_s: float,
        sessions: Iterable[Session],
        chargers: Iterable[ChargerMemory],
        sensitivities: Sensitivities | None,
    ) -> None:
        self.site, self.prices = site, prices
        self.caps: dict[str, Cap] = {}  # by source
        self.backend_caps = BackendCaps()
        self.needs = NeedEstimator(site, Habits(site.zone))
        self.fleet = ChargerFleet(site, self.needs, sessions, chargers, now_s)
        self.metering = Metering(site, Quantities(site, sensitivities))
        self.busy: dict[Connector, ConnectorEstimate] = {}  # those that the guard must look at
        self.demands: dict[Connector, SessionDemand] = {}
        self.touched: dict[Connector, Urgency] = {}
        self.other_load_moved = False
        self.started_s = now_s
        self._demanded_s: dict[Connector, float] = {}
        self._parked_until_s: dict[Connector, float] = {}
        self._untold: list[Connector] = []  # of a `control` that a reload has changed
        self.probe = MeterProbe(site.control.response_s)
        self.rewire(now_s)

    def rewire(self, now_s: float, changed: Iterable[Connector] | None = None) -> None:
        """`changed` is all of them, unless it is given."""
        connectors = self.fleet.connectors
        self.chargers = ChargerLoad(self.metering.quantities, connectors)
        self.headroom = Headroom(self.site, self.metering, connectors)
        for connector in connectors if changed is None else changed:
            self.touch(connector, now_s, Urgency.NOW)

    def reconfigure(self, site: Site, prices: Prices, metering: Metering, now_s: float) -> None:
        former, self.needs = self.needs, NeedEstimator(site, self.needs.habits)
        self.needs.inherit(former)
        untold = bool(self._untold) or site.control != self.site.control
        self.site, self.prices, self.metering = site, prices, metering
        changed, kept = self.fleet.reconfigure(site, self.needs, now_s), set(self.fleet.connectors)
        self._untold = list(self.fleet.connectors) if untold else []
        for known in (self.busy, self.demands, self.touched, self._demanded_s, self._parked_until_s):
            for connector in known.keys() - kept:
                del known[connector]
        for connector in [c for c, known in self.busy.items() if known.id != c.id]:
            self.busy[connector] = self.busy[connector]._replace(id=connector.id)
        self.probe = MeterProbe(site.control.response_s)
        self.rewire(now_s, changed)
        self._review(now_s)

    def handle(self, event: Event, now_s: float) -> tuple[bool, bool]:
        """Whether the planner should look again, and whether the fallbacks must."""
        change, known = self.fleet.handle(event, now_s), self.chargers.changes
        if change.rewired:
            self.rewire(now_s)
        for connector in change.connectors:
            if change.demands:
                self.reconsider(connector, now_s)
            else:
                self.touch(connector, now_s)
        if (
            isinstance(event, Reading)
            and event.live
            and (read := self.fleet.find(event.charger, event.connector))
        ):
            self.chargers.update(read)
            if change.surprise is not None:
                self.metering.correct(self.chargers.effect(read, change.surprise[0]), change.surprise[1])
                self.other_load_moved = True
            if self.chargers.changes != known and len(self.busy) <= POLLED_AT_MOST:
                self.other_load_moved |= self.metering.explain_again(self.chargers, now_s)
            if self.metering.quantities.has_voltages:
                self._heed(self.metering.observe_charger(read, event.voltage_v, self.chargers, now_s), now_s)
        return change.demands, change.defaults

    def measure(self, sample: MeterSample, now_s: float) -> None:
        meter = self.metering.meters[sample.meter]
        was = (meter.fresh(now_s), meter.frozen)
        self._heed(sampled := self.metering.observe(sample, self.chargers, now_s), now_s)
        if (glitch_s := min((other.glitch_s for other in sampled), default=math.inf)) < math.inf:
            for connector in [c for c in self.busy if not c.running and c.switched_s >= glitch_s]:
                connector.has_drawn = False  # so it owes no rest
                self.touch(connector, now_s, Urgency.NOW)
        self.other_load_moved |= was != (meter.fresh(now_s), meter.frozen)
        probed = self.probe.probing and meter.changed_s == now_s
        sampled_s = self.metering.sampled_s(now_s)
        for connector, known in list(self.busy.items()):
            unseen = connector.active.unseen or connector.reactive.unseen
            if probed or unseen or (known.drawn_a is None and known.commandable):
                connector.witness(sampled_s, now_s)
                self.touch(connector, now_s, Urgency.SOON if probed else Urgency.NONE)

    def reconsider(self, connector: Connector, now_s: float) -> None:
        """What its car wants may have changed."""
        self._demanded_s.pop(connector, None)
        if connector.session is None:
            self.demands.pop(connector, None)
        self.touch(connector, now_s, Urgency.NOW)

    def reconsider_all(self, now_s: float) -> None:
        self._demanded_s.clear()
        for connector in [c for c in self.fleet.connectors if c.session is not None and c not in self.busy]:
            self.touch(connector, now_s, Urgency.NOW)

    def dismiss(self, connector: Connector, for_good: bool, now_s: float) -> None:
        self.fleet.dismiss(connector, for_good, now_s)
        self.reconsider(connector, now_s)

    def touch(self, connector: Connector, now_s: float, at_least: Urgency = Urgency.NONE) -> None:
        if now_s >= connector.steady_until_s:
            connector.refresh(now_s)
        self.chargers.update(connector)
        old = self.busy.get(connector)
        if connector.charger.seen and (old or at_least or not connector.at_rest):
            self._parked_until_s.pop(connector, None)
            new = self.busy[connector] = estimate_of(connector, now_s)
            at_least = max(at_least, _urgency(old, new))
        self.touched[connector] = max(at_least, self.touched.get(connector, at_least))

    def demand(self, connector: Connector, now_s: float, fresh: bool = False) -> SessionDemand | None:
        if (session := connector.session) is None:
            return None
        known = self.demands.get(connector)
        if known is None or fresh or now_s >= self._demanded_s.get(connector, -math.inf):
            mode = self.site.control.mode
            known = self.demands[connector] = demand_of(
                connector, session, mode, self.needs, self.prices, self.backend_caps, known, now_s
            )
            # What a battery may give is good only as of now.
            life_s = min(DEMAND_LIFE_S, known.charging_s or math.inf) * (not connector.config.discharge_kw)
            self._demanded_s[connector] = now_s + life_s
        return known

    def prepare(self, at_once: int, now_s: float) -> bool:
        """Works ahead of `estimate`, if that has more than `at_once` connectors to renew. Whether it did."""
        if len(self._untold) > at_once:
            self._tell_control(at_once, now_s)
            return True
        stale = [
            c
            for c in self.busy
            if c.session is not None
            and not c.config.discharge_kw  # those are never up to date
            and (now_s >= self._demanded_s.get(c, -math.inf) or self.needs.has_expired(c.session, now_s))
        ]
        if len(stale) <= at_once:
            return False
        for connector in stale[:at_once]:
            self.demand(connector, now_s, fresh=True)
        return True

    def _tell_control(self, count: int, now_s: float) -> None:
        for connector in [self._untold.pop() for _ in range(count)]:
            connector.reconfigure(self.site.control, now_s)
            if connector in self.busy:
                self.touch(connector, now_s)

    def estimate(self, now_s: float) -> Estimate:
        self._tell_control(len(self._untold), now_s)
        for connector in [c for c, until_s in self._parked_until_s.items() if now_s >= until_s]:
            self.reconsider(connector, now_s)
        self.probe.give_up_on_frozen(self.metering, now_s)
        self._review(now_s)
        for connector in self.backend_caps.review(self.busy, self.fleet.by_charger, now_s):
            self.touch(connector, now_s, Urgency.NOW)
        demands = []
        for connector in list(self.busy):
            demand = self.demand(connector, now_s)
            parked_until_s = (
                demand.parked_until_s if demand and not connector.config.can_support else -math.inf
            )
            if (demand is None or now_s < parked_until_s) and connector.at_rest:
                del self.busy[connector]
                self._parked_until_s |= {connector: parked_until_s} if demand else {}
                continue
            if demand and self.headroom.keeps_from_starting(connector):
                connector.assume_phases(3, now_s)
                self.touch(connector, now_s)
            demands.append(demand)
        connectors = tuple(self.busy.values())
        self.other_load_moved = False
        ceilings_a = self.probe.ceilings_a(
            self.metering, self.busy, lambda: self.headroom.relies_on_meters(connectors), now_s
        )
        return self.headroom.estimate(
            connectors, tuple(demands), now_s < self._meters_due_s(), ceilings_a, now_s
        )

    def next_change_s(self, now_s: float) -> float:
        """When time alone next changes the estimate, apart from single connectors and stale meters."""
        times_s = [self._meters_due_s(), self.backend_caps.next_change_s, *self._parked_until_s.values()]
        for cap in self.caps.values():
            times_s += [cap.from_s - self.site.control.response_s, cap.until_s]
        return first_after(times_s, now_s)

    def next_doubt_s(self, now_s: float) -> float:
        """When a meter goes stale or must be probed, unless it speaks first."""
        return min(self.metering.next_expiry_s(now_s) + 1e-3, self.probe.due_s(self.metering, now_s))

    def _review(self, now_s: float) -> None:
        self.caps = {source: cap for source, cap in self.caps.items() if cap.until_s > now_s}
        soon_s = now_s + self.site.control.response_s  # a cap that is known is met when it begins
        caps = self.caps.values()
        self.headroom.review(
            lowest_kw(caps, "site", now_s, soon_s), lowest_kw(caps, "charging", now_s, soon_s), now_s
        )

    def _meters_due_s(self) -> float:
        """Until when a meter that has said nothing since the start is waited for."""
        silent = [meter.timeout_s for meter in self.metering.meters.values() if meter.heard_s == -math.inf]
        return self.started_s + min(max(silent, default=-math.inf), self.site.control.usual_lease_s / 4)

    def _heed(self, sampled: list[OtherLoadEstimator], now_s: float) -> None:
        """Where other load seems to have switched, the chargers are asked whether it was one of them."""
        self.other_load_moved |= any(other.moved for other in sampled)
        if any(other.in_doubt for other in sampled) and len(self.busy) <= POLLED_AT_MOST:
            for connector in self.busy:
                drawing = connector.running or abs(connector.active.measured_a or 0.0) >= IDLE_A
                if drawing and -math.inf < connector.active.measured_s < now_s:
                    connector.poll_s = min(connector.poll_s, max(now_s, connector.polled_s + POLL_GAP_S))
                    self.touched.setdefault(connector, Urgency.NONE)


def _urgency(old: ConnectorEstimate | None, new: ConnectorEstimate) -> Urgency:
    if old is None or _basis(old) != _basis(new):
        return Urgency.NOW
    if new.rests_until_s > old.rests_until_s:  # a start that is pending must not go out
        return Urgency.NOW
    ranges = ((old.reserved_range_a, new.reserved_range_a), (old.reactive_range_a, new.reactive_range_a))
    if new.stuck_a > old.stuck_a or any(
        now[0] < was[0] - 0.1 or now[1] > was[1] + 0.1 for was, now in ranges
    ):
        return Urgency.NOW
    if old[:_WANTS] != new[:_WANTS]:
        return Urgency.SOON
    return Urgency.FREES_ROOM if old != new else Urgency.NONE
