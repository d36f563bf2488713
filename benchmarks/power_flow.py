"""Batched power flow beside power-grid-model's iterative methods: one thread, the same cases and tolerance.

uv pip install --constraint requirements.lock --group bench
python benchmarks/power_flow.py

Every load is of constant power, and varies from case to case. Both sides give the voltage of every bus.
"""

import argparse
import resource
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from statistics import median

import numpy as np
import power_grid_model as pgm

from controller.feeders.importing import import_feeder
from controller.site.loader import load_site
from solver.flow import solve
from solver.grid import branch_ohm

ROOT = Path(__file__).resolve().parents[1]
TOLERANCE_PU = 1e-8
AGREEMENT_PU = 1e-6
METHODS = ("iterative_current", "newton_raphson")
RATED_VA = 1e6  # only a base for the transformer's impedance


def table(kind, count, first_id, dataset="input", **columns):
    rows = pgm.initialize_array(dataset, kind, count)
    rows["id"] = first_id + np.arange(rows.shape[-1])
    for name, values in columns.items():
        rows[name] = values
    return rows


def peer_model(grid, loaded, balanced):
    """The grid in power-grid-model, with a load on each bus of `loaded`. Ids go up in steps of the buses."""
    count, z_ohm, parent = len(grid.buses), branch_ohm(grid), np.array(grid.parent)
    z1, z0 = z_ohm[:, 0, 0] - z_ohm[:, 0, 1], z_ohm[:, 0, 0] + 2 * z_ohm[:, 0, 1]
    rated_v, tapped = 3**0.5 * np.array(grid.base_v), np.array(grid.tapped, dtype=int)
    lines, source_z = np.setdiff1d(np.arange(1, count), tapped), z1[0] or 1e-12j

    def ends(buses):
        return {"from_node": parent[buses], "to_node": buses, "from_status": 1, "to_status": 1}

    series = {"r1": z1.real[lines], "x1": z1.imag[lines], "r0": z0.real[lines], "x0": z0.imag[lines]}
    z_pu = z1[tapped] * RATED_VA / rated_v[tapped] ** 2
    windings = {"winding_from": pgm.WindingType.delta, "winding_to": pgm.WindingType.wye_n, "clock": 1}
    windings |= {"u1": rated_v[parent[tapped]], "u2": rated_v[tapped], "sn": RATED_VA, "i0": 0, "p0": 0}
    windings |= {"uk": abs(z_pu), "pk": z_pu.real * RATED_VA}
    windings |= dict.fromkeys(("tap_side", "tap_pos", "tap_min", "tap_max", "tap_nom", "tap_size"), 0)
    source = {"sk": rated_v[0] ** 2 / abs(source_z), "rx_ratio": source_z.real / source_z.imag}
    load = "sym_load" if balanced else "asym_load"
    constant = {"status": 1, "type": pgm.LoadGenType.const_power, "p_specified": 0, "q_specified": 0}
    return pgm.PowerGridModel(
        {
            "node": table("node", count, 0, u_rated=rated_v),
            "line": table("line", len(lines), count, **ends(lines), **series, c1=0, c0=0, tan1=0, tan0=0),
            "transformer": table("transformer", len(tapped), 2 * count, **ends(tapped), **windings),
            "source": table("source", 1, 3 * count, node=0, status=1, u_ref=grid.source_pu, **source),
            load: table(load, len(loaded), 4 * count, node=loaded, **constant),
        }
    )


def compare(name, feeder, cases, balanced, target, repeats):
    """Whether the target is met."""
    unloaded = {"loads": (), "load_kw": (0, 0, 0), "load_kvar": (0, 0, 0), "shunt_s": None}
    grid = feeder.with_buses([replace(bus, **unloaded) for bus in feeder.buses])
    loaded = np.flatnonzero(feeder.nominal_kva.any(axis=1))
    factor = np.random.default_rng(0).uniform(0.2, 1.2 if balanced else 5, (cases, len(grid.buses), 1))
    kva = factor * feeder.nominal_kva[:, : 1 if balanced else 3]
    va = 3e3 * kva[:, loaded, 0] if balanced else 1e3 * kva[:, loaded]
    columns = {"p_specified": va.real.copy(), "q_specified": va.imag.copy()}
    model, update = peer_model(grid, loaded, balanced), {"sym_load" if balanced else "asym_load": columns}

    def peer(method):
        return lambda: model.calculate_power_flow(
            symmetric=balanced,
            error_tolerance=TOLERANCE_PU,
            max_iterations=100,
            calculation_method=method,
            update_data=update,
            threading=-1,
            output_component_types={"node": ["u_pu"]},
        )["node"]["u_pu"].reshape(cases, len(grid.buses), -1)

    runs = {"Feederwise": lambda: solve(grid, kva, tolerance_pu=TOLERANCE_PU).v_pu}
    runs |= {method: peer(method) for method in METHODS}
    v_pu = {label: run() for label, run in runs.items()}  # also loads the compiled kernels
    apart_pu = max(abs(v_pu[method] - v_pu["Feederwise"]).max() for method in METHODS)
    del v_pu
    times_us = {label: [] for label in runs}
    for _ in range(repeats):
        for label, run in runs.items():
            began_s = time.process_time()
            run()
            times_us[label].append(1e6 * (time.process_time() - began_s) / cases)
    medians_us = {label: median(each) for label, each in times_us.items()}
    ratio = min(medians_us[method] for method in METHODS) / medians_us["Feederwise"]
    print(f"{name}: {len(grid.buses)} buses, {cases} cases, voltages at most {apart_pu:.0e} pu apart")
    for label, us in medians_us.items():
        print(f"  {label:<18}{us:9.2f} µs of CPU a case")
    print(f"  {ratio:.1f} times the fastest; the target is {target}", flush=True)
    return ratio >= target and apart_pu <= AGREEMENT_PU


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    master = ROOT.parent / "shared/data/feeders/european_lv/Master.dss"
    parser.add_argument("--european-lv", type=Path, default=master, help="its OpenDSS file")
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        import_feeder(options.european_lv, Path(folder, "site.yaml"))
        european = load_site(Path(folder, "site.yaml")).network
    ieee33 = load_site(ROOT / "examples/ieee33.yaml").network
    met = compare("IEEE 33, balanced", ieee33, 20_000, True, 15, options.repeats)
    met &= compare("European LV, unbalanced", european, 500, False, 10, options.repeats)
    print(f"Peak memory, of both sides: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
