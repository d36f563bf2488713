"""Plans on feeders where voltage binds, replayed slot by slot in OpenDSS."""

from dataclasses import replace

import numpy as np
import opendssdirect
import pytest

from controller.feeders.importing import import_feeder
from controller.site.loader import load_site
from solver.grid import Limits
from solver.planning import plan
from solver.problem import Problem
from tests.solver.cases import HOUR, car, street

CONSTANT_POWER = "model=1 vminpu=0.5 vmaxpu=1.5"


def replayed(commands, problem, result):
    """Yields OpenDSS, solved with the cars of each slot in turn."""
    dss, grid = opendssdirect.NewContext(), problem.grid
    dss.Text.Commands(commands)
    for d in problem.demands:
        nodes = ".".join(str(phase + 1) for phase in d.phases)
        kv = grid.base_v[grid.index[d.bus]] / 1000 * (3**0.5 if len(d.phases) > 1 else 1)
        wiring = "phases=1 conn=delta" if d.line_to_line else f"phases={len(d.phases)}"
        dss.Text.Command(f"new load.{d.id} bus1={d.bus}.{nodes} {wiring} kv={kv} {CONSTANT_POWER}")
    for p_kw, q_kvar in zip(result.p_kw.T, result.q_kvar.T, strict=True):
        dss.Text.Commands(
            [f"edit load.{id} kw={p} kvar={q}" for id, p, q in zip(result.ids, p_kw, q_kvar, strict=True)]
        )
        dss.Text.Commands(["set tolerance=1e-9 maxiterations=100", "solve"])
        assert dss.Solution.Converged()
        yield dss


def written(grid):
    commands = [f"new circuit.street basekv={grid.voltage_v / 1000} bus1=source r1=0 x1=1e-9 r0=0 x0=1e-9"]
    for bus in grid.buses:
        ohms = f"r1={bus.r_ohm} x1={bus.x_ohm} r0={4 * bus.r_ohm} x0={4 * bus.x_ohm} c1=0 c0=0"
        commands.append(f"new line.{bus.id} bus1={bus.parent or 'source'} bus2={bus.id} length=1 {ohms}")
        for phase, (kw, kvar) in enumerate(zip(bus.load_kw, bus.load_kvar, strict=True), 1):
            load = f"phases=1 kv=0.23 kw={kw} kvar={kvar} {CONSTANT_POWER}"
            commands.append(f"new load.{bus.id}_{phase} bus1={bus.id}.{phase} {load}")
    return commands


@pytest.mark.parametrize(("seed", "mode"), [(1, "online"), (2, "cost"), (5, "online"), (7, "cost")])
def test_a_weak_street_with_discharge_and_reactive_power(seed, mode):
    problem = replace(street(seed, mode), extra_kva=None, v_offset_pu=None)
    result, limits = plan(problem, effort=0.2), problem.grid.limits
    assert result.q_kvar.any()
    v_pu = []
    for dss in replayed(written(problem.grid), problem, result):
        v_pu += [v / 230 for v in dss.Circuit.AllBusVMag()]
        dss.Circuit.SetActiveElement("line.main")
        assert max(dss.CktElement.CurrentsMagAng()[:6:2]) <= 100
        assert abs(sum(dss.CktElement.Powers()[6::2])) <= 60
        for bus in problem.grid.buses:
            dss.Circuit.SetActiveBus(bus.id)
            _, positive, negative = dss.Bus.SeqVoltages()
            assert 100 * negative / positive <= (limits.unbalance_pct or 100)
    assert limits.v_min_pu <= min(v_pu) < limits.v_min_pu + problem.margin_pu + 0.001
    assert max(v_pu) <= limits.v_max_pu


def test_european_lv_with_a_car_at_every_house(shared, tmp_path):
    master = shared / "data/feeders/european_lv/Master.dss"
    import_feeder(master, tmp_path / "site.yaml")
    grid = load_site(tmp_path / "site.yaml").network
    grid = type(grid)(grid.buses, grid.voltage_v, Limits(v_min_pu=0.94), grid.source_pu)
    houses = zip(*np.nonzero(grid.nominal_kva), strict=True)
    cars = [
        car(f"car{i}", 10, 4, bus=grid.buses[bus].id, phases=(int(phase),), mode="cost")
        for i, (bus, phase) in enumerate(houses)
    ]
    problem = Problem(grid, HOUR * np.arange(5), tuple(cars), np.array([0.4, 0.1, 0.2, 0.3]))
    result = plan(problem, effort=0.2)
    assert (len(cars), result.shortfall_kwh.sum()) == (55, 0)
    assert "voltage floor of 0.94 pu" in result.binding
    lowest_pu = [
        min(dss.Circuit.AllBusMagPu()) for dss in replayed([f'redirect "{master}"'], problem, result)
    ]
    assert 0.94 - 1e-5 <= min(lowest_pu) < 0.941
