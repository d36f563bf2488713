"""A few of the fault bench's nights."""

import pytest

from controller.core.estimate.metering import Metering
from sim_chargers.faults.nights import CHARGER_FAULTS, METER_FAULTS, SITE_FAULTS, night
from sim_chargers.faults.trial import run_night
from sim_chargers.replay.simulation import planning

SEEDS = (0, 1, 2, 3, 4, 5, 186)


def test_these_nights_have_every_kind_of_fault():
    nights = [night(seed) for seed in SEEDS]
    assert {fault.kind for each in nights for fault in each.faults} == {
        *CHARGER_FAULTS,
        *METER_FAULTS,
        *SITE_FAULTS,
    }
    assert any(each.disobedient for each in nights)


@pytest.mark.parametrize("seed", SEEDS)
def test_no_overload_outlasts_its_bound_and_each_session_counts_once(seed):
    outcome = run_night(night(seed), planning("ga"))
    assert (outcome.too_long, outcome.wrong_sessions) == ([], 0)
    assert outcome.fuse_heat < 1
    assert outcome.delivered_kwh > 0.5 * outcome.requested_kwh


def test_a_guard_that_sees_no_other_load_is_caught(monkeypatch):
    honest = Metering.estimate
    monkeypatch.setattr(Metering, "estimate", lambda self, now_s: 0 * honest(self, now_s))
    assert any(run_night(night(seed), None).too_long for seed in SEEDS)
