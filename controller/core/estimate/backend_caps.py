"""What each back end's charging profiles allow its connectors, in amperes.

A station's maximum is shared among its cars. Under 20 A, two hungry cars get 10 A each, and if one takes only
7 A the other gets the rest. Under 10 A only one minimum fits, and they take turns.
"""

import bisect
import math
from collections.abc import Collection, Mapping
from operator import itemgetter
from typing import NamedTuple

from controller.core.estimate.connector import Connector
from controller.core.estimate.values import TURN_S, ConnectorEstimate, first_after
from ocpp_gateway.cap_profiles import CapRate, ConnectorCaps

OUTLOOK_S = 2 * 86_400.0  # beyond this, a plan counts on no cap
OUTLOOK_LIFE_S = 3600.0

Step = tuple[float, float, float]  # from a time on: its own cap, and the station's if it had all of that


class _Outlook(NamedTuple):
    basis: object
    until_s: float
    steps: list[Step]


class _Claim(NamedTuple):
    connector: Connector
    known: ConnectorEstimate
    own_a: float
    whole_a: float


class BackendCaps:
    """Sets each connector's `cap_a`. A cap that is known is met when it begins."""

    def __init__(self) -> None:
        self._outlooks: dict[Connector, _Outlook] = {}
        self._sharers: dict[str, int] = {}  # by charger, where several cars want current
        self.next_change_s = math.inf

    def review(
        self,
        busy: Mapping[Connector, ConnectorEstimate],
        by_charger: Mapping[str, Mapping[int, Connector]],
        now_s: float,
    ) -> list[Connector]:
        """Gives the connectors whose cap has changed."""
        self.next_change_s, self._sharers = math.inf, {}
        caps_a = {c: math.inf for c in busy if c.cap_a < math.inf}
        for name in {c.charger.id: None for c in busy if c.charger.profiles}:
            cars = [c for c in by_charger[name].values() if c.session is not None and c in busy]
            claims = [_Claim(c, busy[c], *self._lowest_a(c, now_s)) for c in cars]
            if len(claims) > 1 and claims[0].whole_a < math.inf:
                caps_a |= self._share(claims, now_s)
            else:
                caps_a |= {each.connector: min(each.own_a, each.whole_a) for each in claims}
        self._outlooks = {c: outlook for c, outlook in self._outlooks.items() if c in caps_a}
        changed = []
        for connector, cap_a in caps_a.items():
            if (cap_a := _usable_a(connector, cap_a)) != connector.cap_a:
                connector.cap_a = cap_a
                changed.append(connector)
        return changed

    def outlook_a(self, c: Connector, until_s: float, now_s: float) -> tuple[tuple[float, float], ...]:
        """Its caps until then, each from its time on. The cars that share with it now are taken to stay."""
        sharers = self._sharers.get(c.charger.id, 1)
        return tuple(
            (from_s, _usable_a(c, min(own_a, whole_a, max(whole_a / sharers, c.floor_a))))
            for from_s, own_a, whole_a in self._steps(c, now_s, until_s)[:-1]
        )

    def _steps(self, c: Connector, from_s: float, to_s: float) -> list[Step]:
        """Those that hold between the two, and the next."""
        assert c.session is not None
        session, profiles, outlook = c.session, c.charger.profiles, self._outlooks.get(c)
        basis = (profiles, session.id, session.started_s, c.car.phases, c.charger.voltage_v, c.config)
        if outlook is None or outlook.basis != basis or from_s >= outlook.until_s:
            caps, end_s = (
                ConnectorCaps(profiles, c.number, session.transaction_id, session.started_s),
                from_s + OUTLOOK_S,
            )
            steps = [
                (at_s, _amperes(c, own), _amperes(c, whole))
                for at_s, own, whole in caps.steps(from_s, end_s)
                if at_s < end_s
            ]
            steps += [(end_s, math.inf, math.inf), (math.inf, math.inf, math.inf)]
            outlook = self._outlooks[c] = _Outlook(basis, from_s + OUTLOOK_LIFE_S, steps)
        first, last = (
            bisect.bisect_right(outlook.steps, s, key=itemgetter(0)) for s in (from_s, max(from_s, to_s))
        )
        return outlook.steps[max(first - 1, 0) : last + 1]

    def _lowest_a(self, c: Connector, now_s: float) -> tuple[float, float]:
        response_s = c.control.response_s
        *holding, (next_s, _, _) = self._steps(c, now_s, now_s + response_s)
        self._note(now_s, next_s - response_s, next_s, *(step[0] for step in holding))
        return min(step[1] for step in holding), min(step[2] for step in holding)

    def _share(self, claims: list[_Claim], now_s: float) -> dict[Connector, float]:
        """Each gets a part of the whole, since a limit in watts is another current for each car."""
        turn = int(now_s // TURN_S) % len(claims)
        queue = sorted(claims[turn:] + claims[:turn], key=lambda each: not each.known.idle)
        wanting = [each for each in queue if _wants(each, now_s)]
        self._sharers[claims[0].connector.charger.id] = max(len(wanting), 1)
        parts = dict.fromkeys((each.connector for each in claims), 0.0)
        on = _admit(wanting, parts)
        if len(on) < len(wanting):
            self._note(now_s, (now_s // TURN_S + 1) * TURN_S)
        hungry = [each for each in on if not each.known.idle]
        _fill(hungry, [min(each.own_a, each.known.ev_max_a, each.known.rated_a) for each in hungry], parts)
        _admit([each for each in queue if each not in wanting], parts)
        _fill(hungry, [each.own_a for each in hungry], parts)

        # Down before up: a rise waits for what the others may still be drawing.
        held = {
            c: max(known.reserved_range_a[1], 0.0) / (whole_a or math.inf) for c, known, _, whole_a in claims
        }
        caps_a = {}
        for c, known, _, whole_a in claims:
            free_a = (1 - sum(held.values()) + held[c]) * whole_a
            caps_a[c] = min(parts[c] * whole_a, max(free_a, known.harmless_a))
            if caps_a[c] < parts[c] * whole_a - c.config.step_a:
                self._note(now_s, now_s + c.control.response_s)
        return caps_a

    def _note(self, now_s: float, *times_s: float) -> None:
        self.next_change_s = min(self.next_change_s, first_after(times_s, now_s))


def _wants(claim: _Claim, now_s: float) -> bool:
    """A car that takes nothing does so when it is next to be tried."""
    session = claim.connector.session
    if session is None or session.refused or session.need.paused:
        return False
    return not claim.known.idle or now_s >= claim.known.offer_s


def _admit(claims: Collection[_Claim], parts: dict[Connector, float]) -> list[_Claim]:
    """Gives each its minimum while that fits."""
    on = []
    for each in claims:
        least_a = each.known.least_a
        if least_a <= min(each.own_a, (1 - sum(parts.values())) * each.whole_a + 1e-6):
            parts[each.connector] = least_a / each.whole_a
            on.append(each)
    return on


def _fill(claims: list[_Claim], tops_a: list[float], parts: dict[Connector, float]) -> None:
    """Shares what is left equally, with none above its top."""
    lacking = sorted(
        (top_a / each.whole_a - parts[each.connector], i)
        for i, (each, top_a) in enumerate(zip(claims, tops_a, strict=True))
    )
    for served, (part, i) in enumerate(lacking):
        parts[claims[i].connector] += max(min(part, (1 - sum(parts.values())) / (len(claims) - served)), 0.0)


def _amperes(c: Connector, rate: CapRate | None) -> float:
    if rate is None or rate.unit == "A":
        return math.inf if rate is None else rate.limit
    phases = c.car.phases or min(rate.phases or c.car.terminals, c.car.terminals)
    return rate.limit / c.config.output_ratio / (c.charger.voltage_v * phases)


def _usable_a(c: Connector, cap_a: float) -> float:
    if cap_a >= c.charger.rated_a:
        return math.inf
    return limit_a if (limit_a := c.config.in_steps(cap_a)) >= c.floor_a else 0.0
