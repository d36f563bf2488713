"""Reads a network that pandapower saved as JSON."""

import io
import logging
import math
import re
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandapower

from controller.errors import InputError
from controller.feeders.feeder import ALL_PHASES, Branch, ImportedFeeder, Keys, Node, UnsupportedError
from controller.files.document import MAX_BYTES
from controller.files.text import read_text
from solver.phases import from_sequences

# One row of an element's table, without the cells that have no value.
Row = dict[str, Any]


def read(source: Path) -> ImportedFeeder:
    text = read_text(source, MAX_BYTES)
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            return _PandapowerReader(_parse(source, text)).read(source)
    finally:
        logger.setLevel(level)


def _parse(source: Path, text: str) -> Any:
    try:
        net = pandapower.from_json(io.StringIO(text))
    except Exception as error:  # it raises whatever its decoding happens to meet
        raise InputError(f"{source}: not a network saved by pandapower's to_json ({error})") from None
    if not isinstance(net, pandapower.pandapowerNet):
        raise InputError(f"{source}: not a network saved by pandapower's to_json")
    return net


class _PandapowerReader:
    def __init__(self, net: Any) -> None:
        self._net = net
        self._feeder = ImportedFeeder("pandapower")
        self._live = {index for index, bus in self._rows("bus") if bus["in_service"]}
        # The buses at which a line or a transformer has an open switch.
        self._open_at: dict[tuple[str, int], set[int]] = {}
        for _, switch in self._rows("switch"):
            if not switch["closed"]:
                self._open_at.setdefault((switch["et"], switch["element"]), set()).add(switch["bus"])

    def read(self, source: Path) -> ImportedFeeder:
        feeder = self._feeder
        feeder.nodes = {str(index): Node(1000 * bus["vn_kv"]) for index, bus in self._rows("bus")}
        branches = {"line": self._line, "trafo": self._transformer, "switch": self._switch}
        others: dict[str, Callable[[Row], None]] = {
            "ext_grid": self._source,
            "load": self._load,
            "sgen": lambda row: self._constant(row, -1),
            "storage": lambda row: self._constant(row, 1),
            "asymmetric_load": lambda row: self._asymmetric(row, 1),
            "asymmetric_sgen": lambda row: self._asymmetric(row, -1),
            "shunt": self._shunt,
        }
        for table, frame in self._net.items():
            if table.startswith(("_", "res_")) or table == "bus":
                continue
            if table not in branches and "in_service" not in getattr(frame, "columns", ()):
                continue
            for index, row in self._rows(table):
                name = f"{table} {index}"
                if (own := str(row.get("name", ""))) and own.lower() != name:
                    name += f" ({own})"
                try:
                    if table in branches:
                        branches[table](name, index, row)
                    elif not row["in_service"]:
                        feeder.note(name, "out of service, so left out")
                    elif table in ("controller", "protection"):
                        feeder.note(name, "controls are left out; what they set stays as it was saved")
                    elif table in others:
                        others[table](row)
                    elif table == "gen":
                        raise UnsupportedError("a generator that holds its voltage; make it an sgen")
                    else:
                        raise UnsupportedError("this kind of element is not supported")
                    if table == "storage" and row["in_service"]:
                        feeder.note(name, "held at its saved power")
                except UnsupportedError as error:
                    feeder.refuse(name, error)
                except KeyError as error:
                    feeder.refuse(name, f"{error.args[0]} is missing")
        if not feeder.root and not feeder.refusals:
            raise InputError(f"{source}: no ext_grid is in service, so the feeder has no source")
        if not feeder.refusals:
            self._solve()
        return feeder

    def _rows(self, table: str) -> Iterator[tuple[int, Row]]:
        frame = self._net[table]
        rows, given = frame.to_dict("records"), frame.notna().to_dict("records")
        for index, row, has in zip(frame.index, rows, given, strict=True):
            yield int(index), {key: value for key, value in row.items() if has[key]}

    def _node(self, bus: int) -> Node:
        if str(bus) not in self._feeder.nodes:
            raise UnsupportedError(f"there is no bus {bus}")
        return self._feeder.nodes[str(bus)]

    def _voltage_v(self, bus: int) -> float:
        return self._node(bus).voltage_v or 0.0

    def _solve(self) -> None:
        net = self._net
        if net.asymmetric_load.in_service.any() or net.asymmetric_sgen.in_service.any():
            self._feeder.note("the network", "unbalanced, and not compared with pandapower's balanced flow")
            return
        try:
            pandapower.runpp(net, numba=False, tolerance_mva=1e-8, max_iteration=50)
        except Exception as error:  # likewise
            self._feeder.note("the network", f"not compared, since pandapower's own flow fails ({error})")
            return
        for bus, v_pu in net.res_bus.vm_pu.dropna().items():
            for phase in ALL_PHASES:
                self._feeder.solved_v[str(bus), phase] = v_pu * self._voltage_v(bus) / math.sqrt(3)

    def _source(self, row: Row) -> None:
        if self._feeder.root:
            raise UnsupportedError("a second source; import one feeder at a time")
        self._feeder.source_v = row["vm_pu"] * self._voltage_v(row["bus"])
        self._feeder.root = str(row["bus"])

    def _load(self, row: Row) -> None:
        kw, kvar = (1000 * row[key] * row.get("scaling", 1) for key in ("p_mw", "q_mvar"))
        parts = {
            model: complex(kw * row.get(f"{key}_p_percent", 0), kvar * row.get(f"{key}_q_percent", 0)) / 100
            for model, key in (("current", "const_i"), ("impedance", "const_z"))
        }
        rest_kva = complex(kw, kvar) - sum(parts.values())
        delta = row.get("type") == "delta"
        rated_v = self._voltage_v(row["bus"]) / (1 if delta else math.sqrt(3))
        for model, kva in {
            "power": complex(round(rest_kva.real, 9), round(rest_kva.imag, 9)),
            **parts,
        }.items():
            keys = {"phases": ALL_PHASES, "connection": "delta" if delta else "wye", "model": model}
            self._node(row["bus"]).add(kva, keys | {"rated_v": rated_v})

    def _constant(self, row: Row, sign: int) -> None:
        kva = 1000 * sign * complex(row["p_mw"], row["q_mvar"]) * row.get("scaling", 1)
        self._node(row["bus"]).add(kva, {"phases": ALL_PHASES})

    def _asymmetric(self, row: Row, sign: int) -> None:
        for phase, letter in enumerate("abc"):
            kva = (
                1000 * sign * complex(row[f"p_{letter}_mw"], row[f"q_{letter}_mvar"]) * row.get("scaling", 1)
            )
            delta = {"phases": (phase, (phase + 1) % 3), "connection": "delta"}
            self._node(row["bus"]).add(kva, delta if row.get("type") == "delta" else {"phases": (phase,)})

    def _shunt(self, row: Row) -> None:
        if row.get("step_dependency_table"):
            raise UnsupportedError("a shunt whose steps come from a table")
        node, step = self._node(row["bus"]), row.get("step", 1)
        rated_v = 1000 * row["vn_kv"] if "vn_kv" in row else self._voltage_v(row["bus"])
        node.capacitor_s -= 1e6 * row["q_mvar"] * step / rated_v**2
        keys = {"phases": ALL_PHASES, "model": "impedance", "rated_v": rated_v / math.sqrt(3)}
        node.add(complex(1000 * row["p_mw"] * step), keys)

    def _join(self, name: str, ends: tuple[int, int], closed: bool, keys: Keys) -> None:
        if not math.isclose(*map(self._voltage_v, ends)):
            raise UnsupportedError("joins buses of different nominal voltage")
        closed = closed and self._live.issuperset(ends)
        self._feeder.branches.append(Branch(name, (str(ends[0]), str(ends[1])), closed, lambda _: keys))

    def _switch(self, name: str, _: int, row: Row) -> None:
        if row["et"] == "b":
            # pandapower gives a switch's impedance twice as much resistance as reactance.
            z_ohm = row.get("z_ohm", 0.0) * complex(2, 1) / math.sqrt(5)
            keys = {"z_ohm": z_ohm * np.eye(3), "b_s": np.zeros((3, 3)), "max_a": 1000 * row.get("in_ka", 0)}
            self._join(name, (row["bus"], row["element"]), row["closed"], keys)

    def _line(self, name: str, index: int, row: Row) -> None:
        if row.get("g_us_per_km"):
            raise UnsupportedError("a line with shunt conductance")
        ends, count, km = (row["from_bus"], row["to_bus"]), row.get("parallel", 1), row["length_km"]
        positive = complex(row["r_ohm_per_km"], row["x_ohm_per_km"])
        zero = complex(row.get("r0_ohm_per_km", 0), row.get("x0_ohm_per_km", 0))
        if not zero:
            self._feeder.note(name, "no zero sequence is given, so the neutral is taken to be like a phase")
        c_nf = (
            row["c_nf_per_km"],
            row.get("c0_nf_per_km", row["c_nf_per_km"]) if zero else row["c_nf_per_km"],
        )
        b_s = [2e-9 * math.pi * self._net.f_hz * nf * km * count for nf in c_nf]
        rating_a = 1000 * row.get("max_i_ka", 0) * row.get("df", 1) * count
        keys = {
            "z_ohm": from_sequences(positive, zero or 4 * positive) * km / count,
            "b_s": from_sequences(*b_s).real,
            # Converted cases have 99,999 kA for a line with no rating.
            "max_a": rating_a if rating_a < 1e6 else None,
        }
        joined = [end for end in ends if end in self._live and end not in self._open_at.get(("l", index), ())]
        self._join(name, ends, row["in_service"] and len(joined) == 2, keys)
        if row["in_service"] and len(joined) == 1:
            # A line that is open at one end still draws its charging current at the other.
            self._node(joined[0]).capacitor_s += b_s[0]

    def _transformer(self, name: str, index: int, row: Row) -> None:
        ends, count = (row["hv_bus"], row["lv_bus"]), row.get("parallel", 1)
        kva, rated_v = 1000 * row["sn_mva"] * count, (1000 * row["vn_hv_kv"], 1000 * row["vn_lv_kv"])
        if not (all(map(self._voltage_v, ends)) and kva and all(rated_v)):
            raise UnsupportedError("a rating of 0")
        no_load_kw = row.get("pfe_kw", 0) * count
        shared: Keys = {
            "kva": kva,
            "r_pct": row["vkr_percent"],
            "x_pct": _other_side(row["vk_percent"], row["vkr_percent"]),
            "no_load_kw": no_load_kw,
            "no_load_kvar": _other_side(row.get("i0_percent", 0) / 100 * kva, no_load_kw),
        }
        if row.get("vk0_percent", 0) not in (0, row["vk_percent"]):
            r0_pct = row.get("vkr0_percent", 0)
            shared |= {"r0_pct": r0_pct, "x0_pct": _other_side(row["vk0_percent"], r0_pct)}
        taps = _taps(row)

        def keys(fed: int) -> Keys:
            transformer = {
                "rated_v": [rated_v[1 - fed], rated_v[fed]],
                **self._windings(name, row, fed),
                **shared,
            }
            if taps:
                fed_side = ("hv", "lv")[fed]
                transformer |= taps | {"tap_side": "secondary" if row["tap_side"] == fed_side else "primary"}
            max_a = 1000 * kva * row.get("df", 1) / math.sqrt(3) / rated_v[fed]
            return {"transformer": transformer, "max_a": max_a}

        closed = row["in_service"] and self._live.issuperset(ends) and ("t", index) not in self._open_at
        self._feeder.branches.append(Branch(name, (str(ends[0]), str(ends[1])), closed, keys))

    def _windings(self, name: str, row: Row, fed: int) -> Keys:
        lag_deg = round(row.get("shift_degree", 0) * (1 if fed else -1)) % 360
        group = re.sub(r"\d", "", row.get("vector_group", ""))
        delta = lag_deg % 60 == 30 or (fed == 1 and group == "Dyn")
        if group not in ((("Dyn", "Yzn") if fed else ("YNd",)) if delta else ("YNyn",)):
            kind = "delta-wye" if delta else "wye-wye"
            self._feeder.note(
                name, f"taken as {kind} with a grounded neutral, which matters for unbalanced load"
            )
        return {"connection": "delta-wye", "lag_deg": lag_deg if lag_deg % 60 == 30 else 30} if delta else {}


def _other_side(hypotenuse: float, side: float) -> float:
    return math.sqrt(max(hypotenuse**2 - side**2, 0.0))


def _taps(row: Row) -> Keys:
    if row.get("tap_dependency_table") or row.get("tap2_pos", 0) != row.get("tap2_neutral", 0):
        raise UnsupportedError("a transformer with a tap table or a second tap changer")
    # pandapower ignores a tap changer that has no type.
    if not row.get("tap_changer_type") or "tap_pos" not in row or "tap_side" not in row:
        return {}
    neutral, step_pct = row.get("tap_neutral", 0), row.get("tap_step_percent", 0)
    tap = row["tap_pos"] - neutral
    if row["tap_changer_type"] == "Ideal" or row.get("tap_step_degree"):
        if tap:
            raise UnsupportedError("a phase shifter away from its neutral position")
        return {}
    if not step_pct:
        return {}
    stops = [
        (row.get(key, neutral) - neutral) * np.sign(step_pct) for key in ("tap_min", "tap_pos", "tap_max")
    ]
    tap_range = [math.floor(min(stops)), math.ceil(max(stops))]
    return {"tap": stops[1], "tap_step_pct": abs(step_pct), "tap_range": tap_range}
