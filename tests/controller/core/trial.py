"""One seeded run of the core: a random tree, fleet and order of events, with each safety rule checked."""

import copy
import math
import random

import numpy as np

from controller.core.core import Core
from controller.core.state.session import Need
from controller.files.prices import Prices
from controller.meters.sample import MeterSample
from controller.site.schema import Site
from ocpp_gateway import events
from ocpp_gateway.commands import SetLimit
from solver.problem import Plan
from tests.controller.core import model
from tests.controller.core.model import CAPACITY_KWH, VOLTS, Car, Charger

START_S = 1_800_000_000
LEASE_S, TIMEOUT_S, RESPONSE_S, MIN_ON_S, MIN_OFF_S, METER_EVERY_S = 30, 8, 4, 20, 15, 2
MIN_SOC = 0.3
# How long other load may keep a limit broken: when all is well, and when something has failed.
REACTION_S = METER_EVERY_S + model.SLOWEST_CALL_S + model.READING_EVERY_S + 2 * RESPONSE_S
LAPSE_S = TIMEOUT_S + LEASE_S + model.SLOWEST_CALL_S + RESPONSE_S + 2
# Each seed has one of these, so that a grace for one trouble does not hide a fault in another.
TROUBLES = (
    (),
    ("load",),
    ("link", "deaf"),
    ("load", "meter"),
    ("load", "kill"),
    ("defy", "reboot"),
    ("overload",),
    ("load", "link", "deaf", "meter", "kill"),
)


class Broken(AssertionError):
    def __init__(self, check, detail):
        super().__init__(f"{check}: {detail}")
        self.check = check


def random_site(chance):
    main_a = chance.choice((32, 50, 63))
    buses = [{"id": "b0", "max_a": main_a, "other_load_max_a": round(main_a * chance.uniform(0.5, 0.8))}]
    for i in range(1, chance.randint(1, 4)):
        parent = chance.choice(buses)["id"]
        buses.append(
            {"id": f"b{i}", "parent": parent, "max_a": chance.choice((20, 25, 32)), "other_load_max_a": 0}
        )
    chargers = []
    for i in range(chance.randint(3, 6)):
        first, count = chance.randrange(3), chance.choice((1, 3, 3))
        charger = {"id": f"cp{i}", "bus": chance.choice(buses)["id"], "max_a": chance.choice((16, 32))}
        charger |= {
            "phases": [f"L{(first + t) % 3 + 1}" for t in range(count)],
            "step_a": chance.choice((0.1, 1)),
        }
        chargers.append(charger | {"discharge_kw": 3.7 * count * (chance.random() < 0.5), "min_soc": MIN_SOC})
    meters = [
        {"id": b["id"], "bus": b["id"], "topic": b["id"]}
        for b in buses
        if b is buses[0] or chance.random() < 0.4
    ]
    control = {"lease_s": LEASE_S, "meter_timeout_s": TIMEOUT_S, "response_s": RESPONSE_S}
    control |= {
        "min_on_s": MIN_ON_S,
        "min_off_s": MIN_OFF_S,
        "mode": chance.choice(("online", "online", "cost")),
    }
    return Site(version=1, grid={"buses": buses}, chargers=chargers, meters=meters, control=control)


