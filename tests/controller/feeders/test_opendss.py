import csv
import sys
from pathlib import Path

import numpy as np
import opendssdirect
import pytest

from controller.errors import InputError
from controller.feeders.importing import import_feeder
from solver.flow import solve

TARGET_PU = 1e-4

STREET = """
new circuit.street basekv=11 pu=1.02 bus1=Grid
new linecode.cable nphases=3 r1=0.3 x1=0.08 r0=1.1 x0=0.3 c1=300 c0=200 units=km
new line.mv bus1=grid bus2=station linecode=cable length=4 units=km normamps=120
new transformer.t buses=[station lv] conns=[delta wye] kvs=[11 0.42] kvas=[250 250] xhl=5
new line.a bus1=lv bus2=a linecode=cable length=0.2 units=km
new line.b bus1=a bus2=b linecode=cable length=0.1 units=km
new load.a bus1=a.1 phases=1 kv=0.23 kw=25 pf=0.9
new load.b bus1=b kv=0.4 kw=40 kvar=10
"""
BASES = "set voltagebases=[11 0.4]\ncalcvoltagebases\n"


@pytest.fixture
def script(tmp_path):
    def write(more="", bases=BASES):
        path = tmp_path / "street.dss"
        path.write_text(f"{STREET}{more}\n{bases}")
        return path

    return write


def run_opendss(path):
    """The complex voltage of each node, and the power from the source."""
    dss = opendssdirect.NewContext()
    dss.Text.Commands([f'redirect "{path}"', "set maxiterations=100", "solve"])
    dss.Text.Commands(["set controlmode=off tolerance=1e-9", "solve"])
    v_v = np.array(dss.Circuit.AllBusVolts()).view(complex)
    return dict(zip(dss.Circuit.AllNodeNames(), v_v, strict=True)), -dss.Circuit.TotalPower()[0]


def assert_matches(grid, path):
    """In angle as well as in size, on every live node and no other."""
    flow, (nodes_v, source_kw) = solve(grid), run_opendss(path)
    turn = np.exp(1j * np.angle(flow.v_v[0, 0, 0] / nodes_v[f"{grid.buses[0].id}.1"]))
    expected_v = np.zeros_like(flow.v_v[0])
    for node, v in nodes_v.items():
        bus, number = node.split(".")
        expected_v[grid.index[bus], int(number) - 1] = v * turn
    assert (abs(flow.v_v[0] - expected_v).max(axis=1) / grid.base_v).max() < TARGET_PU
    root_kw = (flow.v_v[0, 0] @ flow.current_a[0, 0].conj()).real / 1000
    assert root_kw == pytest.approx(source_kw, rel=1e-3)


def assert_matches_table(grid, v_pu, path):
    with path.open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == grid.present.sum()
    ours = [v_pu[grid.index[row["bus"].lower()], "ABC".index(row["phase"])] for row in rows]
    assert ours == pytest.approx([float(row["vm_pu"]) for row in rows], abs=TARGET_PU)


@pytest.mark.parametrize(
    ("file", "table", "taps"),
    [
        ("ieee13/IEEE13Nodeckt.dss", "ref_voltages", {"rg60": (10, 8, 11)}),
        ("ieee34/ieee34Mod2.dss", "ref_voltages_mod2", {"814r": (12, 5, 5), "852r": (13, 11, 12)}),
        ("ieee34/ieee34Mod1.dss", "ref_voltages_mod1", {"814r": (12, 5, 5), "852r": (13, 11, 12)}),
    ],
)
def test_ieee_feeders_match_opendss(shared, imported, check_response, file, table, taps):
    source = shared / "data/feeders" / file
    site, notes = imported(source)
    grid = site.network
    assert "controls are left out" in notes
    assert_matches(grid, source)
    assert_matches_table(grid, solve(grid).v_pu[0], source.with_name(f"{table}_auto_taps.csv"))
    published = np.array([[taps.get(grid.buses[bus].id, (0, 0, 0)) for bus in grid.tapped]], dtype=float)
    v_pu = solve(grid, taps=published).v_pu[0]
    assert_matches_table(grid, v_pu, source.with_name(f"{table}_published_taps.csv"))
    check_response(grid)


def test_european_lv_matches_opendss(shared, imported, check_response):
    folder = shared / "data/feeders/european_lv"
    site, _ = imported(folder / "Master.dss")
    grid = site.network
    assert_matches_table(grid, solve(grid).v_pu[0], folder / "ref_voltages_snapshot_1kw.csv")
    factors = site.profiles.mean_factors([565 * 60, 566 * 60])
    peak = grid.with_factors({name: factor[0] for name, factor in factors.items()})
    assert_matches_table(grid, solve(peak).v_pu[0], folder / "ref_voltages_minute566.csv")
    check_response(grid)


