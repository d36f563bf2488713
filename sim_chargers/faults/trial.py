"""Runs one night against the control core, and holds each episode over a limit against its bound."""

from bisect import bisect_left
from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import partial

from controller.core.core import Core
from controller.store.database import Database
from ocpp_gateway.commands import Command, SetLimit
from sim_chargers.faults.nights import METER_PERIOD_S, SITE_FAULTS, Fault, Night
from sim_chargers.replay.direct import Direct, Planning
from sim_chargers.world.judge import Episode
from sim_chargers.world.world import World

AFTERMATH_S = 120.0  # after the last car, for queued messages to come in
SAME_KWH = 0.002


@dataclass(frozen=True, slots=True)
class Overload:
    start_s: float
    lasted_s: float  # since the last rise of other load
    bound: str  # "period", "time-out" or "lease"
    bound_s: float


@dataclass(frozen=True, slots=True)
class Outcome:
    overloads: list[Overload]
    fuse_heat: float  # the most that any fuse reached; 1 blows it
    wrong_sessions: int  # lost, doubled, left open, or stored with other energy than was delivered
    requested_kwh: float
    delivered_kwh: float
    most_profiles: int  # that one charger was sent within a minute

    @property
    def too_long(self) -> list[Overload]:
        return [each for each in self.overloads if each.lasted_s > each.bound_s]


def run_night(night: Night, planning: Planning | None) -> Outcome:
    scenario = night.scenario
    world = World(scenario)
    direct = Direct(world, scenario.site, night.prices, planning)
    direct.database = database = Database(None)
    saboteur, sent_s = _Saboteur(direct), defaultdict[str, list[float]](list)
    defiance = Defiance(world, night.disobedient)

    def note(command: Command) -> None:
        if isinstance(command, SetLimit):
            sent_s[command.charger].append(world.now_s)

    direct.on_command = note
    for fault in night.faults:
        world.at(fault.start_s, partial(saboteur.switch, fault, True))
        world.at(fault.end_s, partial(saboteur.switch, fault, False))
    direct.run(
        max([world.end_s, *(fault.end_s for fault in night.faults)]) + AFTERMATH_S,
        lambda _: defiance.watch(direct.core),
    )

    stored = database.resumable()
    database.close()
    delivered_kwh = {visit.car_id: visit.delivered_kwh for visit in world.visits}
    right = {
        session.id_tag
        for session in stored
        if session.stop_reported
        and abs(session.charged_kwh - session.discharged_kwh - delivered_kwh.get(session.id_tag or "", -1))
        < SAME_KWH
    }
    rises_s = sorted([*(time_s for time_s, _ in scenario.loads), *defiance.rises_s])
    return Outcome(
        overloads=[overload(episode, night, rises_s) for episode in world.judge.episodes],
        fuse_heat=world.peak_heat,
        wrong_sessions=max(len(stored), len(delivered_kwh)) - len(right),
        requested_kwh=sum(stay.car.energy_kwh for stay in scenario.stays),
        delivered_kwh=sum(delivered_kwh.values()),
        most_profiles=max(
            (bisect_left(each, from_s + 60) - i for each in sent_s.values() for i, from_s in enumerate(each)),
            default=0,
        ),
    )


def overload(episode: Episode, night: Night, rises_s: list[float]) -> Overload:
    control = night.scenario.site.control
    from_s = max([episode.start_s, *(time_s for time_s in rises_s if time_s < episode.end_s)])
    # A fault still counts until the next sample after its end.
    faults = [
        f for f in night.faults if f.start_s < episode.end_s and f.end_s + METER_PERIOD_S > episode.start_s
    ]
    kinds = {fault.kind for fault in faults} - {"clock_step"}
    if kinds - {"meter_dead", "broker_lost"}:
        # A lease that a charger's clock has stretched lasts that much longer.
        recent = (
            f for f in night.faults if f.start_s < episode.end_s < f.end_s + 2 * control.longest_lease_s
        )
        bound, wait_s = "lease", control.longest_lease_s + sum(abs(fault.size_s) for fault in recent)
    elif kinds:
        bound, wait_s = "time-out", control.meter_timeout_s
    else:
        bound, wait_s = "period", METER_PERIOD_S
    return Overload(episode.start_s, episode.end_s - from_s, bound, wait_s + control.response_s)


class Defiance:
    """What a disobedient charger draws beyond its limit is other load, once it is overdue."""

    def __init__(self, world: World, disobedient: str | None) -> None:
        self._world, self._disobedient = world, disobedient
        self._beyond_a = 0.0
        self.rises_s: list[float] = []

    def watch(self, core: Core | None) -> None:
        if self._disobedient is not None and core is not None:
            limit_a = core.estimator.fleet.by_charger[self._disobedient][1].active.followed_a[1]
            beyond_a = max(self._world.chargers[self._disobedient].draw_a[0] - limit_a, 0.0)
            self.rises_s += [self._world.now_s] * (beyond_a > self._beyond_a)
            self._beyond_a = beyond_a


class _Saboteur:
    def __init__(self, direct: Direct) -> None:
        self._direct = direct
        self._depths: Counter[tuple[str, str]] = Counter()  # faults of one kind can overlap

    def switch(self, fault: Fault, begins: bool) -> None:
        direct, name = self._direct, fault.subject
        key = (
            "link_lost" if fault.kind == "reboot" else fault.kind,
            "" if fault.kind in SITE_FAULTS else name,
        )
        self._depths[key] += 1 if begins else -1
        on = self._depths[key] > 0
        meter = next((meter for meter in direct.world.meters if meter.config.id == name), None)
        if fault.kind == "reboot" and begins:
            direct.reboot(name, keep_profiles=True)
        if key[0] == "link_lost":
            direct.set_link(name, not on)
        elif fault.kind == "deaf":
            direct.lines[name].deaf = on
        elif fault.kind == "clock_step" and begins:
            direct.lines[name].clock_error_s += fault.size_s
        elif fault.kind == "clock_step":
            direct.measure_clock(name)
        elif fault.kind == "broker_lost":
            direct.broker_up = not on
        elif meter is not None and fault.kind not in SITE_FAULTS:
            setattr(meter, "silent" if fault.kind == "meter_dead" else "frozen", on)
        elif on:
            direct.kill()
        else:
            direct.restart()
