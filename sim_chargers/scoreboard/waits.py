"""How long cars wait for current, and which of their stops were needless. It looks only at the true site."""

import math
from dataclasses import dataclass

import numpy as np

from sim_chargers.devices.connector import SimulatedConnector
from sim_chargers.scoreboard.slopes import one_ampere, slopes
from sim_chargers.world.feeder import Reals
from sim_chargers.world.world import Stay, World

LOOK_EVERY_S = 5.0
RECENT_S = 30.0  # the controller may be answering other load that is this old
HANDOVER_S = 90.0  # a car that starts this soon after another was stopped has taken its place
FED_SHARE = 0.25  # waits count while the site can feed this share of the cars that want current


@dataclass(slots=True)
class _Car:
    stay: Stay
    connector: SimulatedConnector
    offered: bool = False
    has_drawn: bool = False
    waited_s: float = 0.0


class Waits:
    def __init__(self, world: World) -> None:
        self._world, self._looked_s = world, world.now_s
        self._cars: dict[str, _Car] = {}
        site, ratings = world.site, world.judge.ratings
        self._minimums = {
            config.id: config.floor_a
            * slopes(site, ratings, np.array([one_ampere(site, config, n) for n in (1, 2, 3)]))
            for config in site.chargers
        }
        self._doubtful_s: list[float] = []  # stops of cars that would have fitted
        self.first_s = 0.0  # the longest wait of a new car
        self.longest_s = 0.0

    @property
    def needless_stops(self) -> int:
        return len(self._doubtful_s)

    def look(self, now_s: float) -> None:
        seconds = now_s - self._looked_s
        if seconds < LOOK_EVERY_S:
            return
        self._looked_s, world, known = now_s, self._world, self._cars
        self._cars = {
            stay.car.id: known.get(stay.car.id) or _Car(stay, world.chargers[name].connectors[number])
            for (name, number), stay in world.present.items()
        }
        cars = list(self._cars.values())
        hungry = [car for car in cars if car.connector.hungry]
        stopped = [car for car in hungry if car.offered and not car.connector.offer_a[0]]
        waiting = [car for car in hungry if not car.connector.draw_a[0]]
        if stopped or waiting:
            room = -world.judge.worst_excess(now_s - RECENT_S - seconds) - world.judge.ratings.margin
            running = [self._minimum(car) for car in cars if car.connector.offer_a[0] > 0 and car.offered]
            self._doubtful_s += [now_s for car in stopped if _fits(self._minimum(car), room - sum(running))]
            if self._can_feed(hungry, room):
                for car in waiting:
                    car.waited_s += seconds * _fits(self._minimum(car), room)
        for car in cars:
            self._note(car, now_s)

    def _note(self, car: _Car, now_s: float) -> None:
        offered = car.connector.offer_a[0] != 0
        if offered and not car.offered and self._doubtful_s and now_s < self._doubtful_s[-1] + HANDOVER_S:
            others = [
                each for each in self._cars.values() if each is not car and not each.connector.offer_a[0]
            ]
            self._doubtful_s = self._doubtful_s[:-1] if others else self._doubtful_s
        self.longest_s = max(self.longest_s, car.waited_s)
        if not car.has_drawn and car.stay.car.timer_s == -math.inf:
            self.first_s = max(self.first_s, car.waited_s)
        if car.connector.draw_a[0]:
            car.has_drawn, car.waited_s = True, 0.0
        car.offered = offered

    def _minimum(self, car: _Car) -> Reals:
        return np.asarray(self._minimums[car.stay.charger][car.connector.phase_count - 1])

    def _can_feed(self, cars: list[_Car], room: Reals) -> bool:
        fed = 0
        for minimum in map(self._minimum, cars):
            if _fits(minimum, room):
                room, fed = room - minimum, fed + 1
        return fed >= FED_SHARE * len(cars)


def _fits(minimum: Reals, room: Reals) -> bool:
    return bool(((minimum <= room) | (minimum <= 0)).all())
