"""Seeded nights behind a back end that is away, slow and forgetful, with reboots and killed controllers.

python -m benchmarks.billed_nights --nights 300

The whole service talks OCPP over loopback sockets to simulated chargers and a simulated back end. A kill
comes some turns of the event loop after a start or a stop, and keeps only what the store had committed.
"""

import argparse
import asyncio
import json
import logging
import random
import sys
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from unittest import mock

from benchmarks.faults import print_energy, print_overloads
from benchmarks.quiet import quiet
from benchmarks.sim_backend import LOST, UNHEARD, SimulatedBackend
from controller.service.jobs import background
from controller.service.planner import Planner
from controller.service.service import Service
from controller.site.backends import BackendConfig
from controller.site.fields import Address
from controller.site.schema import OcppConfig
from controller.store.database import Database
from controller.store.journal import Journal
from ocpp_gateway.clock import ManualClock
from ocpp_gateway.settings import CALL_TIMEOUT_S
from sim_chargers.faults import nights, trial
from sim_chargers.replay.wire import PACE, tell_needs
from sim_chargers.stations.station import Station
from sim_chargers.world.world import World
from solver.planning import plan

VERSIONS = ("1.6", "1.6", "2.0.1", "2.1")
QUIRKS_16 = ("duplicate-start", "stop-unknown-id", "transaction-zero")
BACKEND_FAULTS = ("away", "unheard", "slow", "lost_answers", "errors", "slow_calls")
AT_A_MESSAGE = ("controller_killed", "reboot", "link_lost")
KEPT = ("link_lost", "reboot", "meter_dead", "meter_frozen", "broker_lost", "controller_killed")
BILLING = ("StartTransaction", "StopTransaction", "MeterValues", "TransactionEvent")
SLOW_CALL = "UnlockConnector"
AFTERMATH_S = 1200.0  # long enough for what was set aside to be tried again
MOST_TURNS = 45  # of the event loop, that a start takes from the charger to the back end and back
SAME_WH = 1.01  # each of two registers is rounded


@dataclass
class Outcome:
    overloads: list
    fuse_heat: float
    problems: list
    counts: Counter
    requested_kwh: float
    delivered_kwh: float


def billed_night(seed, faulty=True):
    """A night of the fault bench, on mixed versions, with faults that mostly meet a start or a stop."""
    night, chance = nights.night(seed, faulty), random.Random(f"billed {seed}")
    site, chargers = night.scenario.site, []
    for charger in site.chargers:
        version = "2.1" if charger.v2g else chance.choice(VERSIONS)
        quirks = [chance.choice(QUIRKS_16)] * (chance.random() < 0.2 and version == "1.6" and faulty)
        sim = charger.sim.model_copy(update={"version": version, "quirks": (*charger.sim.quirks, *quirks)})
        chargers.append(charger.model_copy(update={"sim": sim}))
    scenario = replace(night.scenario, site=site.model_copy(update={"chargers": tuple(chargers)}))
    moments = [(stay.charger, at_s) for stay in scenario.stays for at_s in (stay.arrival_s, stay.departure_s)]
    faults = [fault for fault in night.faults if fault.kind in KEPT]
    for _ in range(chance.randint(8, 14) * faulty):
        kind, (charger, at_s) = chance.choice(BACKEND_FAULTS + AT_A_MESSAGE * 2), chance.choice(moments)
        lasts_s = chance.uniform(5, 60) if kind in AT_A_MESSAGE else 10 * 700 ** chance.random()
        start_s = at_s if kind in AT_A_MESSAGE else max(at_s - chance.random() * lasts_s, scenario.start_s)
        faults.append(nights.Fault(kind, charger, start_s, start_s + lasts_s))
    return replace(night, scenario=scenario, faults=tuple(faults))


class InstantPlanner(Planner):
    previous = None

    async def plan(self, problem):
        self.previous = plan(problem, self._algorithm, self.previous)
        return self.previous


