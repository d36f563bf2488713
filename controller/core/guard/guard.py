"""One run of the guard: budgets in, wishes cut to the headroom, leases out."""

import math
from collections.abc import Generator, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from controller.core.guard import pacing, shedding
from controller.core.guard.allocation import Position, Transition, relieve, share, support
from controller.core.guard.declared import LEAST, LIKELY, MOST
from controller.core.guard.fallbacks import fallbacks_a
from controller.core.guard.headroom import Claim, Effects
from controller.core.guard.levers import Levers
from controller.core.guard.other_load import OtherLoad
from controller.core.guard.probe import Probe
from controller.core.guard.quantities import Quantities
from controller.core.guard.wishes import Wish, reactive_rating_a
from controller.core.outlook import Outlook
from controller.core.state.leases import CLOCK_SLACK_S, Step, schedule
from controller.core.state.outlet import READING_LIFE_S, Outlet
from controller.site.schema import Site
from ocpp_gateway.events import Terminals

REACTIVE_STEP_A = 0.5
IMPEDANCE_DOUBT = 0.5  # by how much true impedances may exceed the declared ones, where voltage is measured
NOISE_OF_MARGIN = 0.05  # other load that has moved by less than this share of a row's margin needs no run


@dataclass(frozen=True, slots=True)
class Grant:
    outlet: Outlet
    steps: tuple[Step, ...]


