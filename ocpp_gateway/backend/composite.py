"""What a charger will allow if nothing more is sent to it: our schedule, under its back end's caps."""

import bisect
import math
from collections.abc import Sequence
from operator import itemgetter

from ocpp_gateway.cap_profiles import CapProfile, CapRate, ConnectorCaps
from ocpp_gateway.charger import AdmittedCharger
from ocpp_gateway.commands import Period
from ocpp_gateway.outbound.profile import SchedulePeriod, Unit, remaining, towards_zero

MAX_PERIODS = 1024  # as OCPP 2.x allows in a schedule

_Step = tuple[float, float, float]  # from a time on: a connector's limit, and the station's


def composite(
    charger: AdmittedCharger,
    caps: Sequence[CapProfile],
    connector: int,
    from_s: int,
    duration_s: int,
    unit: Unit,
) -> list[SchedulePeriod]:
    """Connector 0 is all of them together. Empty while a limit of ours is not known to be in force."""
    numbers = [connector] if connector else range(1, charger.reports.admission.connectors + 1)
    parts = [_steps(charger, caps, number, from_s, from_s + duration_s, unit) for number in numbers]
    if not all(parts):
        return []
    periods: dict[int, float] = {}
    for at_s in sorted({step[0] for steps in parts for step in steps}):
        holding = [steps[bisect.bisect_right(steps, at_s, key=itemgetter(0)) - 1] for steps in parts]
        limit = min(sum(step[1] for step in holding), max(step[2] for step in holding))
        periods[math.floor(at_s - from_s)] = towards_zero(limit)
    changes: list[SchedulePeriod] = []
    for offset_s, limit in periods.items():
        if not changes or limit != changes[-1].limit:
            changes.append(SchedulePeriod(offset_s, limit))
    return changes[:MAX_PERIODS]


def _steps(
    charger: AdmittedCharger,
    caps: Sequence[CapProfile],
    connector: int,
    from_s: float,
    to_s: float,
    unit: Unit,
) -> list[_Step]:
    if not (ours := charger.limits.schedule(connector)):
        return []
    running = next(iter(charger.reports.transactions.running_on(connector)), None)
    started_s = (running and running.started_s) or from_s
    theirs = ConnectorCaps(caps, connector, running.id if running else None, started_s).steps(from_s, to_s)
    times_s = {from_s, *(period.start_s for period in ours), *(step[0] for step in theirs)}
    found = []
    for at_s in sorted(s for s in times_s if from_s <= s < to_s or s == from_s):
        period = remaining(ours, at_s)[0]
        _, own, station = theirs[bisect.bisect_right(theirs, at_s, key=itemgetter(0)) - 1]
        limit = max(period.limit_a if unit == "A" else period.limit_w, 0.0)
        found.append((at_s, min(limit, _in_unit(own, period, unit)), _in_unit(station, period, unit)))
    return found


def _in_unit(rate: CapRate | None, ours: Period, unit: Unit) -> float:
    """Our limit is known in both units, which gives the car's watts for each ampere."""
    if rate is None or rate.unit == unit:
        return math.inf if rate is None else rate.limit
    if ours.limit_a <= 0 or ours.limit_w <= 0:
        return 0.0
    return rate.limit * (ours.limit_w / ours.limit_a if unit == "W" else ours.limit_a / ours.limit_w)
