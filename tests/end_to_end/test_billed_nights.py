"""A few nights of the billing bench, and that its checks can fail."""

import pytest

from benchmarks import billed_nights
from ocpp_gateway.backend.backlog import Backlog


@pytest.mark.parametrize("seed", [0, 206])
def test_a_night_is_billed_as_it_was_charged(seed):
    outcome = billed_nights.run(seed)
    assert outcome.problems == []
    assert outcome.delivered_kwh > 0.8 * outcome.requested_kwh
    assert outcome.counts["controller_killed"]


def test_a_journal_that_forgets_stops_is_found_out(monkeypatch):
    add = Backlog.add
    monkeypatch.setattr(Backlog, "add", lambda self, e, **keys: e.kind == "stop" or add(self, e, **keys))
    problems = " ".join(billed_nights.run(0).problems)
    assert "and is billed" in problems
    assert "messages are missing" in problems
