"""Cars come and go, other load changes, and the feeder follows. Time jumps from one change to the next."""

import heapq
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from controller.core.state.session import Need
from controller.forecast.habits import Past
from controller.site.schema import Site
from sim_chargers.devices.car import CarSpec, Visit
from sim_chargers.devices.charger import Charger
from sim_chargers.world.feeder import Feeder, Phasors, State
from sim_chargers.world.fuse import Fuse
from sim_chargers.world.hardware import charger_specs
from sim_chargers.world.judge import Judge
from sim_chargers.world.meters import Meter


@dataclass(frozen=True, slots=True)
class Stay:
    charger: str
    connector: int
    arrival_s: float
    departure_s: float
    car: CarSpec
    told: Need = field(default_factory=Need)  # what its driver tells the controller on arrival


@dataclass(frozen=True, slots=True)
class Scenario:
    site: Site  # as it really is
    start_s: float
    stays: Sequence[Stay] = ()
    # From each time on, other load beyond the buses' own: [bus, phase], in kW + j kvar.
    loads: Sequence[tuple[float, Phasors]] = ()
    meter_period_s: float | None = None  # None: each second, with the reports of no news left out
    past: Sequence[Past] = ()  # earlier sessions, which the controller remembers


class World:
    def __init__(self, scenario: Scenario) -> None:
        site, now_s = scenario.site, scenario.start_s
        self.site, self.now_s, self.past = site, now_s, scenario.past
        grid = site.network
        self.chargers = {spec.id: Charger(spec, now_s) for spec in charger_specs(site)}
        self.meters = [
            Meter(
                config,
                grid.index[config.bus],
                scenario.meter_period_s or site.meter_timeout_s(config) * 0.9,
                scenario.meter_period_s is None,
                now_s,
            )
            for config in site.meters
        ]
        self.judge = Judge(site, now_s)
        self.fuses = {(i, p): Fuse(b.max_a) for i, b in enumerate(grid.buses) if b.max_a for p in range(3)}
        self.present: dict[tuple[str, int], Stay] = {}
        self.visits: list[Visit] = []
        self.charging_kw: list[tuple[float, float]] = []  # from each time on
        self._wiring = [(self.chargers[c.id], grid.index[c.bus], c.circuits) for c in site.chargers]
        self._draws: list[object] = []
        self._feeder, self._bare_feeder = Feeder(grid), Feeder(grid)
        self._extra_kva: Phasors = np.zeros((len(grid.buses), 3), dtype=np.complex128)
        self._profile_kva = np.zeros_like(self._extra_kva)
        self._bare: State | None = None
        self._solved_s = now_s
        self._agenda: list[tuple[float, int, Callable[[], object]]] = []
        self._order = itertools.count()
        self.end_s = max((stay.departure_s for stay in scenario.stays), default=now_s)
        # A car leaves before another takes its place in the same instant.
        for stay in scenario.stays:
            self.at(stay.departure_s, partial(self.unplug, stay))
        for stay in scenario.stays:
            self.at(stay.arrival_s, partial(self.plug, stay))
        for time_s, extra_kva in scenario.loads:
            self.at(time_s, partial(self.set_load, extra_kva))
        self._follow_profiles()
        self.state = self._solve()

    @property
    def next_s(self) -> float:
        times_s = [charger.next_change_s for charger in self.chargers.values()]
        times_s += [meter.due_s for meter in self.meters]
        return min([self._agenda[0][0] if self._agenda else math.inf, *times_s])

    def at(self, time_s: float, action: Callable[[], object]) -> None:
        if time_s < math.inf:
            heapq.heappush(self._agenda, (time_s, next(self._order), action))

    def plug(self, stay: Stay) -> None:
        self.present[stay.charger, stay.connector] = stay
        self.chargers[stay.charger].plug(stay.connector, stay.car, self.now_s)

    def unplug(self, stay: Stay) -> None:
        del self.present[stay.charger, stay.connector]
        self.visits.append(self.chargers[stay.charger].unplug(stay.connector, self.now_s))

    def set_load(self, extra_kva: Phasors) -> None:
        self._extra_kva, self._bare, self._draws = extra_kva, None, []

    def advance(self, now_s: float) -> None:
        """Move to a time no later than `next_s`, or catch up with one that is."""
        self.now_s = now_s
        for charger in self.chargers.values():
            if charger.next_change_s <= now_s:
                charger.advance(now_s)
        while self._agenda and self._agenda[0][0] <= now_s:
            heapq.heappop(self._agenda)[2]()
        self.settle()

    def settle(self) -> None:
        """Solve the feeder again if any draw has changed."""
        draws: list[object] = [(charger.draw_a, charger.reactive_kvar) for charger in self.chargers.values()]
        if draws != self._draws:
            self._draws = draws
            self._warm_fuses()
            self.state = self._solve()
            for meter in self.meters:
                meter.notice(self.now_s)

    def read_meters(self) -> list[Meter]:
        """Those that have a message to send now."""
        return [m for m in self.meters if m.due_s <= self.now_s and m.read(self.state, self.now_s)]

    def finish(self) -> None:
        self.judge.advance(self.now_s)
        self._warm_fuses()

    def _follow_profiles(self) -> None:
        until_s = self.site.next_profile_change_s(self.now_s)
        departure_kva = self.site.profile_kva([self.now_s, min(until_s, self.now_s + 1)])
        if departure_kva is not None:
            self._profile_kva, self._bare, self._draws = departure_kva[0], None, []
        self.at(until_s, self._follow_profiles)

    def _solve(self) -> State:
        extra_kva, charging_a = self._extra_kva + self._profile_kva, np.zeros_like(self._extra_kva)
        for charger, bus, circuits in self._wiring:
            if charger.draw_a[0] or charger.reactive_kvar:
                # Reactive power flows on the terminals that the car uses.
                used = [pair for pair in zip(circuits, charger.draw_a, strict=False) if pair[1]]
                for circuit, current_a in (used := used or [(circuit, 0.0) for circuit in circuits]):
                    kvar = charger.reactive_kvar / len(used) / math.sqrt(3 if len(circuit) > 1 else 1)
                    for phase, angle in circuit:
                        charging_a[bus, phase] += current_a * angle.conjugate()
                        extra_kva[bus, phase] += 1j * kvar * angle.conjugate()
        state = self._feeder.solve(extra_kva, charging_a)
        if self.site.network.has_impedance or not self.charging_kw:
            for charger, bus, circuits in self._wiring:
                voltages_v = state.voltage_v[bus].tolist()
                across_v = [sum(voltages_v[phase] * angle.real for phase, angle in each) for each in circuits]
                a, b, c = (across_v * 3)[:3]
                charger.set_voltage((a, b, c), self.now_s)
        self.charging_kw.append((self.now_s, float((charging_a.real * state.voltage_v).sum()) / 1000))
        self.judge.see(state, self._without_charging, self.now_s)
        return state

    def _without_charging(self) -> State:
        if self._bare is None:
            self._bare = self._bare_feeder.solve(
                self._extra_kva + self._profile_kva, np.zeros_like(self._extra_kva)
            )
        return self._bare

    def _warm_fuses(self) -> None:
        seconds, self._solved_s = self.now_s - self._solved_s, self.now_s
        currents_a = self.state.current_a.tolist()
        for (bus, phase), fuse in self.fuses.items():
            fuse.carry(currents_a[bus][phase], seconds)
