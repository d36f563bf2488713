"""The site in a few figures."""

import datetime as dt
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import get_args

from controller.snapshot.alerts import Alert
from controller.snapshot.cars import Activity, moment
from controller.snapshot.snapshot import Snapshot
from controller.snapshot.timeline import price_now
from ocpp_gateway.backend.link import BackendStatus
from solver.problem import Mode

ALERTS_SHOWN = 20


@dataclass(frozen=True, slots=True)
class CapState:
    source: str
    max_kw: float
    until: dt.datetime


@dataclass(frozen=True, slots=True)
class BackendTotals:
    links: int
    up: int
    away: int
    backlog: int  # messages, those that were set aside included


@dataclass(frozen=True, slots=True)
class Summary:
    name: str
    timezone: str
    time: dt.datetime
    mode: Mode
    power_kw: float
    charging_kw: float
    price: float | None
    cap_kw: float | None  # the lowest of `caps`
    caps: list[CapState]
    connectors: dict[Activity, int]
    alert_count: int
    alerts: list[Alert]  # the first few, with every kind among them
    backends: BackendTotals


def summary(snapshot: Snapshot, alerts: list[Alert], links: Sequence[BackendStatus] = ()) -> Summary:
    site, now_s = snapshot.site, snapshot.now_s
    power_kw, charging_kw = snapshot.power_kw()
    counts, of_kind = Counter(map(snapshot.activity, snapshot.places())), Counter[str]()
    holding = {source: cap for source, cap in snapshot.caps().items() if cap.from_s <= now_s}
    caps = [CapState(source, cap.max_kw, moment(cap.until_s, site.zone)) for source, cap in holding.items()]
    states = Counter(link.state for link in links)

    def turn(alert: Alert) -> int:
        of_kind[alert.kind] += 1
        return of_kind[alert.kind]

    return Summary(
        name=site.name,
        timezone=site.timezone,
        time=moment(now_s, site.zone),
        mode=site.control.mode,
        power_kw=round(power_kw, 2),
        charging_kw=round(charging_kw, 2),
        price=price_now(snapshot, now_s),
        cap_kw=min((cap.max_kw for cap in caps), default=None),
        caps=caps,
        connectors={activity: counts[activity] for activity in get_args(Activity)},
        alert_count=len(alerts),
        alerts=sorted(alerts, key=turn)[:ALERTS_SHOWN],
        backends=BackendTotals(
            len(links), states["up"], states["away"], sum(link.backlog + link.set_aside for link in links)
        ),
    )
