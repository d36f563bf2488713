"""The core against the simulated site, with no sockets."""

import dataclasses

from controller.core.state.session import Need
from controller.files.prices import Prices
from ocpp_gateway.commands import SetLimit
from sim_chargers.replay.direct import Direct
from sim_chargers.replay.simulation import planning
from sim_chargers.world.world import Scenario, World
from tests.end_to_end.sites import T0, site_of, stay


def told(name, departure_s, energy_kwh, arrival_s=10, battery=(None, None), **car):
    """A stay whose driver states its need."""
    capacity_kwh, soc = battery
    made = stay(name, arrival_s, departure_s, energy_kwh, capacity_kwh=capacity_kwh, soc=soc, **car)
    return dataclasses.replace(made, told=Need(T0 + departure_s, energy_kwh, capacity_kwh, soc))


class Replay(Direct):
    """With no `stays`, each charger gets a hungry car. `truth` is the site, where the file is wrong."""

    def __init__(self, values, stays=None, meter_period_s=1.0, truth=None, planned=False):
        site = site_of(values)
        stays = [stay(config.id) for config in site.chargers] if stays is None else stays
        world = World(Scenario(site_of(truth) if truth else site, T0, stays, (), meter_period_s))
        super().__init__(world, site, Prices.flat(0.2), planning("ga") if planned else None)
        self.sent = []  # each limit: when, to whom, and its periods
        self.on_command = self._note

    def _note(self, command):
        if isinstance(command, SetLimit):
            self.sent.append((self.world.now_s - T0, command.charger, command.periods))

    def wait(self, seconds):
        self.run(self.world.now_s + seconds)
        return self

    def draw_a(self, name):
        return self.world.chargers[name].draw_a[0]

    def session(self, name):
        return self.core.session_at(name, 1)
