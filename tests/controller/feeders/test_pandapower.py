import copy

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pytest

from controller.errors import InputError
from solver.flow import solve

TARGET_PU = 1e-4


@pytest.fixture(scope="module")
def original():
    net = pp.create_empty_network()
    for index, kv in ((7, 20), (3, 20), (10, 0.4), (11, 0.4), (12, 0.4), (40, 0.4)):
        pp.create_bus(net, kv, index=index)
    pp.create_ext_grid(net, 7, vm_pu=1.02)
    pp.create_line(net, 3, 7, 8, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_transformer(net, 3, 10, "0.4 MVA 20/0.4 kV", tap_pos=-2)
    pp.create_line(net, 10, 11, 0.2, "NAYY 4x150 SE", parallel=2)
    pp.create_line(net, 11, 12, 0.1, "NAYY 4x50 SE")
    pp.create_switch(net, 11, 40, "b", z_ohm=0.02)
    pp.create_load(net, 11, 0.15, 0.05, scaling=0.8)
    pp.create_load(net, 12, 0.04, 0.02, const_z_p_percent=30, const_i_p_percent=20, const_z_q_percent=100)
    pp.create_sgen(net, 40, 0.03, -0.01)
    pp.create_shunt(net, 10, -0.02, 0.001, vn_kv=0.42)
    return net


@pytest.fixture
def net(original):
    return copy.deepcopy(original)


@pytest.fixture
def run(imported, tmp_path):
    def save_and_import(net):
        pp.to_json(net, str(tmp_path / "net.json"))
        return imported(tmp_path / "net.json")

    return save_and_import


def assert_matches(grid, net):
    pp.runpp(net, numba=False)
    flow = solve(grid)
    assert set(grid.index) == set(map(str, net.bus.index))
    for bus, v_pu in net.res_bus.vm_pu.items():
        i = grid.index[str(bus)]
        assert grid.present[i].any() != np.isnan(v_pu)
        assert flow.v_pu[0, i] == pytest.approx(np.nan_to_num(v_pu, nan=1), abs=TARGET_PU)
    assert flow.source_kw[0] == pytest.approx(1000 * net.res_ext_grid.p_mw.sum(), rel=1e-4)


@pytest.mark.parametrize(
    "name", ["create_cigre_network_lv", "create_cigre_network_mv", "simple_mv_open_ring_net"]
)
def test_published_networks_match_pandapower(run, check_response, name):
    net = getattr(networks, name)()
    grid = run(net)[0].network
    assert_matches(grid, net)
    check_response(grid)


@pytest.mark.parametrize(
    ("table", "index", "changes"),
    [
        ("trafo", 0, {}),
        ("trafo", 0, {"tap_side": "lv", "vn_lv_kv": 0.42, "parallel": 2, "i0_percent": 2.0}),
        ("trafo", 0, {"tap_changer_type": None, "shift_degree": 0.0, "vector_group": "YNyn0"}),
        ("ext_grid", 0, {"bus": 10}),
        ("switch", 0, {"closed": False}),
        ("bus", 12, {"in_service": False}),
    ],
)
def test_each_element_matches_pandapower(net, run, table, index, changes):
    for key, value in changes.items():
        net[table].loc[index, key] = value
    assert_matches(run(net)[0].network, net)


def test_ratings_taps_and_single_phases_are_kept(net, run):
    pp.create_asymmetric_load(net, 40, p_b_mw=0.004)
    site, notes = run(net)
    buses = {bus.id: bus for bus in site.network.buses}
    assert (buses["10"].max_a, buses["11"].max_a) == pytest.approx((1000 / 3**0.5, 540))
    assert (buses["10"].transformer.tap, buses["10"].transformer.tap_range) == ((-2, -2, -2), (-2, 2))
    assert site.network.nominal_kva[site.network.index["40"]].real == pytest.approx([-10, -6, -10])
    assert "not compared" in notes


@pytest.mark.parametrize(
    ("add", "message"),
    [
        (
            lambda net: pp.create_line(net, 12, 40, 0.1, "NAYY 4x50 SE"),
            r"closes a loop \(buses (11|12|40)(, (11|12|40)){2}\)",
        ),
        (lambda net: pp.create_gen(net, 12, 0.01, name="diesel"), r"gen 0 \(diesel\): .*make it an sgen"),
        (lambda net: pp.create_ward(net, 12, 0.01, 0, 0, 0), "ward 0: this kind of element"),
        (lambda net: pp.create_ext_grid(net, 12), "ext_grid 1: a second source"),
    ],
)
def test_what_cannot_be_described_is_refused_by_name(net, run, add, message):
    add(net)
    with pytest.raises(InputError, match=message):
        run(net)


@pytest.mark.parametrize("text", ["{", '{"a": 1}', "[]", ""])
def test_other_json_is_refused(imported, tmp_path, text):
    (tmp_path / "net.json").write_text(text)
    with pytest.raises(InputError, match="not a network saved by pandapower"):
        imported(tmp_path / "net.json")
