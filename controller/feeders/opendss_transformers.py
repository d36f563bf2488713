"""OpenDSS transformers and regulators."""

import cmath
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.feeders.feeder import Keys, UnsupportedError
from solver.phases import ROTATION


class _Winding(NamedTuple):
    rated_v: float  # line to line
    kva: float
    r_pct: float
    delta: bool
    tap_pu: float
    tap_range_pu: tuple[float, float]
    steps: int


def read_transformer(
    dss: Any, name: str, nodes: list[list[int]], y_s: NDArray[np.complex128]
) -> tuple[tuple[int, ...], Callable[[int], Keys]]:
    """Its phases, and the keys of the bus at either winding."""
    if len(nodes) != 2:
        raise UnsupportedError("a transformer with more than two windings, such as a centre-tapped one")
    phases = tuple(node - 1 for node in nodes[0][:-1])
    if nodes[0] != nodes[1] or nodes[0] not in ([1, 0], [2, 0], [3, 0], [1, 2, 3, 0]):
        raise UnsupportedError("a transformer that does not join like phases, or has an ungrounded neutral")
    rated_kva = float(dss.Properties.Value("NormHkVA"))
    no_load_pct = complex(*(float(dss.Properties.Value(key)) for key in ("%NoLoadLoss", "%IMag")))
    api = dss.Transformers
    api.Name(name.partition(".")[2])
    x_pct = api.Xhl()
    windings = [_winding(api, number, len(phases)) for number in (1, 2)]
    kva = windings[0].kva  # OpenDSS refers every percentage to the first winding
    z_pct = complex(windings[0].r_pct + windings[1].r_pct, x_pct)

    def keys(fed: int) -> Keys:
        primary, secondary = windings[1 - fed], windings[fed]
        if secondary.delta:
            raise UnsupportedError("a transformer with a delta secondary; use wye-wye or delta-wye")
        on_primary = primary.tap_pu != 1 and secondary.tap_pu == 1
        # OpenDSS has the whole core at the second winding, and a site file half of it at each.
        core_drop = 1 + (1 if fed else -1) * (z_pct * no_load_pct.conjugate()).real / 2e4
        rated_v = [primary.rated_v * (1 if on_primary else primary.tap_pu) * core_drop, secondary.rated_v]
        transformer: Keys = {"rated_v": rated_v}
        if primary.delta:
            transformer |= {"connection": "delta-wye", "lag_deg": _lag_deg(y_s, fed)}
        transformer |= {"kva": kva, "r_pct": z_pct.real, "x_pct": z_pct.imag}
        transformer |= {
            "no_load_kw": kva * no_load_pct.real / 100,
            "no_load_kvar": kva * no_load_pct.imag / 100,
        }
        transformer |= _taps(primary if on_primary else secondary)
        transformer["tap_side"] = "primary" if on_primary else "secondary"
        max_a = 1000 * rated_kva / len(phases) / (secondary.rated_v / math.sqrt(3))
        return {"transformer": transformer, "max_a": max_a}

    return phases, keys


def _winding(api: Any, number: int, phase_count: int) -> _Winding:
    api.Wdg(number)
    return _Winding(
        # A single-phase unit is rated across its winding.
        rated_v=1000 * api.kV() * (math.sqrt(3) if phase_count == 1 else 1),
        kva=api.kVA(),
        r_pct=api.R(),
        delta=bool(api.IsDelta()) and phase_count == 3,
        tap_pu=api.Tap(),
        tap_range_pu=(api.MinTap(), api.MaxTap()),
        steps=api.NumTaps(),
    )


def _taps(winding: _Winding) -> Keys:
    low_pu, high_pu = winding.tap_range_pu
    step_pu = (high_pu - low_pu) / winding.steps if winding.steps > 0 and high_pu > low_pu else 0.00625
    low, tap, high = (round((pu - 1) / step_pu, 6) for pu in (low_pu, winding.tap_pu, high_pu))
    tap_range = [min(math.ceil(low), math.floor(tap)), max(math.floor(high), math.ceil(tap))]
    return {"tap": tap, "tap_step_pct": 100 * step_pu, "tap_range": tap_range}


def _lag_deg(y_s: NDArray[np.complex128], fed: int) -> int:
    """Of the unloaded secondary. It depends on LeadLag, and on which side has the higher voltage."""
    secondary, primary = slice(4 * fed, 4 * fed + 3), slice(4 - 4 * fed, 7 - 4 * fed)
    open_v = -np.linalg.solve(y_s[secondary, secondary], y_s[secondary, primary] @ ROTATION)
    return round(-math.degrees(cmath.phase(open_v[0])) / 30) * 30 % 360
