import csv
from dataclasses import replace

import numpy as np
import opendssdirect as dss
import pytest

from solver.elements import Transformer
from solver.flow import solve
from solver.grid import Bus, Grid, Limits

UNBALANCED = [
    Bus("trafo", None, 0.01, 0.04, r0_ohm=0.01, x0_ohm=0.04, load_kw=(2, 0, 1)),
    Bus("a", "trafo", 0.06, 0.02, load_kw=(9, 2, 4), load_kvar=(3, 1, -1)),
    Bus("b", "a", 0.09, 0.02, r0_ohm=0.25, x0_ohm=0.1, load_kw=(7, -5, 0), load_kvar=(0, 0, 2)),
    Bus("c", "a", 0.12, 0.03, load_kw=(0, 3, 11), load_kvar=(1, 0, 4)),
]


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_ieee33_matches_its_reference(shared):
    folder = shared / "data/feeders/ieee33"
    lines = {line["to_bus"]: line for line in rows(folder / "lines.csv") if line["in_service"] == "1"}
    buses = []
    for bus in rows(folder / "buses.csv"):
        line = lines.get(bus["bus"], {"from_bus": None, "r_ohm": 0, "x_ohm": 0})
        buses.append(
            Bus(
                bus["bus"],
                line["from_bus"],
                float(line["r_ohm"]),
                float(line["x_ohm"]),
                load_kw=(float(bus["p_kw"]) / 3,) * 3,
                load_kvar=(float(bus["q_kvar"]) / 3,) * 3,
            )
        )
    grid = Grid(buses, 12660, Limits())
    flow = solve(grid)
    for bus in rows(folder / "ref_voltages.csv"):
        assert flow.v_pu[0, grid.index[bus["bus"]]] == pytest.approx(float(bus["vm_pu"]), abs=1e-6)
    assert flow.loss_kw[0] == pytest.approx(202.677, abs=5e-4)
    assert flow.source_kw[0] == pytest.approx(3917.677, abs=5e-4)
    assert abs(flow.current_a[0, 0]) == pytest.approx(210.364352, abs=1e-4)


def test_unbalanced_feeder_matches_opendss():
    grid = Grid(UNBALANCED, 400, Limits(), source_pu=1.02)
    dss.Text.Command("clear")
    dss.Text.Command("new circuit.street basekv=0.4 pu=1.02 bus1=source r1=0 x1=1e-9 r0=0 x0=1e-9")
    for bus in grid.buses:
        dss.Text.Command(
            f"new line.{bus.id} bus1={bus.parent or 'source'} bus2={bus.id} length=1 c1=0 c0=0 "
            f"r1={bus.r_ohm} x1={bus.x_ohm} r0={bus.r0_ohm or 4 * bus.r_ohm} x0={bus.x0_ohm or 4 * bus.x_ohm}"
        )
        for phase in range(3):
            dss.Text.Command(
                f"new load.{bus.id}{phase} bus1={bus.id}.{phase + 1} phases=1 kv={0.4 / 3**0.5} model=1 "
                f"kw={bus.load_kw[phase]} kvar={bus.load_kvar[phase]} vminpu=0.5 vmaxpu=1.5"
            )
    dss.Text.Command("set tolerance=1e-10 maxiterations=100")
    dss.Solution.Solve()
    assert dss.Solution.Converged()

    flow = solve(grid)
    assert np.ptp(flow.v_pu[0, -1]) > 0.05
    for i, bus in enumerate(grid.buses):
        dss.Circuit.SetActiveBus(bus.id)
        v_v = np.array(dss.Bus.Voltages()).view(complex)
        assert abs(flow.v_v[0, i] - v_v).max() / grid.base_v[i] < 1e-5
        _, positive, negative = dss.Bus.SeqVoltages()
        assert flow.unbalance_pct[0, i] == pytest.approx(100 * negative / positive, abs=1e-3)
    assert flow.loss_kw[0] == pytest.approx(dss.Circuit.LineLosses()[0], abs=1e-4)


