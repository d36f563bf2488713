import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from solver.horizon import rolling_edges


@given(st.floats(1.5e9, 2e9), st.floats(-600, 102 * 3600), st.sampled_from([60, 300, 420, 900, 3600]))
def test_edges_rise_from_now_to_the_end(now_s, span_s, slot_s):
    edges = rolling_edges(now_s, now_s + span_s, slot_s)
    assert edges[0] == now_s
    assert edges[1] % slot_s == 0
    assert edges[1] - now_s <= slot_s
    assert edges[-1] >= now_s + span_s
    assert (np.diff(edges) > 0).all()


def test_a_long_stay_takes_few_slots_on_round_times():
    now_s = 1_579_000_123
    edges = rolling_edges(now_s, now_s + 100 * 3600, 300)
    inner = edges[1:-1]
    assert len(edges) <= 48
    assert (inner[inner > now_s + 3600] % 900 == 0).all()
    assert (inner[inner > now_s + 3 * 3600] % 3600 == 0).all()


@pytest.mark.parametrize(("until_s", "slot_s"), [(3600, 0), (float("inf"), 300)])
def test_an_endless_horizon_is_refused(until_s, slot_s):
    with pytest.raises(ValueError, match="horizon"):
        rolling_edges(0, until_s, slot_s)
