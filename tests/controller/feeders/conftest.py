from dataclasses import replace

import numpy as np
import pytest

from controller.feeders.importing import import_feeder
from controller.site.loader import load_site
from solver.flow import solve
from solver.response import Response


@pytest.fixture
def imported(tmp_path):
    """Imports a file, and gives its site and the notes as one text."""

    def run(source):
        notes = import_feeder(source, tmp_path / "site.yaml")
        return load_site(tmp_path / "site.yaml"), "\n".join(notes)

    return run


@pytest.fixture
def check_response():
    """Fed the currents that the flow's loads draw, the linear response must give the flow back."""

    def check(grid):
        seen = np.flatnonzero(grid.nominal_kva.any(axis=1) | (np.arange(len(grid.buses)) < 2))
        no_load = {"loads": (), "load_kw": (0, 0, 0), "load_kvar": (0, 0, 0)}
        flow = solve(grid.with_buses([replace(bus, **no_load) for bus in grid.buses]), grid.nominal_kva[None])
        present, v_v = grid.present[seen], flow.v_v[0, seen]
        drawn_a = np.conj(1e3 * grid.nominal_kva[seen] / np.where(present, v_v, 1))
        response = Response(grid, seen)
        linear_v = response.v_open_v - np.tensordot(response.z_ohm, drawn_a)
        assert linear_v[present] == pytest.approx(v_v[present], rel=1e-7)
        linear_a = response.open_current_a + np.tensordot(response.gain, drawn_a)
        assert linear_a == pytest.approx(flow.current_a[0, seen], rel=1e-6, abs=1e-6)

    return check
