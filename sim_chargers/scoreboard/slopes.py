"""What one more ampere at a charger does to each limit, by differences of the true power flow."""

import numpy as np

from controller.site.chargers import ChargerConfig
from controller.site.schema import Site
from sim_chargers.world.feeder import Phasors, Reals, TrueFeeder
from sim_chargers.world.ratings import Ratings

_BIAS_A = 2.0  # on every phase of every bus, so that no current changes its sign between two cases


def one_ampere(site: Site, config: ChargerConfig, phase_count: int) -> Phasors:
    """[bus, phase], as `TrueFeeder.solve` takes it."""
    current_a = np.zeros((len(site.network.buses), 3), dtype=np.complex128)
    for circuit in config.circuits[:phase_count]:
        for phase, angle in circuit:
            current_a[site.network.index[config.bus], phase] += angle.conjugate()
    return current_a


def slopes(site: Site, ratings: Ratings, currents_a: Phasors) -> Reals:
    """[case, limit]: what each of `currents_a` [case, bus, phase] adds to the excess."""
    cases_a = _BIAS_A + np.concatenate([0 * currents_a[:1], 0.01 * currents_a])
    excess = ratings.excess(TrueFeeder(site.network).solve(0 * cases_a, cases_a))
    found = (excess[1:] - excess[0]) / 0.01
    return np.where(np.abs(found) < 1e-7, 0.0, found)
