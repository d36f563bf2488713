"""Turns a feeder's branches into the site file's tree of buses, leaving out each key that has its default."""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from controller.feeders.feeder import ALL_PHASES, Branch, ImportedFeeder, Keys, Node, UnsupportedError
from controller.site.chargers import PHASES

# Branches between the same two buses, each on phases of its own.
Bank = list[Branch]

_SQRT3 = math.sqrt(3)


def grid_keys(feeder: ImportedFeeder) -> Keys:
    """The `grid` section, but for its profiles. What does not fit goes to the feeder's refusals."""
    root_v = feeder.nodes[feeder.root].voltage_v or feeder.source_v
    supplies: dict[str, tuple[float, tuple[int, ...]]] = {feeder.root: (root_v, ALL_PHASES)}
    buses = [
        {"id": feeder.root, **feeder.source, **_equipment(feeder.nodes[feeder.root], root_v, ALL_PHASES)}
    ]
    for name, parent, bank in _descend(feeder):
        node = feeder.nodes[name]
        voltage_v, parent_phases = supplies[parent]
        phases = tuple(sorted(phase for branch in bank for phase in branch.phases)) or parent_phases
        bus: Keys = {"id": name, "parent": parent}
        if phases != parent_phases:
            bus["phases"] = [PHASES[phase] for phase in phases]
        if not any(branch.closed for branch in bank):
            bus["open"] = True
        try:
            if not set(phases) <= set(parent_phases):
                raise UnsupportedError("on a phase that does not reach it from the source")
            bus |= _branch_keys(bank, name, phases)
        except UnsupportedError as error:
            for branch in bank:
                feeder.refuse(branch.name, error)
        if "transformer" in bus:
            voltage_v = _settle_voltages(bus, voltage_v, node.voltage_v)
        supplies[name] = (voltage_v, phases)
        buses.append(bus | _equipment(node, voltage_v, phases))
    source_pu = feeder.source_v / root_v
    return {"voltage_v": root_v, **({} if _same(source_pu, 1) else {"source_pu": source_pu}), "buses": buses}


def _descend(feeder: ImportedFeeder) -> Iterator[tuple[str, str, Bank]]:
    """Each bus but the root, after its parent, with that parent and what joins them."""
    banks: dict[str, list[Bank]] = {name: [] for name in feeder.nodes}
    for bank in _banks(feeder.branches):
        for end in bank[0].ends:
            banks[end].append(bank)
    parents: dict[str, str | None] = {}
    met: set[int] = set()
    # Closed branches go first, so an open one feeds a bus only if nothing else does.
    closed: deque[tuple[str, str | None, Bank]] = deque([(feeder.root, None, [])])
    opened: deque[tuple[str, str | None, Bank]] = deque()
    islands = iter(feeder.nodes)
    while closed or opened or len(parents) < len(feeder.nodes):
        if closed or opened:
            name, parent, bank = closed.pop() if closed else opened.popleft()
        else:
            name, parent, bank = next(each for each in islands if each not in parents), feeder.root, []
        if name in parents:
            for branch in bank:
                if branch.closed:
                    loop = _loop(parents, *branch.ends)
                    feeder.refuse(branch.name, f"closes a loop ({loop}); only radial feeders are supported")
                else:
                    feeder.note(branch.name, "open between two buses that are fed otherwise, so left out")
            continue
        parents[name] = parent
        if parent is not None:
            if not any(branch.closed for branch in bank):
                feeder.note(f"bus {name}", "cut off from the source, with all below; kept as open")
            yield name, parent, bank
        for onward in reversed(banks[name]):
            if id(onward) not in met:
                met.add(id(onward))
                first, second = onward[0].ends
                (closed if onward[0].closed else opened).append(
                    (second if first == name else first, name, onward)
                )


def _banks(branches: list[Branch]) -> list[Bank]:
    between: dict[tuple[frozenset[str], bool], list[Bank]] = {}
    for branch in branches:
        banks = between.setdefault((frozenset(branch.ends), branch.closed), [])
        if banks and all(set(branch.phases).isdisjoint(other.phases) for other in banks[0]):
            banks[0].append(branch)
        else:
            banks.append([branch])
    return [bank for banks in between.values() for bank in banks]


def _loop(parents: dict[str, str | None], first: str, second: str) -> str:
    paths = [first], [second]
    for path in paths:
        while (parent := parents[path[-1]]) is not None:
            path.append(parent)
    fork = next(name for name in paths[0] if name in paths[1])
    names = [*paths[0][: paths[0].index(fork) + 1], *reversed(paths[1][: paths[1].index(fork)])]
    return "buses " + ", ".join(names if len(names) <= 12 else [*names[:6], "...", *names[-6:]])


def _branch_keys(bank: Bank, name: str, phases: tuple[int, ...]) -> Keys:
    parts = [branch.keys(branch.ends.index(name)) for branch in bank]
    if not parts:
        return {}
    limits_a = [part["max_a"] for part in parts if part.get("max_a")]
    keys = {"max_a": min(limits_a)} if limits_a else {}
    if all("transformer" in part for part in parts):
        return keys | {"transformer": _joined_transformers(bank, [part["transformer"] for part in parts])}
    if any("transformer" in part for part in parts):
        raise UnsupportedError("a transformer and a line side by side")
    z_ohm = np.sum([part["z_ohm"] for part in parts], axis=0)[np.ix_(phases, phases)]
    b_us = 1e6 * np.sum([part["b_s"] for part in parts], axis=0)[np.ix_(phases, phases)]
    return keys | _impedance_keys(z_ohm) | _charging_keys(b_us)


