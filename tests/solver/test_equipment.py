"""Transformers, laterals, shunts and load models, against results worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest

from solver.elements import Load, Transformer
from solver.flow import COLLAPSED_PU, solve
from solver.grid import Bus, Grid, Limits
from solver.response import Response

CABLE_S = tuple(map(tuple, 1e-3j * (4 * np.eye(3) - 1)))
FEEDER = [
    Bus("mv", None, 0.5, 2.0),
    Bus(
        "lv",
        "mv",
        0.004,
        0.016,
        0.004,
        0.016,
        transformer=Transformer(400, 1.02, 330, (1, 1, 1), 2.5, tap_on_primary=True),
        shunt_s=tuple(map(tuple, (0.004 - 0.01j) * np.eye(3))),
    ),
    Bus("street", "lv", 0.05, 0.02, shunt_s=CABLE_S, capacitor_kvar=(3, 3, 5)),
    Bus("booster", "street", 0.01, 0.02, transformer=Transformer(tap=(4, -2, 7))),
    Bus("lateral", "booster", 0.1, 0.02, phases=(0, 2), shunt_s=CABLE_S),
    Bus("hut", "lateral", 0.1, 0.02, phases=(2,)),
    Bus("spare", "street", 0.1, 0.02, open=True, load_kw=(5, 5, 5), capacitor_kvar=(1, 1, 1)),
    Bus("beyond", "spare", 0.1, 0.02, loads=(Load(9, delta=True),), transformer=Transformer()),
]


@pytest.fixture
def grid():
    return Grid(FEEDER, 10_000, Limits(), source_pu=1.01)


def random_kva(grid, cases):
    return np.random.default_rng(0).uniform(-2, 6, (cases, len(grid.buses), 6)).view(complex)


def test_absent_phases_carry_nothing_and_pass_every_check(grid):
    has = {bus.id: grid.present[i].tolist() for i, bus in enumerate(grid.buses)}
    assert has["lateral"] == [True, False, True]
    assert has["hut"] == [False, False, True]
    assert has["spare"] == has["beyond"] == [False] * 3
    kva = random_kva(grid, 1)
    flow, absent = solve(grid, kva), ~grid.present
    assert not flow.v_v[0, absent].any()
    assert not flow.current_a[0, absent].any()
    assert (flow.v_pu[0, absent] == 1).all()
    assert (flow.unbalance_pct[0] > 0).tolist() == grid.present.all(axis=1).tolist()
    assert flow.source_kw - flow.loss_kw == pytest.approx(kva[0, grid.present].real.sum())
    assert not grid.nominal_kva.any()


def test_response_is_exact_with_every_kind_of_branch(grid):
    kva = random_kva(grid, 1)
    flow, present = solve(grid, kva, tolerance_pu=1e-12), grid.present
    drawn_a = np.conj(1e3 * kva[0] / np.where(present, flow.v_v[0], 1))
    response = Response(grid, range(len(grid.buses)))
    v_v = response.v_open_v - np.tensordot(response.z_ohm, drawn_a)
    assert v_v[present] == pytest.approx(flow.v_v[0, present])
    assert abs(v_v[~present]) == pytest.approx(400 / 3**0.5)
    assert response.open_current_a + np.tensordot(response.gain, drawn_a) == pytest.approx(flow.current_a[0])
    below_street = {grid.buses[k].id for k in np.flatnonzero(response.below[grid.index["street"]])}
    assert below_street == {bus.id for bus in FEEDER[2:]}


def test_a_branch_current_is_what_its_bus_takes_and_not_its_own_charging():
    grid = Grid([Bus("a"), Bus("b", "a", 0.1, 0.1, shunt_s=CABLE_S)], 400, Limits())
    current_a = solve(grid).current_a[0]
    assert current_a[1] == pytest.approx(0, abs=1e-9)
    assert abs(current_a[0]) == pytest.approx(4e-3 * 400 / 3**0.5, rel=1e-3)


@pytest.mark.parametrize(("lag_deg", "primary"), [(30, [1, 0, 1]), (330, [1, 1, 0]), (150, [1, 1, 0])])
def test_one_phase_behind_a_delta_loads_two_primary_phases(lag_deg, primary):
    transformer = Transformer(400, delta_lag_deg=lag_deg)
    grid = Grid([Bus("mv"), Bus("lv", "mv", transformer=transformer, load_kw=(20, 0, 0))], 10_000, Limits())
    flow = solve(grid)
    assert abs(flow.current_a[0, 0]) == pytest.approx(2 * np.array(primary), abs=1e-9)
    assert flow.v_v[0, 1, 0] == pytest.approx(400 / 3**0.5 * np.exp(-1j * np.radians(lag_deg)))


def test_each_case_can_have_its_own_taps(grid):
    names = [grid.buses[bus].id for bus in grid.tapped]
    taps = np.random.default_rng(1).integers(-3, 4, (40, len(names), 3)).astype(float)
    kva = random_kva(grid, 40)
    batch = solve(grid, kva, taps=taps)
    assert np.ptp(batch.v_pu[:, grid.index["lv"]]) > 0.1
    for case in (0, 17, 39):
        one = solve(grid.with_taps(dict(zip(names, map(tuple, taps[case]), strict=True))), kva[case][None])
        assert batch.v_pu[case] == pytest.approx(one.v_pu[0], abs=1e-5)
    ganged = solve(grid, kva, taps=taps[:1, :, :1])
    assert ganged.v_v[5] == pytest.approx(solve(grid, kva[5:6], taps=taps[:1, :, [0, 0, 0]]).v_v[0], abs=1e-4)
    with pytest.raises(ValueError, match="taps has shape"):
        solve(grid, kva, taps=taps[:, :1])
    with pytest.raises(ValueError, match="no transformer"):
        grid.with_taps({"street": (1, 1, 1)})


@pytest.mark.parametrize("delta", [False, True])
@pytest.mark.parametrize(
    ("load", "kw"),
    [
        (Load(10), 10),
        (Load(10, model="current"), 11),
        (Load(10, model="impedance"), 12.1),
        (Load(10, band_pu=(0.9, 1.05)), 10 * (1.1 / 1.05) ** 2),
        (Load(-10, band_pu=(1.2, 1.3)), -10 * (1.1 / 1.2) ** 2),
    ],
)
def test_loads_answer_to_voltage(load, kw, delta):
    flow = solve(Grid([Bus("main", loads=(replace(load, delta=delta),))], 400, Limits(), source_pu=1.1))
    assert flow.source_kw[0] == pytest.approx(kw)
    assert flow.loss_kw[0] == pytest.approx(0, abs=1e-9)


def test_nominal_power_draws_the_same_currents_as_the_loads():
    loads = (Load(8 + 3j, (2, 0), delta=True), Load(5 + 1j, (1,), model="impedance", rated_v=240), Load(-6))
    grid = Grid([Bus("main", load_kw=(1, 0, 0), loads=loads)], 400, Limits())
    wye = solve(Grid([Bus("main")], 400, Limits()), grid.nominal_kva[None])
    assert solve(grid).current_a == pytest.approx(wye.current_a)


def test_load_range_pairs_peak_load_with_no_sun():
    bus = Bus("main", load_kw=(2, 2, -1), profile="home", loads=(Load(-9, profile="sun"), Load(3 + 3j)))
    grid = Grid([bus], 400, Limits(), factor_range={"home": (0.5, 2), "sun": (0, 0.8)})
    most_kva, least_kva = grid.load_range_kva()
    assert most_kva[0] == pytest.approx([5 + 1j, 5 + 1j, 1 + 1j])
    assert least_kva[0] == pytest.approx([-0.4 + 1j, -0.4 + 1j, -3.4 + 1j])
    assert grid.with_factors({"home": 2, "sun": 0}).nominal_kva[0] == pytest.approx([5 + 1j, 5 + 1j, -1 + 1j])


def test_a_collapse_behind_a_transformer_is_finite(grid):
    kva = random_kva(grid, 2)
    kva[1, grid.index["hut"], 2] = 1e4
    flow = solve(grid, kva)
    assert flow.converged.tolist() == [True, False]
    assert flow.v_pu[1, grid.present] == pytest.approx(COLLAPSED_PU)
    assert all(np.isfinite(x).all() for x in (flow.v_v, flow.current_a, flow.loss_kw, flow.unbalance_pct))
