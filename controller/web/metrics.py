"""Prometheus metrics, read from the core at each scrape."""

import asyncio
import copy
import math
from collections import Counter
from collections.abc import Callable, Iterator

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from controller.service.status import ServiceStatus
from controller.site.chargers import PHASES
from controller.snapshot.snapshot import Snapshot
from ocpp_gateway.backend.link import BackendStatus

SAMPLES_AT_ONCE = 200

_Family = Callable[..., GaugeMetricFamily | CounterMetricFamily]


def _gauge(name: str, text: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"feederwise_{name}", text, labels=labels)


def _counter(name: str, text: str, *labels: str) -> CounterMetricFamily:
    return CounterMetricFamily(f"feederwise_{name}", text, labels=labels)


class _Slice(Collector):
    def __init__(self, family: Metric, first: int) -> None:
        self._family = copy.copy(family)
        self._family.samples = family.samples[first : first + SAMPLES_AT_ONCE]

    def collect(self) -> Iterator[Metric]:
        yield self._family


async def exposition(collector: Collector) -> bytes:
    """The text of a scrape. On a large site that is too much work to do while meters wait."""
    parts = []
    for family in collector.collect():
        for first in range(0, max(len(family.samples), 1), SAMPLES_AT_ONCE):
            text = generate_latest(_Slice(family, first))
            parts.append(text.split(b"\n", 2)[2] if first else text)  # HELP and TYPE come once
            if len(family.samples) > SAMPLES_AT_ONCE:
                await asyncio.sleep(0)
    return b"".join(parts)