def test_without_impedances_currents_add_up():
    grid = Grid([Bus("main", load_kw=(2.3, 0, 0)), Bus("garage", "main")], 230 * 3**0.5, Limits())
    flow = solve(grid, np.array([[[0, 0, 0], [4.6, 0, -2.3]]]))
    assert flow.converged.all()
    assert flow.v_pu == pytest.approx(1)
    assert abs(flow.current_a[0]) == pytest.approx(np.array([[30, 0, 10], [20, 0, 10]]))
    assert flow.loss_kw == pytest.approx(0, abs=1e-9)


def test_a_batch_equals_its_cases_one_by_one():
    grid = Grid(UNBALANCED, 400, Limits())
    extra_kva = np.random.default_rng(0).uniform(-3, 3, (75, 4, 6)).view(complex)
    batch = solve(grid, extra_kva)
    for case, kva in enumerate(extra_kva):
        assert batch.v_v[case] == pytest.approx(solve(grid, kva[None]).v_v[0], abs=1e-5)


@pytest.mark.parametrize("kw", [60, 1e3, 1e9])
def test_a_collapse_is_finite_and_spares_its_neighbours(kw):
    grid = Grid(UNBALANCED, 400, Limits())
    extra_kva = np.zeros((3, 4, 3), complex)
    extra_kva[1, 3, 2] = kw
    flow = solve(grid, extra_kva)
    assert flow.converged.tolist() == [True, False, True]
    assert flow.v_pu[1].max() < 0.5
    assert all(np.isfinite(x).all() for x in (flow.v_v, flow.current_a, flow.loss_kw, flow.unbalance_pct))
    assert flow.v_pu[2] == pytest.approx(solve(grid).v_pu[0])


def test_a_wrong_shape_is_refused():
    with pytest.raises(ValueError, match="shape"):
        solve(Grid(UNBALANCED, 400, Limits()), np.zeros((4, 3), complex))


def assert_same(one, other):
    assert one.converged.tolist() == other.converged.tolist()
    for name in ("v_v", "v_pu", "current_a", "loss_kw", "source_kw", "unbalance_pct"):
        np.testing.assert_allclose(getattr(one, name), getattr(other, name), 1e-6, 1e-5, err_msg=name)


@pytest.mark.parametrize("balanced", [True, False])
def test_one_load_for_all_phases_equals_three_alike(balanced):
    alike = {"load_kw": (2, 2, 2), "load_kvar": (1, 1, 1)} if balanced else {}
    grid = Grid([replace(bus, **alike) for bus in UNBALANCED], 400, Limits(), source_pu=1.02)
    extra_kva = np.random.default_rng(0).uniform(-3, 3, (150, 4, 2)).view(complex)
    extra_kva[[5, 70], 3] = 1e3
    flow = solve(grid, extra_kva)
    assert np.flatnonzero(~flow.converged).tolist() == [5, 70]
    assert_same(flow, solve(grid, extra_kva.repeat(3, axis=2)))


@pytest.mark.parametrize("seed", range(3))
def test_a_large_batch_on_a_merged_feeder_gives_every_bus(seed):
    rng = np.random.default_rng(seed)
    buses = [Bus("0", None, 0.1, 0.5), Bus("1", "0", 0.003, 0.01, transformer=Transformer(400, 1.02, 30))]
    for i in range(2, 160):
        phases, shunt_s = (0, 1, 2) if i < 140 else (1,), np.diag([1e-3j] * 3) if i == 60 else None
        parent = str(max(1, i - int(rng.integers(1, 4))))
        shunt_s = None if shunt_s is None else tuple(map(tuple, shunt_s))
        buses.append(Bus(str(i), parent, 0.002, 0.001, phases=phases, shunt_s=shunt_s, open=i == 120))
    grid = Grid(buses, 11_000, Limits())
    extra_kva = np.zeros((64, 160, 3), complex)
    extra_kva[:, rng.choice(160, 15, replace=False)] = rng.uniform(-1, 3, (64, 15, 6)).view(complex)
    extra_kva[3, 30] = 1e5
    batch = solve(grid, extra_kva)
    assert not batch.converged[3]
    assert batch.v_pu[3][grid.present].max() < 0.5
    for case in (0, 63):
        one = solve(grid, extra_kva[[case]])
        for name in ("v_pu", "v_v", "current_a", "loss_kw", "source_kw", "unbalance_pct"):
            np.testing.assert_allclose(getattr(batch, name)[case], getattr(one, name)[0], 1e-6, 1e-5)
