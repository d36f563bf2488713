"""The site in a few figures."""

import datetime as dt
from collections import Counter
from dataclasses import dataclass
from typing import get_args

from controller.core.alerts import Alert
from controller.service.service import Service
from controller.service.status.cars import Activity, Cars, moment
from controller.service.status.grid import site_power_kw
from controller.service.status.timeline import price_now
from solver.problem import Mode

ALERTS_SHOWN = 20


@dataclass(frozen=True, slots=True)
class CapState:
    source: str
    max_kw: float
    until: dt.datetime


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


def summary(service: Service) -> Summary:
    core, site, now_s = service.core, service.site, service.clock.now()
    power_kw, charging_kw = site_power_kw(core, now_s)
    counts = Counter(map(Cars(core, now_s).activity, core.fleet.outlets))
    caps = [
        CapState(source, cap.max_kw, moment(cap.until_s, site.zone))
        for source, cap in core.caps.items()
        if cap.until_s > now_s
    ]
    alerts, of_kind = service.alerts(), Counter[str]()

    def turn(alert: Alert) -> int:
        of_kind[alert.kind] += 1
        return of_kind[alert.kind]

    return Summary(
        name=site.name,
        timezone=site.timezone,
        time=moment(now_s, site.zone),
        mode=core.site.control.mode,
        power_kw=round(power_kw, 2),
        charging_kw=round(charging_kw, 2),
        price=price_now(core, now_s),
        cap_kw=min((cap.max_kw for cap in caps), default=None),
        caps=caps,
        connectors={activity: counts[activity] for activity in get_args(Activity)},
        alert_count=len(alerts),
        alerts=sorted(alerts, key=turn)[:ALERTS_SHOWN],
    )