def _joined_transformers(bank: Bank, units: list[Keys]) -> Keys:
    if len(units) == 1:
        return units[0]
    if any(unit | {"tap": 0} != units[0] | {"tap": 0} for unit in units):
        raise UnsupportedError("a bank of single-phase transformers that differ in more than their taps")
    taps = {branch.phases[0]: unit["tap"] for branch, unit in zip(bank, units, strict=True)}
    totals = {key: len(units) * units[0][key] for key in ("kva", "no_load_kw", "no_load_kvar")}
    tap = [taps.get(phase, 0) for phase in ALL_PHASES] if len(set(taps.values())) > 1 else units[0]["tap"]
    return units[0] | totals | {"tap": tap}


def _settle_voltages(bus: Keys, primary_v: float, stated_v: float | None) -> float:
    """Completes the bus's transformer, and returns the nominal voltage below it."""
    transformer = bus["transformer"]
    rated_v = transformer["rated_v"]
    voltage_v: float = primary_v * rated_v[1] / rated_v[0]
    # OpenDSS gives a bus the nearest of the listed voltages, however far off that is.
    if stated_v and 0.8 < stated_v / voltage_v < 1.25:
        voltage_v = stated_v
    defaults: Keys = {"connection": "wye-wye", "lag_deg": 30, "tap_side": "secondary", "tap_range": [-16, 16]}
    keys = {} if _same(voltage_v, primary_v) else {"voltage_v": voltage_v}
    keys |= {key: value for key, value in transformer.items() if value and value != defaults.get(key)}
    if _same(rated_v[0], primary_v) and _same(rated_v[1], voltage_v):
        del keys["rated_v"]
    if _same(keys.get("tap_step_pct", 0.0), 0.625):
        del keys["tap_step_pct"]
    bus["transformer"] = keys
    return voltage_v


def _sequences(matrix: NDArray[np.complex128]) -> tuple[complex, complex] | None:
    """The positive and the zero sequence, if the matrix is alike in its three phases."""
    if len(matrix) < 3:
        return None
    own, mutual = matrix[0, 0], matrix[0, 1]
    alike = np.abs(matrix - mutual - (own - mutual) * np.eye(3)).max() <= 1e-7 * abs(own)
    return (own - mutual, own + 2 * mutual) if alike else None


def _impedance_keys(z_ohm: NDArray[np.complex128]) -> Keys:
    if not z_ohm.any():
        return {}
    if (sequences := _sequences(z_ohm)) is None:
        return {"r_matrix_ohm": _triangle(z_ohm.real), "x_matrix_ohm": _triangle(z_ohm.imag)}
    positive, zero = sequences
    keys = {key: ohm for key, ohm in (("r_ohm", positive.real), ("x_ohm", positive.imag)) if ohm}
    for key, ohm, default in (("r0_ohm", zero.real, positive.real), ("x0_ohm", zero.imag, positive.imag)):
        if not _same(ohm, 4 * default):
            keys[key] = ohm
    return keys


def _charging_keys(b_us: NDArray[np.float64]) -> Keys:
    # Less than this is the rounding of a difference between two large admittances.
    if np.abs(b_us).max() < 1e-3:
        return {}
    if (sequences := _sequences(b_us.astype(np.complex128))) is None:
        return {"b_matrix_us": _triangle(b_us)}
    positive, zero = (max(value.real, 0.0) for value in sequences)
    return {"b_us": positive} | ({} if _same(zero, positive) else {"b0_us": zero})


def _triangle(matrix: NDArray[np.float64]) -> list[list[float]]:
    tidy = np.where(np.abs(matrix) < 1e-7 * np.abs(matrix).max(), 0.0, matrix)
    return [row[: i + 1] for i, row in enumerate(tidy.tolist())]


def _equipment(node: Node, voltage_v: float, phases: tuple[int, ...]) -> Keys:
    keys: Keys = {}
    if node.capacitor_s.any():
        keys["capacitor_kvar"] = _total_or_each(node.capacitor_s * voltage_v**2 / 3e3, phases)
    loads = [_load_keys(load, voltage_v, phases) for load in node.loads]
    if loads and all(load.keys() <= {"kw", "kvar"} for load in loads):
        totals = {f"load_{key}": sum(load.get(key, 0.0) for load in loads) for key in ("kw", "kvar")}
        keys |= {key: total for key, total in totals.items() if total}
    elif loads:
        keys["loads"] = loads
    if node.generators:
        keys["generators"] = [_load_keys(generator, voltage_v, phases) for generator in node.generators]
    return keys


def _total_or_each(values: NDArray[np.float64], phases: tuple[int, ...]) -> float | list[float]:
    each = [float(values[phase]) if phase in phases else 0.0 for phase in ALL_PHASES]
    return sum(each) if all(_same(each[phase], each[phases[0]]) for phase in phases) else each


def _load_keys(load: Keys, voltage_v: float, phases: tuple[int, ...]) -> Keys:
    defaults = {"connection": "wye", "model": "power"}
    keys = {key: value for key, value in load.items() if value and value != defaults.get(key)}
    if "model" in keys or "band_pu" in keys:
        if _same(keys["rated_v"], voltage_v if "connection" in keys else voltage_v / _SQRT3):
            del keys["rated_v"]
    else:
        keys.pop("rated_v", None)
    if sorted(load["phases"]) == list(phases):
        del keys["phases"]
    else:
        keys["phases"] = [PHASES[phase] for phase in load["phases"]]
    return keys


def _same(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=1e-7)
