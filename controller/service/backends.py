"""How the links to billing back ends are doing, for an operator."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from controller.snapshot.alerts import Alert
from ocpp_gateway.backend.link import BackendStatus

AWAY_ALERT_S = 30.0  # a back end that restarts is back within this
REVOKED_ALERT_S = 86_400.0
_NAMED = 3


def backend_alerts(links: Sequence[BackendStatus], now_s: float) -> Iterator[Alert]:
    away = defaultdict(list)
    for link in links:
        whose = f"the {'former ' * link.retired}back end of charger {link.charger}"
        if link.problem is not None and link.away_for_s >= AWAY_ALERT_S:
            away[link.host].append(link)
        if link.set_aside:
            message = (
                f"{whose} keeps refusing {link.set_aside} of its messages; they are kept and tried again"
            )
            yield Alert("backend_refuses", link.charger, message)
        elif link.stuck_on:
            message = f"{whose} keeps failing on a {link.stuck_on}, and later messages wait behind it"
            yield Alert("backend_refuses", link.charger, message)
        if link.full:
            yield Alert(
                "journal_full", link.charger, f"the journal for {whose} is full, and takes no samples"
            )
        if link.revoked_s is not None and now_s < link.revoked_s + REVOKED_ALERT_S:
            message = f"{whose} has refused a tag whose car was already let charge; that session gets no more"
            yield Alert("tag_refused", link.charger, message)
    for host, own in away.items():
        by_problem = defaultdict(list)
        for link in own:
            by_problem[link.problem].append(link.charger)
        causes = "; for ".join(f"{_some(names)}: {problem}" for problem, names in by_problem.items())
        former = "former " * all(link.retired for link in own)
        yield Alert("backend_down", host, f"the {former}back end {host} is away for {causes}")


def _some(names: list[str]) -> str:
    return ", ".join(names[:_NAMED]) + (f" and {len(names) - _NAMED} more" if len(names) > _NAMED else "")