class SiteCollector(Collector):
    def __init__(self, status: ServiceStatus) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        for group in (self._grid, self._chargers, self._meters, self._control):
            yield from group(self._status.snapshot())
        yield from self._backends()

    def _grid(self, snapshot: Snapshot) -> Iterator[Metric]:
        by_phase = ("bus", "phase")
        current = _gauge("bus_current_amperes", "Measured, or else estimated; export is negative", *by_phase)
        current_limit = _gauge("bus_current_limit_amperes", "The bus's max_a", *by_phase)
        other = _gauge("bus_other_current_amperes", "The part that is not chargers", *by_phase)
        headroom = _gauge("bus_headroom_amperes", "Left after margin, other load and grants", *by_phase)
        power = _gauge("bus_power_watts", "Measured, or else estimated", "bus")
        power_limit = _gauge("bus_power_limit_watts", "The bus's max_kw", "bus")
        voltage = _gauge("bus_voltage_volts", "To neutral; measured, or else estimated", *by_phase)
        voltage_limit = _gauge("bus_voltage_limit_volts", "The voltage band", "bus", "bound")

        for bus in snapshot.buses():
            for p, phase in enumerate(PHASES):
                for family, value in (
                    (current, bus.current_a[p]),
                    (other, bus.other_a[p]),
                    (current_limit, None if bus.current_a[p] is None else bus.max_a),
                    (headroom, bus.headroom_a[p]),
                    (voltage, bus.voltage_v[p]),
                ):
                    if value is not None:
                        family.add_metric([bus.id, phase], value)
            if bus.guarded:
                power.add_metric([bus.id], 1000 * bus.power_kw)
            if bus.max_kw is not None:
                power_limit.add_metric([bus.id], 1000 * bus.max_kw)
            if any(voltage_v is not None for voltage_v in bus.voltage_v):
                voltage_limit.add_metric([bus.id, "min"], bus.v_min_v)
                voltage_limit.add_metric([bus.id, "max"], bus.v_max_v)
        yield from (current, current_limit, other, headroom, power, power_limit, voltage, voltage_limit)

    def _chargers(self, snapshot: Snapshot) -> Iterator[Metric]:
        by_connector = ("charger", "connector")
        connected = _gauge("charger_connected", "1 while its OCPP link is up", "charger")
        limit = _gauge("charger_limit_amperes", "As last commanded; discharge is negative", *by_connector)
        reactive = _gauge("charger_reactive_setpoint_vars", "Absorbed is positive", *by_connector)
        fallback = _gauge(
            "charger_fallback_amperes", "What it drops to without the controller", *by_connector
        )
        draw = _gauge("charger_current_amperes", "Its last reading, by grid phase", *by_connector, "phase")
        violations = _counter(
            "ocpp_violations", "Frames that broke the standard or a limit", "charger", "kind"
        )
        set_aside = _counter("charger_samples_set_aside", "Samples that could not be right", "charger")
        for name, up in snapshot.connected().items():
            connected.add_metric([name], up)
        for name, count in snapshot.samples_set_aside().items():
            set_aside.add_metric([name], count)
        configs = {config.id: config for config in snapshot.site.chargers}
        for each in map(snapshot.figures, snapshot.places()):
            labels, config = [each.charger, str(each.connector)], configs[each.charger]
            limit.add_metric(labels, each.limit_a)
            fallback.add_metric(labels, each.fallback_a)
            if config.reactive_kvar:
                reactive.add_metric(labels, each.reactive_var)
            for phase, current_a in zip(config.phases, each.measured_a, strict=False):
                if current_a is not None or each.at_rest:
                    draw.add_metric([*labels, phase], current_a or 0.0)
        for key, count in self._status.violations.items():
            violations.add_metric(key, count)
        yield from (connected, limit, reactive, fallback, draw, violations, set_aside)

    def _backends(self) -> Iterator[Metric]:
        links, now_s = self._status.backends.statuses(), self._status.clock.now()
        labels = [[link.charger, f"{link.host}/{link.id}{' (former)' * link.retired}"] for link in links]
        figures: tuple[tuple[_Family, str, str, Callable[[BackendStatus], float]], ...] = (
            (_gauge, "up", "1 while its back end is connected and answers", lambda b: b.state == "up"),
            (_gauge, "away_seconds", "For how long it has been away", lambda b: b.away_for_s),
            (_gauge, "backlog_messages", "That it has yet to acknowledge", lambda b: b.backlog),
            (_gauge, "backlog_bytes", "Of its journal", lambda b: b.backlog_bytes),
            (_gauge, "backlog_age_seconds", "Of the first of those", lambda b: now_s - (b.oldest_s or now_s)),
            (_gauge, "set_aside_messages", "That it keeps refusing", lambda b: b.set_aside),
            (_counter, "delivered_messages", "That it has acknowledged", lambda b: b.delivered),
            (_counter, "thinned_messages", "Unsigned samples and statuses dropped", lambda b: b.thinned),
            (_counter, "violations", "Its frames that broke the standard or a limit", lambda b: b.violations),
        )
        for kind, name, text, value in figures:
            family = kind(f"backend_{name}", text, "charger", "backend")
            for own, link in zip(labels, links, strict=True):
                family.add_metric(own, value(link))
            yield family

    def _meters(self, snapshot: Snapshot) -> Iterator[Metric]:
        age = _gauge("meter_age_seconds", "Since its last trusted reading; +Inf before the first", "meter")
        messages = _counter("meter_messages", "Messages on its topics", "meter")
        malformed = _counter("meter_malformed_messages", "Messages that could not be read", "meter")
        linked = _gauge("mqtt_connected", "1 while the broker is reached")
        for meter in snapshot.meters():
            age.add_metric([meter.id], snapshot.now_s - meter.heard_s)
        if (feed := self._status.feed) is not None:
            linked.add_metric([], feed.link.connected)
            for reader in feed.readers:
                messages.add_metric([reader.config.id], reader.messages)
                malformed.add_metric([reader.config.id], reader.malformed)
        yield from (age, messages, malformed, linked)

    def _control(self, snapshot: Snapshot) -> Iterator[Metric]:
        plan, now_s, (plans, failures, took_s) = snapshot.plan, snapshot.now_s, self._status.planning
        for family, value in (
            (_gauge("sessions_active", "Transactions under way"), len(snapshot.session_places())),
            (_gauge("plan_duration_seconds", "How long the last plan took"), took_s),
            (_gauge("plan_age_seconds", "NaN with no plan"), now_s - plan.edges_s[0] if plan else math.nan),
            (
                _gauge("plan_shortfall_kwh", "Energy that cars will leave without"),
                plan.shortfall_kwh.sum() if plan else 0,
            ),
            (_counter("plans", "Plans made"), plans),
            (_counter("plan_failures", "Times that the planner crashed or hung"), failures),
        ):
            family.add_metric([], float(value))
            yield family
        faults = _counter("faults", "Exceptions that nobody expected", "part")
        for part, count in self._status.faults.items():
            faults.add_metric([part], count)
        yield faults
        raised = _gauge("alerts", "Alerts in force", "kind")
        for kind, count in Counter(alert.kind for alert in self._status.alerts()).items():
            raised.add_metric([kind], count)
        yield raised
