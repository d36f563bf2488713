"""Slopes keep each distinct row once, and must read like the whole table."""

import numpy as np
import pytest

from controller.core.grid.slopes import ABSORBED, ACTIVE, SUPPLIED, Slopes
from tests.controller.core.replay import Replay
from tests.end_to_end.sites import charger, layout


@pytest.fixture
def site():
    wirings = (["L1"], ["L2"], ["L1"], ["L1", "L2", "L3"], ["L2", "L3", "L1"], ["L1", "L2", "L3"])
    return Replay(layout([charger(f"cp{i}", phases=phases) for i, phases in enumerate(wirings)])).core


def test_they_read_like_the_whole_table(site):
    constraints = site.estimator.headroom.constraints
    kinds = (ACTIVE, ABSORBED, SUPPLIED)
    variables = [(c, phases, kind) for c in site.site.chargers for phases in (None, 1) for kind in kinds]
    table = np.array([constraints.per_a(c, phases)[kind] for c, phases, kind in variables])
    slopes, most_a = Slopes(constraints, variables), np.arange(len(variables), dtype=float)
    some = np.arange(table.shape[1])[::-2]
    assert len(np.unique(table, axis=0)) > 4
    assert np.array_equal(slopes.on(some), table[:, some])
    for sign in (1, -1):
        assert slopes.reach(most_a, sign) == pytest.approx(most_a @ np.maximum(sign * table, 0))


def test_no_connector_adds_nothing(site):
    constraints = site.estimator.headroom.constraints
    slopes = Slopes(constraints, [])
    assert slopes.reach(np.zeros(0)).tolist() == [0] * len(constraints.limit)
    assert slopes.on(np.array([0, 1])).shape == (0, 2)
