"""Repair and score whole populations, with the AC flow as the judge."""

from functools import cached_property

import numpy as np

from solver.model.fleet import Fleet, Indices, Mask, Reals
from solver.model.network import CAP_ROW, THRIFT_ROW, TOTAL_ROW, Network
from solver.objectives import Objective
from solver.objectives.term import OVER_LIMIT_PER_KWH
from solver.search.population import Genomes, Population
from solver.search.repair import repair

# Each further repair backs off by this share of the excess, beyond what the linear rows ask for.
_BACK_OFF = (0.0, 0.3, 1.5, 3.0)
# The last also keeps this much free on every row, as the cars that it moves may miss the rows anew.
_LAST_PAD_KW = 0.3

# Valleys in other load that are shallower than this are noise, and no reason for an overnight car to wait.
CAP_STEP_KW = 0.1


class Scorer:
    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet
        self.network = Network(fleet)
        self.objective = Objective(fleet)
        self.by_laxity = fleet.ranked(fleet.laxity_h)
        self.prompt_kw = self.network.other_kw
        self.rank_slots()
        # [slot], other load and the cars that charge at once; and what lies under the overnight cap besides
        # the overnight cars. Both are fixed beforehand, or the search would save money, or lower the cap, by
        # holding back cars that are meant to charge at once.
        if self.objective.spills or self.objective.peak_per_kw:
            self.prompt_kw = self._with_greedy(fleet.at_once)
            self.rank_slots()
        self.paid_kw = fleet.problem.peak_kw
        self.unavoided_kw = max(self.paid_kw, float(self.prompt_kw.max()))  # the peak if all others waited
        if self.network.thrifty:
            level_kw = 0.0 if fleet.solar.any() else self.unavoided_kw
            self.network.room[:, THRIFT_ROW] = np.maximum(level_kw - self.prompt_kw, 0)
        base_kw = self._with_greedy(~fleet.capped) if fleet.capped.any() else self.network.other_kw
        self.base_kw = np.round(base_kw / CAP_STEP_KW) * CAP_STEP_KW

    def rank_slots(self, more_per_kwh: Reals | float = 0.0) -> None:
        """Set the order in which repair fills each car's slots, from the linear costs and some more."""
        per_kwh = self.objective.charge_per_kwh + more_per_kwh
        for spill in self.objective.spills:
            per_kwh = per_kwh - np.outer(spill.cars, spill.per_kwh * (self.prompt_kw < 0))
        # [demand, slot], each car's slots from the cheapest on; those it is away for come last.
        self.slots = np.argsort(np.where(self.fleet.present, per_kwh, np.inf), axis=1, kind="stable")

    @cached_property
    def wished_kw(self) -> Reals:
        """[demand, slot], each car in its own cheapest slots, as if there were no limits and no floor."""
        cars, slots = self.fleet.cars, self.slots
        demand = np.arange(len(slots))[:, None]
        hours = cars.hours[demand, slots]
        most_kwh = hours * cars.top_kw[demand, slots]
        kwh = np.clip(cars.need_kwh[:, None] - most_kwh.cumsum(axis=1) + most_kwh, 0, most_kwh)
        p_kw = np.zeros(hours.shape)
        p_kw[demand, slots] = kwh / np.maximum(hours, 1e-12)
        return p_kw

    def _with_greedy(self, chosen: Mask) -> Reals:
        """[slot], other load and the `chosen` cars, which are filled before all others."""
        if not chosen.any():
            return self.network.other_kw
        genome = self.blank(self.by_laxity[chosen[self.by_laxity]])
        self.repair(genome)
        return np.asarray(self.network.other_kw + genome.p_kw[0].sum(axis=0))

    def blank(self, order: Indices, room: Reals | None = None) -> Genomes:
        """One genome that wishes for nothing, so that repair fills the cars in `order`."""
        shape = (1, *self.fleet.present.shape)
        room = self.network.room if room is None else room
        return Genomes(np.zeros(shape), np.zeros(shape), order[None].copy(), room[None].copy())

    def set_cap(self, genomes: Genomes, cap_kw: Reals | float) -> None:
        genomes.room[..., CAP_ROW] = np.maximum(np.reshape(cap_kw, (-1, 1)) - self.base_kw, 0)

    def set_thrift(self, genomes: Genomes, p_kw: Reals) -> None:
        """Have repair keep to the peak of `p_kw` [demand, slot], or else to its draw and the surplus."""
        if self.network.thrifty:
            waiting_kw = ~self.fleet.at_once @ p_kw
            level_kw = (
                (self.prompt_kw + waiting_kw).max(initial=self.paid_kw) if self.objective.peak_per_kw else 0
            )
            genomes.room[..., THRIFT_ROW] = (
                np.maximum(level_kw - self.prompt_kw, waiting_kw).clip(min=0) + 1e-6
            )

    def repair(self, genomes: Genomes) -> None:
        """Repair in place, against the linear rows alone."""
        cars, coupling = self.fleet.cars, self.network.coupling
        repair(cars, coupling, self.slots, genomes.order, genomes.p_kw, genomes.q_kvar, genomes.room.copy())
        if self.network.thrifty:
            room = genomes.room.copy()
            room[..., THRIFT_ROW] = np.inf
            repair(cars, coupling, self.slots, genomes.order, genomes.p_kw, genomes.q_kvar, room)

    def settle(self, genomes: Genomes) -> Population:
        """Repair in place and score. Members that the AC flow faults are repaired again, with less room."""
        network = self.network
        self.repair(genomes)
        excess = network.excess(genomes.p_kw, genomes.q_kvar)
        for attempt, back_off in enumerate(_BACK_OFF):
            faulted = (excess > network.allowed).any(axis=(1, 2))
            if not faulted.any():
                break
            again = genomes.take(faulted)
            room = network.calibrated(again.room, again.p_kw, again.q_kvar, excess[faulted])
            over = np.maximum(excess[faulted] - network.allowed, 0)[..., network.quantity]
            room[..., :CAP_ROW] -= back_off * over + _LAST_PAD_KW * (back_off == _BACK_OFF[-1])
            again.room[:] = np.minimum(room, again.room) if attempt else room
            self.repair(again)
            genomes.p_kw[faulted], genomes.q_kvar[faulted] = again.p_kw, again.q_kvar
            genomes.room[faulted] = again.room
            excess[faulted] = network.excess(again.p_kw, again.q_kvar)
        return self._scored(genomes, excess)

    def secure(self, member: Population) -> Population:
        """Make one member hold the limits whatever the rows say, by throttling the slots at fault."""
        while member.broken_kwh[0] > 0:
            p_kw, q_kvar = member.p_kw[0], member.q_kvar[0]
            excess = self.network.excess(member.p_kw, member.q_kvar)[0]
            faulted = (excess > self.network.allowed).any(axis=1)
            p_kw[:, faulted], q_kvar[:, faulted] = np.maximum(p_kw[:, faulted], 0), 0.0
            member.room[0, faulted, TOTAL_ROW] = np.maximum(0.8 * p_kw[:, faulted].sum(axis=0) - 0.1, 0)
            member = self.settle(member)
        return member

    def cap_kw(self, p_kw: Reals) -> Reals:
        """[member], the site's highest power while overnight cars charge; never below the lowest base."""
        capped_kw = self.fleet.capped @ p_kw
        return np.asarray(
            np.where(capped_kw > 1e-6, self.base_kw + capped_kw, self.base_kw.min()).max(axis=1)
        )

    def expense(self, p_kw: Reals, q_kvar: Reals) -> Reals:
        """[member], all terms that the relaxation can see, but the shortfall."""
        objective, hours = self.objective, self.fleet.cars.hours
        per_kw = np.where(p_kw > 0, objective.charge_per_kwh, -objective.discharge_per_kwh)
        per_hour = p_kw * per_kw + np.abs(q_kvar) * objective.reactive_per_kvarh
        expense: Reals = np.einsum("mdt,dt->m", per_hour, hours)
        if self.fleet.capped.any():
            expense += objective.cap_per_kw * (self.cap_kw(p_kw) - self.base_kw.min())
        for spill in objective.spills:
            other_kwh = self.prompt_kw * self.fleet.slot_h
            kept_kwh = np.minimum(other_kwh + spill.cars @ (p_kw * hours), 0) - np.minimum(other_kwh, 0)
            expense -= kept_kwh @ spill.per_kwh
        if objective.peak_per_kw:
            peak_kw = (self.prompt_kw + ~self.fleet.at_once @ p_kw).max(axis=1, initial=self.paid_kw)
            expense += objective.peak_per_kw * (peak_kw - self.unavoided_kw)
        if objective.squares:
            expense += objective.squares.by_slot(p_kw, q_kvar).sum(axis=1)
        return expense

    def _scored(self, genomes: Genomes, excess: Reals) -> Population:
        network, fleet, p_kw = self.network, self.fleet, genomes.p_kw
        unmet = self.objective.unmet(fleet.shortfall_kwh(p_kw))
        if network.unavoidable.any():
            left_kw = np.clip(excess, 0, network.unavoidable)[..., network.quantity].sum(axis=2)
            unmet = unmet + OVER_LIMIT_PER_KWH * left_kw @ fleet.slot_h
        surplus_kwh = np.maximum(fleet.balance_kwh(p_kw) - fleet.cars.need_kwh, 0)
        overshoot = surplus_kwh @ self.objective.overshoot_per_kwh
        return Population(
            p_kw,
            genomes.q_kvar,
            genomes.order,
            network.calibrated(genomes.room, p_kw, genomes.q_kvar, excess),
            broken_kwh=np.maximum(excess - network.allowed, 0).sum(axis=2) @ fleet.slot_h,
            unmet=unmet,
            expense=self.expense(p_kw, genomes.q_kvar),
            penalty=sum((penalty(p_kw) for penalty in self.objective.penalties), overshoot),
            cap_kw=self.cap_kw(p_kw),
        )
