"""OpenDSS loads and generators, with their daily shapes."""

import math
from typing import Any

from controller.feeders.feeder import ImportedFeeder, Keys, UnsupportedError
from controller.files.profiles import DAY_S

# By the power of the voltage that a load goes with.
_MODELS = ("power", "current", "impedance")


def read_load(dss: Any, feeder: ImportedFeeder, name: str) -> None:
    keys = _wiring(dss)
    status = dss.Properties.Value("Status").lower()
    dss.Loads.Name(name.partition(".")[2])
    shares = _shares(dss.Loads)
    if status != "fixed":
        keys["profile"] = _profile(dss, feeder, name, dss.Loads.kW())
    kw, kvar = (power * (dss.Solution.LoadMult() if status == "variable" else 1) for power in _powers(dss))
    if dss.Loads.Model() not in (1, 2, 5):
        feeder.note(name, "split into parts of constant power, current and impedance; exact inside its band")
    for model, (p_share, q_share) in zip(_MODELS, shares, strict=True):
        _add(dss, feeder, complex(kw * p_share, kvar * q_share), model, keys)


def _shares(load: Any) -> list[tuple[float, float]]:
    """The parts of a load's active and reactive power that follow each of `_MODELS`."""
    model = int(load.Model())
    if model == 8:
        zipv = load.ZipV()
        return [(zipv[i], zipv[3 + i]) for i in (2, 1, 0)]
    exponents = {1: (0, 0), 2: (2, 2), 3: (0, 2), 4: (load.CVRwatts(), load.CVRvars()), 5: (1, 1)}.get(model)
    if exponents is None or not set(exponents) <= {0, 1, 2}:
        raise UnsupportedError(f"load model {model} here is no mix of constant power, current and impedance")
    return [(exponents[0] == power, exponents[1] == power) for power in range(3)]


def read_generator(dss: Any, feeder: ImportedFeeder, name: str) -> None:
    keys, kva = _wiring(dss), complex(*_powers(dss))
    if dss.Properties.Value("Status").lower() != "fixed":
        keys["profile"] = _profile(dss, feeder, name, kva.real)
        kva *= dss.Solution.GenMult()
    _add(dss, feeder, -kva, _generator_model(dss), keys)


def read_pv_system(dss: Any, feeder: ImportedFeeder, name: str) -> None:
    keys = _wiring(dss)
    dss.PVsystems.Name(name.partition(".")[2])
    kva = complex(dss.PVsystems.kW(), dss.PVsystems.kvar())
    if profile := _profile(dss, feeder, name, 1.0):
        keys["profile"] = profile
        feeder.note(name, "the shape scales the solved output, without the inverter's cut-in or clipping")
    if not kva:
        feeder.note(name, "switched off, so left out")
    _add(dss, feeder, -kva, _generator_model(dss), keys)


def _generator_model(dss: Any) -> str:
    model = int(dss.Properties.Value("Model"))
    if model not in (1, 2):
        raise UnsupportedError(f"generator model {model} is not supported, only 1 (constant power) and 2")
    return "power" if model == 1 else "impedance"


def _powers(dss: Any) -> tuple[float, float]:
    return float(dss.Properties.Value("kW")), float(dss.Properties.Value("kvar"))


def _add(dss: Any, feeder: ImportedFeeder, kva: complex, model: str, keys: Keys) -> None:
    band_pu = (
        None if model == "impedance" else [float(dss.Properties.Value(key)) for key in ("VMinpu", "VMaxpu")]
    )
    bus = dss.CktElement.BusNames()[0].partition(".")[0].lower()
    feeder.nodes[bus].add(kva, keys | {"model": model, "band_pu": band_pu})


def _wiring(dss: Any) -> Keys:
    value = dss.Properties.Value
    nodes, rated_v = list(dss.CktElement.NodeOrder()), 1000 * float(value("kV"))
    if dss.CktElement.NumPhases() == 1:
        # Whatever it is called, a single phase is rated across its two nodes.
        delta = all(nodes)
        nodes = [node for node in nodes if node] or nodes
    elif delta := value("Conn").lower() == "delta":
        if dss.CktElement.NumPhases() != 3:
            raise UnsupportedError("an open delta; write it as two single-phase elements")
    elif nodes.pop():
        raise UnsupportedError("a wye connection whose neutral is not grounded")
    else:
        rated_v /= math.sqrt(3)
    if not set(nodes) <= {1, 2, 3} or len(set(nodes)) < len(nodes):
        raise UnsupportedError("connected to nodes other than the three phases and ground")
    return {
        "phases": [node - 1 for node in nodes],
        "connection": "delta" if delta else "wye",
        "rated_v": rated_v,
    }


def _profile(dss: Any, feeder: ImportedFeeder, name: str, rated_kw: float) -> str | None:
    shape: str = (dss.Properties.Value("Daily") or dss.Properties.Value("Yearly")).lower()
    if not shape:
        return None
    api = dss.LoadShape
    api.Name(shape)
    factors, step_s = list(api.PMult()), api.SInterval()
    if api.UseActual() and rated_kw not in (0, 1):
        shape, factors = f"{shape}_{name.lower().replace('.', '_')}", [kw / rated_kw for kw in factors]
    if len(api.QMult()) > 1 and list(api.QMult()) != list(api.PMult()):
        feeder.note(name, "reactive power follows the shape of the active power, not its own")
    # Point counts that fill a day with steps of whole seconds.
    usable = abs(len(factors) * step_s - DAY_S) < 1 and DAY_S % len(factors) == 0 and min(factors) >= 0
    if usable:
        feeder.profiles[shape] = factors
    else:
        feeder.note(name, "constant, because the shape is not one day of equal steps with no negative value")
    dss.Circuit.SetActiveElement(name)
    return shape if usable else None
