import subprocess
import sys

import numpy as np
import pytest

from solver.flow import solve
from solver.grid import Bus, Grid, Limits
from solver.response import Response


def test_response_reproduces_the_flow():
    buses = [
        Bus("trafo", None, 0.01, 0.03),
        Bus("fork", "trafo", 0.05, 0.02),
        Bus("left", "fork", 0.1, 0.02, r0_ohm=0.2, x0_ohm=0.1),
        Bus("right", "fork", 0.08, 0.01),
        Bus("end", "right", 0.07, 0.01),
    ]
    grid = Grid(buses, 400, Limits(), source_pu=1.03)
    seen = [4, 0, 2, 3]
    kva = np.zeros((1, 5, 3), complex)
    kva[0, seen] = np.random.default_rng(1).uniform(-4, 8, (4, 6)).view(complex)
    flow = solve(grid, kva)
    drawn_a = np.conj(1e3 * kva[0, seen] / flow.v_v[0, seen])

    response = Response(grid, seen)
    assert response.v_open_v - np.tensordot(response.z_ohm, drawn_a) == pytest.approx(flow.v_v[0, seen])
    assert np.tensordot(response.gain, drawn_a) == pytest.approx(flow.current_a[0, seen])


def test_what_real_time_code_imports_needs_no_compiler_or_solver():
    code = (
        "import sys, solver.grid, solver.problem, solver.response, solver.horizon;"
        "print({'numba', 'scipy', 'highspy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