@pytest.mark.parametrize(
    "more",
    [
        "transformer.t.leadlag=lead",
        "edit transformer.t taps=[1.025 1] %noloadloss=0.5 %imag=2",
        "edit transformer.t taps=[0.975 1.03] kvas=[250 200] conns=[wye wye]",
        "edit transformer.t buses=[lv station] conns=[wye delta] kvs=[0.42 11] %imag=2",
        "new generator.g bus1=b.2 phases=1 kv=0.23 kw=30 pf=-0.95\nset genmult=0.8 loadmult=1.7",
        "new pvsystem.roof bus1=b kv=0.4 pmpp=90 kva=100 irradiance=0.8 pf=0.9",
        "new capacitor.c bus1=b kv=0.42 kvar=30 conn=delta\nnew capacitor.d bus1=a.2 phases=1 kv=0.23 kvar=9",
        "new load.across bus1=b.3.1 phases=1 kv=0.4 kw=60 model=5",
        "new load.zip bus1=a kv=0.42 kw=30 model=8 zipv=[0.2 0.3 0.5 0.6 0.1 0.3 0] vminpu=0.7",
        "new line.c bus1=b.3.1 bus2=c.3.1 phases=2 rmatrix=[0.2|0.05 0.1] xmatrix=[0.1|0.02 0.05] length=1\n"
        "new line.d bus1=b.2 bus2=c.2 phases=1 r1=0.1 length=1\nnew load.c bus1=c kv=0.4 kw=9",
        "new line.tie bus1=station bus2=grid linecode=cable length=7 units=km\nopen line.tie 2",
    ],
)
def test_each_element_matches_opendss(script, imported, more):
    source = script(more)
    assert_matches(imported(source)[0].network, source)


def test_voltages_and_ratings_without_listed_bases(script, imported):
    grid = imported(script(bases=""))[0].network
    assert grid.base_v[grid.index["b"]] == pytest.approx(420 / 3**0.5)
    limits_a = {bus.id: bus.max_a for bus in grid.buses if bus.max_a}
    assert limits_a == pytest.approx({"station": 120, "lv": 275e3 / 420 / 3**0.5})


@pytest.mark.parametrize("command", ["open line.b 1", "disable line.b"])
def test_a_bus_behind_an_open_line_keeps_its_id_and_its_line(script, imported, command):
    site, notes = imported(script(command))
    bus = site.network.buses[site.network.index["b"]]
    assert (bus.parent, bus.open, bus.r_ohm) == ("a", True, pytest.approx(0.03))
    assert "bus b: cut off" in notes


def test_shapes_in_kilowatts_become_factors(script, imported):
    site, notes = imported(
        script(
            "new loadshape.day npts=2 interval=12 mult=[10 50] useactual=yes\nload.b.daily=day\n"
            "new loadshape.week npts=2 interval=84 mult=[1 2]\nload.a.yearly=week"
        )
    )
    b = site.network.index["b"]
    kw = (site.profile_kva([0, 43_200, 86_400]) + site.network.nominal_kva)[:, b].real.sum(axis=1)
    assert kw == pytest.approx([10, 50])
    assert "Load.a: constant" in notes


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("new line.ring bus1=b bus2=lv linecode=cable length=0.1", r"Line\.\w+: closes a loop \(buses .*lv"),
        ("new line.twin bus1=a bus2=b linecode=cable length=0.1", r"Line\.(twin|b): closes a loop"),
        ("new storage.battery bus1=b kv=0.4 kwrated=5", "Storage.battery: this kind of element"),
        ("new reactor.coil bus1=b kv=0.4 kvar=5", "Reactor.coil"),
        ("new vsource.other bus1=b basekv=0.4", "Vsource.other: a second source"),
        ("transformer.t.conns=[delta delta]", "Transformer.t: .*delta secondary"),
        (
            "new transformer.split phases=1 windings=3 buses=[a.1 h.1.0 h.0.2] kvs=[.23 .12 .12]",
            "split: .*windings",
        ),
        ("new load.odd bus1=b kv=0.4 kw=1 model=4 cvrwatts=0.7", "Load.odd: load model 4"),
        ("new load.star bus1=b.1.2.3.4 kv=0.4 kw=1", "Load.star: .*neutral"),
        ("new line.cross bus1=b.1 bus2=c.2 phases=1", "Line.cross: .*same phase"),
        ("open line.b 1 2", "Line.b: open on some"),
        ("new lime.c bus1=b", "OpenDSS says: .*lime"),
        ("redirect nowhere.dss", "OpenDSS says: .*nowhere.dss"),
    ],
)
def test_what_cannot_be_described_is_refused_by_name(script, tmp_path, more, message):
    target = tmp_path / "site.yaml"
    target.write_text("mine")
    with pytest.raises(InputError, match=message):
        import_feeder(script(more), target)
    assert target.read_text() == "mine"
    assert {path.name for path in tmp_path.iterdir()} == {"site.yaml", "street.dss"}


def test_a_script_leaves_no_trace_and_runs_no_program(script, tmp_path, monkeypatch):
    (work := tmp_path / "work").mkdir()
    monkeypatch.chdir(work)
    import_feeder(script(bases=f"{BASES}solve\nshow voltages\nexport currents"), tmp_path / "site.yaml")
    with pytest.raises(InputError, match="DOScmd is disabled"):
        import_feeder(script("doscmd touch ran"), tmp_path / "site.yaml")
    assert Path.cwd() == work
    assert {path.name for path in tmp_path.rglob("*")} == {"site.yaml", "street.dss", "work"}


def test_targets_and_sources_that_cannot_be_used(script, tmp_path):
    source, target = script(), tmp_path / "site.yaml"
    with pytest.raises(InputError, match="give another name"):
        import_feeder(source, source)
    with pytest.raises(InputError, match="cannot be written"):
        import_feeder(source, tmp_path / "missing/site.yaml")
    import_feeder(source, target)
    assert import_feeder(source, target)[-1] == f"Replaced {target}"
    source.write_text("! nothing")
    with pytest.raises(InputError, match="defines no circuit"):
        import_feeder(source, target)


def test_a_missing_library_names_the_extra(script, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "opendssdirect", None)
    monkeypatch.delitem(sys.modules, "controller.feeders.opendss", raising=False)
    with pytest.raises(InputError, match=r"needs opendssdirect.*feederwise\[import\]"):
        import_feeder(script(), tmp_path / "site.yaml")