class Trial:
    def __init__(self, seed):
        self.chance = chance = random.Random(seed)
        self.troubles = TROUBLES[seed % len(TROUBLES)]
        self.site, self.now_s = random_site(chance), START_S
        self.chargers = {config.id: Charger(config, chance) for config in self.site.chargers}
        self.core = Core(self.site, Prices.flat(0.2), self.now_s)
        self.stored = None  # while the controller is dead
        self.other_a = [chance.uniform(0, 8) for _ in range(3)]
        self.meters_work = True
        self.surprised_s = self.troubled_s = -math.inf
        self.switched = {}  # by transaction: the time and the limit of the last start or stop
        self.heard_a = dict.fromkeys(self.chargers, 0.0)  # each one's last reading that has arrived
        self.delivered_a = 0.0
        parents = {bus.id: bus.parent for bus in self.site.grid.buses}
        self.above = {name: [] for name in self.chargers}
        for name, charger in self.chargers.items():
            bus = charger.config.bus
            while bus:
                self.above[name].append(bus)
                bus = parents[bus]
            charger.connect(booted=True)

    def run(self, seconds=480):
        for self.now_s in range(START_S, START_S + seconds):
            if self.now_s > START_S + 5 and self.chance.random() < 0.15:
                self._act()
            for charger in self.chargers.values():
                charger.tick(self.now_s)
            if self.stored is None:
                self._exchange()
            self._check_currents()
        return self

    def _currents_a(self, bus, each=Charger.phases_a, other_a=None):
        currents_a = list(other_a or self.other_a) if bus == "b0" else [0.0] * 3
        for name, charger in self.chargers.items():
            for phase, current_a in each(charger).items() if bus in self.above[name] else ():
                currents_a[phase] += current_a
        return currents_a

    def _exchange(self):
        core, now_s = self.core, self.now_s
        for turn in range(2):
            for charger in self.chargers.values():
                while charger.online and charger.outbox:
                    core.handle(event := charger.outbox.pop(0), now_s)
                    if isinstance(event, events.Started):
                        self._tell_need(charger)
                    elif isinstance(event, events.Reading):
                        self.heard_a[charger.id] = event.current_a[0]
            if self.meters_work and now_s % METER_EVERY_S == 0 and not turn:
                for meter in self.site.meters:
                    currents_a = tuple(
                        a + self.chance.uniform(-0.01, 0.01) for a in self._currents_a(meter.bus)
                    )
                    core.measure(MeterSample(meter.id, currents_a), now_s)
            for _ in range(3):  # a large site's work is done in batches
                for command in core.step(now_s):
                    if isinstance(command, SetLimit):
                        self._check_command(command)
                    self.chargers[command.charger].receive(command, now_s)

    def _session(self, charger):
        session = self.core.session_at(charger.id, 1)
        return (
            session if session and charger.car and session.transaction_id == charger.car.transaction else None
        )

    def _tell_need(self, charger, **more):
        if session := self._session(charger):
            car = charger.car
            max_a = car.max_a if car.consents else None  # the others leave current unused
            need = Need(car.departure_s, car.energy_kwh, CAPACITY_KWH, v2g=car.consents, max_a=max_a, **more)
            self.core.state_need(session, need, self.now_s)

    def _act(self):
        chance, now_s = self.chance, self.now_s
        charger = chance.choice(list(self.chargers.values()))
        action = chance.choice(("plug", "plug", "plug", "unplug", "wish", "wish", "plan", *self.troubles))
        alive, root = self.stored is None, self.site.grid.buses[0]
        if action == "plug" and not charger.car and charger.default_a < charger.config.max_a:
            count = min(chance.choice((1, 3, 3)), len(charger.config.phases))
            stay_s, soc = chance.choice((200, 900, 9000, 9000)), MIN_SOC + 0.4 * chance.random() ** 2
            told = (chance.random() < 0.8, chance.random() < 0.7, now_s + stay_s, chance.uniform(0.2, 0.6))
            delay_s = chance.randint(0, model.SLOWEST_CAR_S)
            charger.plug(Car(f"t{now_s}", count, chance.choice((10, 16, 32, 32)), delay_s, soc, *told), now_s)
        elif action == "unplug" and charger.car and chance.random() < 0.5:
            self.surprised_s = now_s if charger.draw_a < 0 else self.surprised_s  # others may lean on it
            charger.unplug(now_s)
        elif action == "wish" and alive:
            self._tell_need(charger, priority=chance.randint(0, 3), paused=chance.random() < 0.2)
        elif action == "plan" and alive:
            self.core.follow(self._wild_plan(), now_s)
        elif action in ("load", "overload") and chance.random() < 0.4:
            most_a = root.other_load_max_a if action == "load" else 1.3 * root.max_a
            self.other_a = [most_a * chance.choice((1, 0, chance.random())) for _ in range(3)]
            self.surprised_s = now_s
        elif action == "link" and alive:
            self._set_link(charger, not charger.online)
        elif action == "deaf":
            charger.deaf = not charger.deaf and chance.random() < 0.5
        elif action == "meter" and chance.random() < 0.3:
            self.meters_work = not self.meters_work
        elif action == "kill" and chance.random() < 0.25:
            self._kill() if alive else self._restart()
        elif (
            action == "defy"
            and charger.car
            and not any(c.car and c.car.ignores_a for c in self.chargers.values())
        ):
            charger.car.ignores_a = charger.draw_a if charger.draw_a > 0 else 0.0
        elif action == "reboot" and chance.random() < 0.2:
            self._set_link(charger, False)
            charger.lose_profiles()
            charger.connect(booted=True)
            self.surprised_s = now_s

    def _set_link(self, charger, up):
        if up:
            charger.connect()
        else:
            for event in (*charger.outbox, *charger.disconnect(self.now_s)):
                self.core.handle(event, self.now_s)
            charger.outbox.clear()

    def _kill(self):
        fleet = self.core.estimator.fleet
        self.stored = copy.deepcopy((fleet.ledger.sessions(), [c.memory() for c in fleet.chargers.values()]))
        for charger in self.chargers.values():
            charger.disconnect(self.now_s)

    def _restart(self):
        self.core, self.stored = Core(self.site, Prices.flat(0.2), self.now_s, *self.stored), None
        self.switched.clear()
        for charger in self.chargers.values():
            charger.outbox = [event for event in charger.outbox if not isinstance(event, events.Answered)]
            charger.connect()

    def _wild_plan(self):
        """It heeds no limit, no minimum and nobody's consent."""
        ids = tuple(session.id for c in self.chargers.values() if (session := self._session(c)))
        p_kw = np.array(
            [[self.chance.choice((-11, 0, 0.5, 5, 22)) for _ in range(4)] for _ in ids], dtype=float
        )
        p_kw = p_kw.reshape(len(ids), 4)
        return Plan(self.now_s + 40.0 * np.arange(5), ids, p_kw, 0 * p_kw, np.zeros(len(ids)), {}, 0.0, 0.0)

    def _expect(self, holds, check, detail):
        if not holds:
            raise Broken(check, f"at {self.now_s - START_S} s, {detail}")

    def _check_command(self, command):
        charger, now_s, periods = self.chargers[command.charger], self.now_s, command.periods
        granted_s, limit_a, fallback_a = periods[0].start_s, periods[0].limit_a, periods[-1].limit_a
        for period in periods:
            steps = period.limit_a / charger.config.step_a
            possible = abs(steps - round(steps)) < 1e-6 and abs(period.limit_a) <= charger.config.max_a
            self._expect(possible and (period.limit_a == 0 or abs(period.limit_a) >= 6), "possible", command)
        lapsed_a = [p for p in periods if p.start_s <= now_s + LEASE_S][-1].limit_a
        self._expect(0 <= lapsed_a <= fallback_a, "lease", command)
        early = [
            p for p in periods[1:] if p.start_s < granted_s + 2 * LEASE_S and p.limit_a > max(limit_a, 0)
        ]
        self._expect(not early, "lease", command)

        car = charger.car
        if car is None or car.transaction != command.transaction_id:
            return
        if limit_a < 0:
            self._expect(car.consents and car.told_soc, "consent", command)
            missing_kwh = car.energy_kwh - (car.import_wh - car.export_wh) / 1000
            refill_s = missing_kwh * 3.6e6 / (min(car.max_a, charger.config.max_a) * car.phase_count * VOLTS)
            self._expect(now_s + LEASE_S + refill_s < car.departure_s, "target", command)
        since_s, before_a = self.switched.get(car.transaction, (-math.inf, 0.0))
        if (limit_a == 0) != (before_a == 0):
            self.switched[car.transaction] = (now_s, limit_a)
            if not self.troubles and limit_a > 0 and car.import_wh > 10 and not self.heard_a[charger.id]:
                self._expect(now_s - since_s >= MIN_OFF_S, "rest", command)
            if (
                not self.troubles
                and before_a > 0
                and not any(c.car and c.car.lent for c in self.chargers.values())
            ):
                self._expect(now_s - since_s >= MIN_ON_S, "rest", command)

    def _check_currents(self):
        now_s, chargers = self.now_s, self.chargers.values()
        self.delivered_a += sum(charger.draw_a for charger in chargers)
        if self.stored or not self.meters_work or any(c.deaf or not c.online for c in chargers):
            self.troubled_s = now_s
        for charger in chargers:
            if (car := charger.car) and car.lent:
                self._expect(car.soc >= MIN_SOC, "floor", f"{charger.id} is at {car.soc:.3f}")
            if car and not charger.periods and charger.draw_a and not {"reboot", "deaf"} & {*self.troubles}:
                raise Broken("default", f"{charger.id} draws before it is granted anything")

        def lasting(charger):
            limit_a = charger.periods[-1].limit_a if charger.periods else 0.0
            return dict.fromkeys(charger.config.terminals, limit_a)

        calm = self.troubled_s < self.surprised_s - LAPSE_S
        settled = now_s > self.surprised_s + (REACTION_S if calm else LAPSE_S)
        for bus in self.site.grid.buses:
            worst_a = max(self._currents_a(bus.id, lasting, [bus.other_load_max_a] * 3))
            self._expect(worst_a <= bus.max_a, "fallbacks", f"they come to {worst_a:.1f} A at {bus.id}")
            for phase, current_a in enumerate(self._currents_a(bus.id) if settled else ()):
                culprits = [
                    c.id
                    for c in chargers
                    if bus.id in self.above[c.id]
                    and c.phases_a().get(phase, 0) > (c.car.ignores_a if c.car else 0)
                ]
                holds = current_a <= bus.max_a or not culprits
                self._expect(
                    holds, "fuse", f"{bus.id} L{phase + 1} carries {current_a:.1f} A, with {culprits}"
                )
