"""A meter's learned delay must take in the true one, whatever other load and the cars do meanwhile."""

import pytest

from controller.files.prices import Prices
from sim_chargers.replay.direct import Direct
from sim_chargers.scoreboard.families import draw, without_needs
from sim_chargers.world.world import World


@pytest.mark.parametrize(
    ("family", "seed", "hours"),
    [
        pytest.param("garage", 100, 6, id="cars are cut by just what an oven takes"),
        pytest.param("home", 0, 4, id="a car leaves room unused"),
        pytest.param("active street", 105, 1.7, id="reactive current moves currents and voltages"),
    ],
)
def test_it_is_not_misled_when(family, seed, hours):
    case = without_needs(draw(family, seed))
    direct = Direct(World(case.scenario), case.declared, Prices.flat(0.2), None)
    for time_s in range(10, int(hours * 3600), 10):
        direct.run(case.scenario.start_s + time_s)
        for name, meter in direct.core.estimator.metering.meters.items():
            assert meter.delay.least_s <= case.scenario.meters[name].delay_s <= meter.delay.most_s, time_s
