import subprocess
import sys

import numpy as np
import pytest

from controller.errors import InputError
from controller.site.loader import parse_site
from solver.grid import branch_ohm
from solver.response import Response


def site(*buses, rest=""):
    lines = "".join(f"    - {{{bus}}}\n" for bus in buses)
    return parse_site(f"version: 1\ngrid:\n  buses:\n    - {{id: main}}\n{lines}{rest}")


def test_totals_are_shared_by_the_phases_that_a_bus_has():
    grid = site(
        "id: a, parent: main, phases: [L3, L1]",
        "id: b, parent: a, load_kw: 4, generators: [{kw: 1, kvar: 2, phases: [L3]}], max_export_kw: 0",
    ).network
    assert grid.nominal_kva[2] == pytest.approx([2, 0, 1 - 2j])
    assert grid.buses[2].max_export_kw == 0


def test_matrix_rows_follow_the_order_of_phases():
    grid = site(
        "id: a, parent: main, phases: [L3, L1], r_matrix_ohm: [[3], [0.5, 1]], x_matrix_ohm: [[0, 2], [2, 0]]"
    ).network
    assert branch_ohm(grid)[1] == pytest.approx(np.array([[1, 0, 0.5 + 2j], [0, 0, 0], [0.5 + 2j, 0, 3]]))


def test_one_phase_with_a_plain_impedance_counts_the_neutral():
    assert branch_ohm(site("id: a, parent: main, phases: [L2], r_ohm: 0.1").network)[
        1, 1, 1
    ] == pytest.approx(0.2)


def test_a_transformer_from_its_nameplate():
    keys = "voltage_v: 200, rated_v: [400, 210], kva: 100, x_pct: 4, "
    keys += "tap: 2, tap_step_pct: 2.5, tap_side: primary"
    grid = site(f"id: a, parent: main, transformer: {{{keys}}}", "id: b, parent: a").network
    response = Response(grid, [2])
    assert grid.base_v[2] == pytest.approx(200 / 3**0.5)
    assert abs(response.v_open_v) == pytest.approx(200 / 3**0.5)
    assert response.z_ohm[0, :, 0] == pytest.approx(0.04j * 210**2 / 100e3 * np.eye(3))


ONE_PHASE = "id: a, parent: main, phases: [L1]"


@pytest.mark.parametrize(
    ("buses", "rest", "message"),
    [
        (
            [ONE_PHASE],
            "chargers:\n  - {id: c, bus: a, max_a: 16}",
            r"line 7: chargers\[0\].phases: .*no L2 and L3",
        ),
        ([ONE_PHASE], "meters:\n  - {id: m, bus: a, topic: t, phases: [L2]}", "line 7: .*no L2, only L1"),
        (
            ["id: a, parent: main, open: true", "id: b, parent: a"],
            "chargers:\n  - {id: c, bus: b, max_a: 16}",
            "line 8: .*cut off by the open switch at 'a'",
        ),
        ([ONE_PHASE, "id: b, parent: a, phases: [L2]"], "", "line 6: .*bus 'a' has no L2"),
        ([f"{ONE_PHASE}, load_kw: [1, 1, 0]"], "", "load_kw: bus 'a' has no L2"),
        ([f"{ONE_PHASE}, loads: [{{kw: 1, phases: [L3]}}]"], "", r"loads\[0\].phases: bus 'a' has no L3"),
        ([f"{ONE_PHASE}, loads: [{{kw: 1, connection: delta}}]"], "", "delta needs two or three"),
        ([f"{ONE_PHASE}, transformer: {{connection: delta-wye}}"], "", "needs all three phases"),
        ([f"{ONE_PHASE}, r_matrix_ohm: [[1], [0, 1]]"], "", "one row for each"),
        (["id: a, parent: main, r_matrix_ohm: [[1, 2], [3, 1]]"], "", "symmetric"),
        (["id: a, parent: main, r_matrix_ohm: [[1, 2], [1]]"], "", "lower triangle"),
        (["id: a, parent: main, r_ohm: 1, x_matrix_ohm: [[1]]"], "", "r_ohm or x_matrix_ohm, not both"),
        (["id: a, parent: main, r_ohm: 1, transformer: {}"], "", "a bus of its own"),
        (["id: a, parent: main, transformer: {x_pct: 4}"], "", "needs kva"),
        (["id: a, parent: main, transformer: {tap: 17}"], "", "outside tap_range"),
        (["id: a, parent: main, transformer: {rated_v: [400, 200]}"], "", "200 V on a 400 V bus"),
        (["id: a, parent: main, transformer: {connection: delta-delta}"], "", "'wye-wye' or 'delta-wye'"),
        (["id: a, parent: main, transformer: {kwa: 1}"], "", "did you mean kva"),
        (["id: a, parent: main, load_kw: 1, profile: home"], "", "line 5: .*no profile 'home'"),
        (["id: a, parent: main, generators: [{kw: -1}]"], "", "greater than or equal to 0"),
        ([], "  profiles:\n    - {id: home, file: none.csv}", "line 6: .*none.csv: there is no such file"),
        ([], "  profiles:\n    - {id: home}", "either daily"),
    ],
)
def test_mistakes_are_refused_with_their_line(buses, rest, message):
    with pytest.raises(InputError, match=message):
        site(*buses, rest=rest)


@pytest.mark.parametrize("keys", ["open: true", "transformer: {}"])
def test_the_root_has_no_switch_or_transformer(keys):
    with pytest.raises(InputError, match=r"line 2: grid.buses\[0\]"):
        parse_site(f"version: 1\ngrid: {{buses: [{{id: main, {keys}}}]}}")


def test_reading_a_site_needs_no_heavy_library():
    code = (
        "import sys, controller.site.loader, controller.feeders.importing;"
        "print({'numba', 'scipy', 'pandas', 'opendssdirect'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
