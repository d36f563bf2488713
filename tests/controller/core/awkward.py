"""A replay with a meter that reads 1 % high with noise, and a record of what each car drew."""

import itertools

from controller.files.prices import Prices
from controller.snapshot.snapshot import Snapshot
from sim_chargers.replay.direct import Direct
from sim_chargers.replay.simulation import planning
from sim_chargers.world.meters import MeterSpec
from sim_chargers.world.world import Reporting, Scenario, World
from tests.controller.core.replay import Replay
from tests.end_to_end.sites import T0, VOLTS, charger, layout, load, site_of, stay


def points(count, fuse_a, other_a=25, mode="online", **keys):
    chargers = [charger(f"cp{i + 1}", **keys) for i in range(count)]
    return layout(chargers, fuse_a, other_a, control={"mode": mode})


def line(chargers, r_ohm, x_ohm, v_min_pu, **far):
    buses = [{"id": "main"}, {"id": "far", "parent": "main", "r_ohm": r_ohm, "x_ohm": x_ohm, **far}]
    return layout(chargers, grid={"buses": buses, "limits": {"v_min_pu": v_min_pu}})


def even(*steps):
    """From each time on, this other load on every phase."""
    return [(time_s, load(current_a, current_a, current_a)) for time_s, current_a in steps]


def two_that_help():
    """Field case A3: 25 A of other load take the end of the line most of the way to its floor."""
    chargers = [charger(f"cp{i}", "2.1", bus="far", max_a=16, reactive_kvar=6) for i in (1, 2)]
    return line(chargers, 0.5, 0.3, 0.9, load_kw=3 * 25 * VOLTS * 0.9 / 1000)


def scenario(values, stays=None, loads=(), late_s=0, noise_a=0.05, every_s=10):
    site = site_of(values)
    names = [config.id for config in site.chargers]
    return Scenario(
        site,
        T0,
        [stay(name) for name in names] if stays is None else stays,
        [(T0 + time_s, each) for time_s, each in loads],
        meters={meter.id: MeterSpec(10, late_s, 1.01, noise_a) for meter in site.meters},
        chargers=dict.fromkeys(names, Reporting(every_s)),
    )


class Awkward(Replay):
    def __init__(self, values, *devices, truth=None, prices=None, **keys):
        """The arguments are those of `scenario`. `truth` is the site, where the file is wrong."""
        world = World(scenario(truth or values, *devices, **keys))
        Direct.__init__(self, world, site_of(values), prices or Prices.flat(0.2), planning("ga"))
        self.sent, self.on_command = [], self._note
        self.drawn = {name: [] for name in world.chargers}  # each change: when, and to what

    def wait(self, seconds):
        self.run(self.world.now_s + seconds, self._record)
        return self

    def _record(self, now_s):
        for name, changes in self.drawn.items():
            if not changes or changes[-1][1] != self.draw_a(name):
                changes.append((now_s - T0, self.draw_a(name)))

    def draws_a(self):
        return [self.draw_a(name) for name in self.drawn]

    def limits_a(self, name, after_s=0):
        """Each new limit that it was sent since then; renewals are left out."""
        limits = [(time_s, periods[0].limit_a) for time_s, to, periods in self.sent if to == name]
        return [
            new for (_, old), (time_s, new) in itertools.pairwise(limits) if new != old and time_s > after_s
        ]

    def pauses_s(self, name):
        """Each time for which it drew nothing, the first counted from the start."""
        changes = [*self.drawn[name], (self.world.now_s - T0, None)]
        return [end_s - from_s for (from_s, a), (end_s, _) in itertools.pairwise(changes) if a == 0]

    def overloads_s(self):
        return [episode.end_s - episode.start_s for episode in self.world.judge.episodes]

    def reason(self, name):
        return Snapshot(self.core, self.world.now_s).state((name, 1)).car.reason
