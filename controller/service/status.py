"""What the pages, MQTT and the metrics may read: the core's snapshot, and how the service is doing."""

import math
from collections.abc import Mapping

from controller.meters.feed import MeterFeed
from controller.mqtt.link import MqttLink
from controller.service.backends import backend_alerts
from controller.service.faults import Faults
from controller.service.loop import ControlLoop
from controller.service.planner import Planner
from controller.site.schema import Site
from controller.snapshot.alerts import Alert
from controller.snapshot.snapshot import Snapshot
from controller.snapshot.summary import Summary, summary
from controller.snapshot.timeline import Trace
from controller.store.journal import Journal
from ocpp_gateway.backend.routers import Routers
from ocpp_gateway.clock import Clock


class ServiceStatus:
    """`site` is replaced by a reload, so nothing may keep it."""

    def __init__(
        self,
        site: Site,
        clock: Clock,
        loop: ControlLoop,
        journal: Journal,
        planner: Planner,
        faults: Faults,
        trace: Trace,
    ) -> None:
        self.site, self.clock, self.trace = site, clock, trace
        self._loop, self._journal, self._planner, self._faults = loop, journal, planner, faults
        self.backends = Routers(journal.backends, clock, loop.on_event)
        self.ready = False
        self.feed: MeterFeed | None = None
        self.bridge_link: MqttLink | None = None
        self._troubles: dict[tuple[str, str], tuple[str, float]] = {}

    def snapshot(self) -> Snapshot:
        return Snapshot(self._loop.core, self.clock.now())

    def summary(self) -> Summary:
        return summary(self.snapshot(), self.alerts(), self.backends.statuses())

    @property
    def healthy(self) -> bool:
        return self._loop.healthy

    @property
    def violations(self) -> Mapping[tuple[str, str], int]:
        """Counts, by charger and kind."""
        return self._loop.violations

    @property
    def faults(self) -> Mapping[str, int]:
        """Counts, by the part of the service that failed."""
        return self._faults.counts

    @property
    def planning(self) -> tuple[int, int, float]:
        """Plans made, failures, and the seconds that the last plan took."""
        return self._planner.plans, self._planner.failures, self._planner.took_s

    def alerts(self) -> list[Alert]:
        now_s = self.clock.steady()
        found = [Alert(*key, text) for key, (text, until_s) in self._troubles.items() if now_s < until_s]
        if self._journal.problem:
            message = f"the store cannot be written ({self._journal.problem}); records wait in memory"
            found.append(Alert("store_failed", "store", message))
        if self._planner.problem:
            message = f"the planner {self._planner.problem}; sharing by least laxity until it is back"
            found.append(Alert("planner_failed", "planner", message))
        links = (self.feed and self.feed.link, self.bridge_link)
        if problem := next((link.problem for link in links if link and link.problem), None):
            found.append(Alert("broker_down", "mqtt", f"the MQTT broker {problem}"))
        found += backend_alerts(self.backends.statuses(), self.clock.now())
        return found + self._faults.alerts() + self.snapshot().alerts()

    def report(self, kind: str, subject: str, message: str | None, for_s: float = math.inf) -> None:
        """Raise an alert, or with no message end it."""
        self._troubles.pop((kind, subject), None)
        if message is not None:
            self._troubles[kind, subject] = (message, self.clock.steady() + for_s)