class SlowJournal(Journal):
    """Takes some turns of the loop for each read and write, in order, as a disk's thread does."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self._turn = asyncio.Lock()

    async def ask(self, query):
        async with self._turn:
            for _ in range(3):
                await asyncio.sleep(0)
            return await super().ask(query)


class WatchedStation(Station):
    """Notes what it has been told is safe, and takes for ever to unlock a plug."""

    def __init__(self, *arguments, acknowledged):
        super().__init__(*arguments, validate=False)
        done = self._outbox.done

        def note(entry):
            if entry.messages[0].action in BILLING and not entry.failures:
                acknowledged.add(content(self.charger.spec.id, entry.messages[0].payload))
            done(entry)

        self._outbox.done = note

    def _answer(self, answers, action, payload):
        return None if action == SLOW_CALL else super()._answer(answers, action, payload)


def content(charger, payload):
    return charger, json.dumps({key: value for key, value in payload.items() if key != "transactionId"})


class Night:
    def __init__(self, night, seed):
        self.night, self.chance = night, random.Random(f"faults {seed}")
        self.world, self.clock = World(night.scenario), ManualClock(night.scenario.start_s)
        self.backend = SimulatedBackend(self.clock)
        self.backend.rule = self._rule
        self.backend.blocked = {stay.car.id for stay in night.scenario.stays if self.chance.random() < 0.05}
        self.database, self.service, self.port, self.stations = Database(None), None, 0, {}
        self.depths, self.due, self.counts = Counter(), [], Counter()
        self.acknowledged, self.told, self.problems = set(), set(), []
        self.defiance = trial.Defiance(self.world, night.disobedient)

    async def run(self):
        world, clock, night = self.world, self.clock, self.night
        await self.backend.start()
        await self._start_service()
        url = f"ws://127.0.0.1:{self.port}/ocpp"
        for name, charger in world.chargers.items():
            self.stations[name] = WatchedStation(
                charger, url, clock, lambda: None, acknowledged=self.acknowledged
            )
        for fault in night.faults:
            world.at(fault.start_s, partial(self._befall, fault, True))
            world.at(fault.end_s, partial(self._befall, fault, False))
        end_s = max([world.end_s, *(fault.end_s for fault in night.faults)]) + AFTERMATH_S
        async with background(self._run_stations()):
            while clock.now() < end_s:
                await self._step()
                clock.advance_to(min(world.next_s, clock.next_timer_s, end_s))
            world.finish()
            if backlog := sum(s.backlog + s.set_aside for s in self.service.status.backends.statuses()):
                self.problems.append(f"{backlog} messages were never delivered")
        await self._stop_service()
        self.database.close()
        await self.backend.close()
        return self._outcome()

    async def _run_stations(self):
        await asyncio.gather(*(station.run() for station in self.stations.values()))

    async def _step(self):
        world = self.world
        world.advance(self.clock.now())
        for station in self.stations.values():
            station.flush()
        for meter in world.read_meters():
            if self.service and not self.depths["broker_lost", ""]:
                self.service.loop.on_sample(meter.sample())
        if self.depths["slow_calls", ""] and self.backend.sockets and self.chance.random() < 0.1:
            self.backend.begin(
                self.chance.choice(sorted(self.backend.sockets)), SLOW_CALL, {"connectorId": 1}
            )
        await quiet(self._turn)
        while self.due:
            await quiet(self._turn)
        if self.service and tell_needs(world, self.service, self.told):
            await quiet()
        world.settle()
        self.defiance.watch(self.service and self.service.loop.core)

    def _befall(self, fault, begins):
        turns = self.chance.randrange(MOST_TURNS) if begins and fault.kind in AT_A_MESSAGE else 0
        self.due.append([turns, fault, begins])

    async def _turn(self):
        for each in list(self.due):
            each[0] -= 1
            if each[0] < 0:
                self.due.remove(each)
                await self._switch(*each[1:])

    async def _switch(self, fault, begins):
        kind, name = fault.kind, fault.subject
        own = kind in ("link_lost", "reboot", "meter_dead", "meter_frozen")
        key = ("link_lost" if kind == "reboot" else kind, name if own else "")
        self.depths[key] += 1 if begins else -1
        self.counts[kind] += begins
        on = self.depths[key] > 0
        if kind == "reboot" and begins:
            self.stations[name].reboot(keep_profiles=True)
        if key[0] == "link_lost":
            self.stations[name].cut() if on else self.stations[name].restore()
        elif own:
            meter = next(meter for meter in self.world.meters if meter.config.id == name)
            setattr(meter, "silent" if kind == "meter_dead" else "frozen", on)
        elif kind == "away":
            self.backend.go_away() if on else self.backend.come_back()
        elif kind == "controller_killed" and on and self.service:
            await self._kill()
        elif kind == "controller_killed" and not on:
            await self._start_service()

    def _rule(self, charger, action, payload):
        depths, chance = self.depths, self.chance
        self.backend.delay_s = 0.3 * 150 ** chance.random() if depths["slow", ""] else 0.0
        if depths["unheard", ""]:
            return UNHEARD
        if depths["errors", ""] and (action != "Heartbeat" or chance.random() < 0.5):
            return "InternalError"
        return LOST if depths["lost_answers", ""] and chance.random() < 0.3 else None

    async def _start_service(self):
        backend = BackendConfig(url=self.backend.url(), offline="any")
        ocpp = OcppConfig(listen=Address("127.0.0.1", self.port), backend=backend)
        site = self.night.scenario.site.model_copy(update={"ocpp": ocpp})
        with mock.patch.multiple("controller.service.service", Planner=InstantPlanner, Journal=SlowJournal):
            service = Service(site, self.clock, self.night.prices, self.database, PACE)
        await service.gateway.start()
        service.status.ready = True
        service.loop.wake()
        self.service, self.port = service, service.gateway.port

    async def _kill(self):
        survivor, gateway = Database(None), self.service.gateway
        self.database._connection.backup(survivor._connection)
        self.database = survivor
        for link in gateway._links.values():
            link._socket.abort()
        for router in gateway._backends._routers.values():
            for link in router.links:
                if connection := link.courier.uplink.connection:
                    connection._socket.abort()
        await self._stop_service()

    async def _stop_service(self):
        service, self.service = self.service, None
        self.counts["thinned"] += sum(link.thinned for link in service.status.backends.statuses())
        self.problems += [f"the {part} raised an exception" for part in service.faults.counts]
        await service.loop.close()
        await service.gateway.close()
        await service.journal.close()

    def _outcome(self):
        world, night = self.world, self.night
        rises_s = sorted([*(time_s for time_s, _ in night.scenario.loads), *self.defiance.rises_s])
        own = replace(night, faults=tuple(fault for fault in night.faults if fault.kind in KEPT))
        overloads = []
        for episode in world.judge.episodes:
            overload = trial.overload(episode, own, rises_s)
            queued = any(
                f.kind == "slow_calls" and f.start_s < episode.end_s and episode.start_s < f.end_s + 600
                for f in night.faults
            )
            overloads.append(replace(overload, bound_s=overload.bound_s + CALL_TIMEOUT_S * queued))
        problems = [*self.problems, *self.backend.faults, *self._wrong_bills(), *self._wrong_messages()]
        blocked = self.backend.blocked
        if not night.faults:
            problems += [
                f"{v.car_id} was blocked, and charged"
                for v in world.visits
                if v.car_id in blocked and v.delivered_kwh
            ]
        delivered_kwh = sum(visit.delivered_kwh for visit in world.visits if visit.car_id not in blocked)
        requested_kwh = sum(s.car.energy_kwh for s in night.scenario.stays if s.car.id not in blocked)
        return Outcome(overloads, world.peak_heat, problems, self.counts, requested_kwh, delivered_kwh)

    def _wrong_bills(self):
        """Each car has one transaction, under its own tag."""
        bills = defaultdict(list)
        for bill in self.backend.bills.values():
            bills[bill.tag].append(bill)
        for visit in self.world.visits:
            self.counts["sessions"] += 1
            own, taken_wh = bills.pop(visit.car_id, []), 1000 * (visit.delivered_kwh + visit.discharged_kwh)
            if (
                len(own) != 1
                or not own[0].stopped
                or abs(own[0].stop_wh - own[0].start_wh - taken_wh) > SAME_WH
            ):
                yield f"{visit.car_id} took {taken_wh:.1f} Wh, and is billed {own}"
        yield from (f"no car had {bill}" for own in bills.values() for bill in own)

    def _wrong_messages(self):
        """One may come again only next, on a new connection. None may be missing unless it is counted."""
        seen, last = set(), {}
        for heard in self.backend.received:
            if heard.action in BILLING and not heard.failed:
                said, before = content(heard.charger, heard.payload), last.get(heard.charger)
                essential = "Transaction" in heard.action and heard.payload.get("eventType") != "Updated"
                if said in seen and (essential or before[0] == said):
                    if before[0] == said and before[1] != heard.connection:
                        self.counts["repeated starts and stops" if essential else "repeated samples"] += 1
                    elif essential:
                        yield f"repeated without cause: {heard}"
                named = heard.payload.get("transactionId")
                if named is not None and (heard.charger, named) not in self.backend.bills:
                    yield f"of no transaction: {heard}"
                seen.add(said)
                last[heard.charger] = said, heard.connection
        self.counts["messages"] += len(self.acknowledged)
        self.counts["missing samples"] += len(missing := self.acknowledged - seen)
        if len(missing) > self.counts["thinned"]:
            yield f"{len(missing)} acknowledged messages are missing, such as {min(missing)}"


def run(seed, faulty=True):
    errors = []
    handler = logging.Handler(logging.ERROR)
    handler.emit = lambda record: errors.append(handler.format(record))
    logging.getLogger().addHandler(handler)
    try:
        outcome = asyncio.run(Night(billed_night(seed, faulty), seed).run())
    finally:
        logging.getLogger().removeHandler(handler)
    outcome.problems += errors
    outcome.problems += [f"too long: {each}" for each in outcome.overloads if each.lasted_s > each.bound_s]
    outcome.problems += ["a fuse blew"] * (outcome.fuse_heat > 1)
    return outcome


def with_twin(every, seed):
    return seed, run(seed), run(seed, faulty=False) if every and seed % every == 0 else None


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nights", type=int, default=300)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--twin-every", type=int, default=15, help="run every Nth night without faults too")
    parser.add_argument("--jobs", type=int, default=None)
    options = parser.parse_args()
    results, seeds = [], range(options.first, options.first + options.nights)
    with ProcessPoolExecutor(options.jobs) as pool:
        for seed, outcome, twin in pool.map(partial(with_twin, options.twin_every), seeds):
            results.append((outcome, twin))
            for problem in outcome.problems + (twin.problems if twin else []):
                print(f"night {seed}: {problem}", flush=True)
            if len(results) % 25 == 0:
                print(f"{len(results)} nights", file=sys.stderr)
    outcomes = [outcome for outcome, _ in results]
    failed = sum(bool(outcome.problems or (twin and twin.problems)) for outcome, twin in results)
    print(f"{len(outcomes)} nights, {failed} failed")
    print_overloads(outcomes)
    counts = sum((outcome.counts for outcome in outcomes), Counter())
    print(", ".join(f"{name}: {count:,}" for name, count in sorted(counts.items())))
    print_energy(results)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