class Guard:
    def __init__(self, site: Site, outlets: Sequence[Outlet]) -> None:
        self._site = site
        self.quantities = Quantities(site)
        self.other = OtherLoad(site, self.quantities)
        self._probe = Probe(self.quantities, self.other)
        self.due_s = math.inf
        self.leases_until_s = -math.inf  # how long the last run found the limits safe for
        self.awaiting_meters = False
        self.held_back_by: dict[Outlet, str] = {}
        self.overloading: set[Outlet] = set()  # disobedient, where nothing is left to cut
        self.cap_kw = math.inf  # on the site's total power; `rewire` puts it in force
        self.rewire(outlets)

    def rewire(self, outlets: Sequence[Outlet]) -> None:
        self._outlets, self._unseen = list(outlets), list(outlets)
        self.levers = Levers(self.quantities, outlets, self.cap_kw)
        self._cap = self.levers.limit - self.levers.margin
        worst = self.other.worst()
        self._worst_rows = self.levers.rows(worst[MOST], worst[LEAST])
        self._rows = self._worst_rows  # other load on each row, at the last run
        self.headroom = self._cap - self._rows  # what no connector may be using, at the last run
        self._slack = np.zeros(len(self._cap))  # at most what was left after its grants

    def fallbacks_a(self) -> list[float]:
        fresh = [Outlet(outlet.charger, outlet.connector, outlet.control) for outlet in self._outlets]
        # An undeclared other load counts as none, which is too bold a guess to give away more than 6 A on.
        declared = all(self.other.declared.flows[MOST, k, :3].any() for k in self.other.tracks)
        stated = all(k in self.other.declared.stated for k in self.other.tracks)
        levers, worst = Levers(self.quantities, fresh), self.other.worst()
        return fallbacks_a(fresh, levers, levers.rows(worst[MOST], worst[LEAST]), declared or stated)

    def see_voltages(self, outlet: Outlet, voltages_v: Terminals, now_s: float) -> None:
        config, first = outlet.config, 3 * self.quantities.k_of[outlet.config.bus]
        if not config.line_to_line:  # which says nothing of the voltages to neutral
            pairs = zip(config.terminals, voltages_v, strict=False)
            volts = {first + phase: voltage_v for phase, voltage_v in pairs if voltage_v is not None}
            self.other.observe_voltages(volts, READING_LIFE_S, self.levers, now_s)

    def other_load_news(self, now_s: float) -> Literal["pressing", "moved"] | None:
        """Since the last run. It is pressing once it takes up half the margin of some limit."""
        if self.other.unmoved(now_s):
            return None
        other, margin = self.other.estimate(now_s), self.levers.margin
        risen = self.levers.rows(other[MOST], other[LEAST]) - self._rows
        if (risen > np.maximum(self._slack + margin / 2, NOISE_OF_MARGIN * margin)).any():
            return "pressing"
        if (np.abs(risen) > NOISE_OF_MARGIN * margin).any():
            return "moved"
        self.other.mark(now_s)
        return None

    def shed(self, outlets: Sequence[Outlet], now_s: float) -> list[Grant]:
        """Cuts for other load that has risen, ahead of the next run. `outlets` are most urgent first."""
        other, grants = self.other.estimate(now_s), []
        room = self._cap - self.levers.rows(other[MOST], other[LEAST])
        for outlet, limit_a in shedding.cuts_a(outlets, self.levers, room, now_s).items():
            lease_s, later = outlet.control.lease_s, outlet.book.latest.steps[1:]
            until_s = max(later[0].start_s, now_s + 1) if later else now_s + lease_s
            steps = schedule(
                Step(now_s, limit_a), outlet.lapse_a(now_s), lease_s, min(until_s, now_s + lease_s)
            )
            grants.append(Grant(outlet, steps))
        self._rows, self._slack = self._cap - room, np.minimum(self._slack, 0)
        return grants

    def until_s(self, outlets: Sequence[Outlet], now_s: float) -> float:
        """When limits given now run out: no later than any setpoint that they may lean on."""
        lease_s = self._site.control.lease_s
        lapses_s = (
            o.book.setpoint_lapse_s() - 2 * CLOCK_SLACK_S - 1e-3 for o in outlets if o.responsive(now_s)
        )
        return min([now_s + lease_s, *(lapse_s for lapse_s in lapses_s if lapse_s > now_s + lease_s / 2)])

    def run(
        self, views: Sequence[Outlook], busy: Sequence[Outlet], wishes: Sequence[Wish], now_s: float
    ) -> Generator[None, None, list[Grant]]:
        """`views` are the sessions in order of urgency, and `busy` all outlets that are not at rest.

        It yields where it may be paused. All that its grants rely on has been copied before the first pause.
        """
        unseen = self._unseen = [outlet for outlet in self._unseen if not outlet.charger.seen]
        outlets = [view.outlet for view in views]
        outlets += [outlet for outlet in busy if outlet.session is None]
        other = self.other.estimate(now_s)
        self.other.mark(now_s)
        self._rows = self.levers.rows(other[MOST], other[LEAST])
        room = self.headroom = self._cap - self._rows - self._unseen_harm(unseen, now_s)
        heard_s = self.other.heard_s(now_s)
        self.awaiting_meters = any([outlet.witness(heard_s, now_s) for outlet in outlets])  # noqa: C419
        if not outlets:
            self.due_s, self.held_back_by, self.overloading, self._slack = math.inf, {}, set(), room
            return []

        until_s = self.leases_until_s = self.until_s(outlets, now_s)
        positions, index, levers = self._positions(views, outlets, until_s, now_s)
        every = Effects(self.levers.drawing[levers], self.levers.giving[levers])
        low_a, high_a, most_a = np.array([(p.low_a, p.high_a, p.rated_a) for p in positions]).T
        self.headroom = room - every.worst(low_a, high_a)
        giving_a = np.minimum(low_a, [-p.can_give_a for p in positions])
        # Most rows cannot bind whatever is granted, and cost nothing from here on.
        slack = room - every.harm(giving_a, np.maximum(high_a, most_a) + 1)
        rows = np.flatnonzero(slack < 0)
        # The meters' last readings may have been explained by a guess that has since been corrected.
        revised = heard_s < self.levers.revised_s and any(m.fresh(now_s) for m in self.other.meters.values())
        effects = Effects(every.drawing[:, rows], every.giving[:, rows])

        def relying_on_meters() -> bool:
            return bool(
                (every.harm(low_a, high_a) > np.maximum(self.levers.limit - self._worst_rows, 0)).any()
            )

        ceilings_a = self._probe.ceilings_a(outlets, relying_on_meters, now_s)
        for i in self._on_trial(outlets, effects, rows, room[rows]):
            ceilings_a[outlets[i]] = outlets[i].least_a
            positions[i].can_draw_a = min(positions[i].can_draw_a, outlets[i].least_a)
        yield
        claims = []
        for outlet, current_a, reactive, planned in wishes:
            i = index[outlet, reactive]
            current_a = current_a if reactive else min(current_a, ceilings_a.get(outlet, math.inf))
            if outlet.commandable and (current_a > 0 or positions[i].responsive):
                claims.append(Claim(i, current_a, positions[i].floor_a, positions[i].step_a, planned))
        on_voltage = self.levers.on_voltage[rows]
        if len(positions) > len(outlets) and on_voltage.any():
            needs = [c for c in claims if c.lever >= len(outlets) or _is_need(views[c.lever], c)]
            voltages = Effects(effects.drawing[:, on_voltage], effects.giving[:, on_voltage])
            claims += support(positions, needs, voltages, room[rows][on_voltage])
        headroom = share(positions, claims, effects, room[rows])
        to_limit = (self.levers.limit - self.levers.rows(other[LIKELY], other[LIKELY]))[rows]
        if (to_limit < 0).any():
            relieve(positions, headroom, effects, to_limit, self.levers.margin[rows])
        self.held_back_by = {
            outlets[i]: self.levers.names[rows[row]]
            for i, row in headroom.tightest.items()
            if i < len(outlets)
        }
        self.overloading = {
            outlet
            for i, outlet in enumerate(outlets)
            if outlet.car.stuck_a and not headroom.fits(effects.drawing[i], 0.0)
        }
        yield
        doubt = on_voltage * (IMPEDANCE_DOUBT if self.other.measures_voltage(now_s) else 0.0)
        transition = Transition(positions, effects, room[rows], doubt, self.levers.margin[rows])
        if revised:
            self.awaiting_meters = True
            transition.allow_no_rise()
        grants = self._grants(views, headroom.granted_a, index, transition, until_s, now_s)
        slack[rows] = transition.left
        self._slack = slack
        return grants

    def _positions(
        self, views: Sequence[Outlook], outlets: Sequence[Outlet], until_s: float, now_s: float
    ) -> tuple[list[Position], dict[tuple[Outlet, bool], int], list[int]]:
        """The active levers in the order of `outlets`, then the reactive ones."""
        active, reactive = [], {}
        # Chargers come in batches. Once one has ignored a cut, all are cut at once, not tried in turn.
        wary = now_s < self._wary_until_s(outlets)
        for i, outlet in enumerate(outlets):
            budget, responsive, car = outlet.budget(now_s, until_s), outlet.responsive(now_s), outlet.car
            rated_a = outlet.charger.rated_a
            position = Position(outlet.config.step_a, outlet.least_a, outlet.limit_a, *budget[:2], responsive)
            position.stuck_a, position.excess_a, position.rated_a = car.stuck_a, car.excess_a, rated_a
            position.shown_a = position.high_a if outlet.active.drawn_a is None else outlet.active.drawn_a
            position.harmless_a = outlet.harmless_a
            if wary:
                position.stuck_a = max(car.stuck_a, position.shown_a - car.excess_a)
            if i < len(views):
                position.can_give_a = views[i].discharge_a
                position.may_linger = not position.can_give_a and now_s < _lingers_until_s(outlet)
                position.can_draw_a = views[i].max_a if views[i].remaining_kwh and not car.idle else 0.0
            active.append(position)
            if outlet.config.reactive_kvar:
                position = Position(REACTIVE_STEP_A, 0.0, outlet.reactive.limit_a, *budget[2:], responsive)
                position.can_draw_a = position.can_give_a = reactive_rating_a(outlet)
                position.shares_with, position.rated_a = i, rated_a
                position.shown_a = outlet.reactive.drawn_a or 0.0
                reactive[outlet] = position
        keys = [*((outlet, False) for outlet in outlets), *((outlet, True) for outlet in reactive)]
        levers = [*(self.levers.active[o] for o in outlets), *(self.levers.reactive[o] for o in reactive)]
        return [*active, *reactive.values()], {key: i for i, key in enumerate(keys)}, levers

    def _on_trial(
        self, outlets: Sequence[Outlet], effects: Effects, rows: NDArray[np.intp], room: NDArray[np.float64]
    ) -> list[int]:
        """New cars that overvoltage would keep from ever starting. `effects` is changed to let them.

        One that uses a single phase would lift the other two. Most use all and help, and only a try can tell.
        """
        high = np.flatnonzero(self.levers.on_overvoltage[rows])
        found = []
        for i, outlet in enumerate(outlets) if high.size else ():
            if outlet.car.phase_count is None and outlet.terminals == 3:
                lifts = effects.drawing[i, high]
                if (tight := high[(lifts > 0) & (lifts * outlet.least_a > room[high])]).size:
                    effects.drawing[i, tight] = 0.0
                    found.append(i)
        return found

    def _wary_until_s(self, outlets: Iterable[Outlet]) -> float:
        return max(outlet.car.stuck_since_s for outlet in outlets) + 2 * self._site.control.response_s

    def _grants(
        self,
        views: Sequence[Outlook],
        targets_a: Sequence[float],
        index: Mapping[tuple[Outlet, bool], int],
        transition: Transition,
        until_s: float,
        now_s: float,
    ) -> list[Grant]:
        grants = []
        self.due_s = self._probe.due_s(now_s)
        if now_s < (wary_s := self._wary_until_s(outlet for outlet, _ in index)):
            self.due_s = min(self.due_s, wary_s)
        for i, view in enumerate(views):
            outlet = view.outlet
            if not outlet.commandable:
                continue
            if targets_a[i] == outlet.limit_a >= 0 and outlet.book.latest.serial and outlet.refused_a is None:
                unmoved = (outlet, True) not in index and transition.stays(i)
                if unmoved and not pacing.worth_sending(outlet, targets_a[i], 0.0, now_s):
                    continue  # as most do
            assumed = outlet.book.latest.serial == 0 and not outlet.harmless_a
            if assumed and targets_a[i] >= 0 and transition.may_be_leaned_on(i):
                self.due_s = min(self.due_s, now_s + outlet.control.response_s)
                continue  # a discharge from before a restart runs out by itself, and not before the others
            target_a, again_s = pacing.paced(outlet, targets_a[i], now_s)
            self.due_s = min(self.due_s, again_s)
            limit_a, reactive_a = transition.move(i, target_a), 0.0
            if (j := index.get((outlet, True))) is not None:
                target_a, again_s = pacing.paced(outlet, targets_a[j], now_s, reactive=True)
                self.due_s = min(self.due_s, again_s)
                reactive_a = transition.move(j, target_a)
            if limit_a < 0 and not view.discharge_a:
                self.due_s = min(self.due_s, _lingers_until_s(outlet))  # on the lease that it has
            elif pacing.worth_sending(outlet, limit_a, reactive_a, now_s):
                grant = Step(now_s, limit_a + 0.0, reactive_a + 0.0)  # never -0.0
                grants.append(
                    Grant(outlet, schedule(grant, outlet.lapse_a(now_s), outlet.control.lease_s, until_s))
                )
        # Reductions go on the wire first.
        return sorted(grants, key=lambda grant: grant.steps[0].limit_a >= grant.outlet.limit_a)

    def _unseen_harm(self, unseen: Sequence[Outlet], now_s: float) -> NDArray[np.float64]:
        """A charger that has never connected is other load where a meter shows it, else it draws its most."""
        harm = np.zeros(len(self._cap))
        if unseen:
            quantities = self.quantities
            shown = np.array([self.other.sees(k, now_s) for k in range(len(quantities.buses))])
            flow_rows = self.levers.quantity < quantities.first_sag
            row_shown = shown[[quantities.all[i].k for i in self.levers.quantity]]
            under_meter = shown @ quantities.below
            for outlet in unseen:
                hidden = np.where(flow_rows, ~row_shown, not under_meter[quantities.k_of[outlet.config.bus]])
                per_a = self.levers.drawing[self.levers.active[outlet], : len(hidden)]
                harm[: len(hidden)] += np.maximum(per_a, 0) * hidden * outlet.charger.rated_a
        return harm


def _lingers_until_s(outlet: Outlet) -> float:
    return outlet.car.could_give_s + 2 * outlet.control.response_s


def _is_need(view: Outlook, claim: Claim) -> bool:
    """As opposed to room that is offered in case the car has a use for it."""
    car = view.outlet.car
    return not car.idle and claim.current_a <= max(car.appetite_a, view.outlet.least_a)
