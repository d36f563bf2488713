"""What a study is made of."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from solver.flow import Flow

Quantity = Literal["load", "voltage", "losses", "convergence"]


@dataclass(frozen=True, slots=True)
class Curve:
    case: str
    quantity: Quantity
    x: list[float]  # hours since the first midnight, or steps of a search
    y: list[float]


@dataclass(frozen=True, slots=True)
class TrialResult:
    figures: Mapping[str, Mapping[str, float]]  # by case and metric
    curves: Sequence[Curve] = ()


@dataclass(frozen=True, slots=True)
class Trial:
    """One algorithm on one or more cases. It may run in another process."""

    algorithm: str
    run: Callable[[int], TrialResult]  # from a seed
    seeded: bool = True  # otherwise one run tells all


@dataclass(frozen=True, slots=True)
class Study:
    title: str
    notes: Sequence[str]  # its size and its stand-ins, shown wherever its figures are
    trials: Sequence[Trial]
    paper: Mapping[tuple[str, str, str], float]  # by case, algorithm and metric
    # Over several runs, each pair's first algorithm is tested for a lower mean cost than its second.
    rivals: Sequence[tuple[str, str]] = ()
    runs: int = 1  # unless the user asks for another number
    long: bool = False  # even one run is worth spreading over the cores
    limits: Mapping[Quantity, Sequence[float]] = field(default_factory=dict)  # drawn in the charts


def grid_curves(case: str, hours: ArrayLike, flow: Flow, bus: int | None = None) -> list[Curve]:
    """From one case of `flow` for each slot. The voltage is the lowest, at `bus` or anywhere."""
    v_pu = (flow.v_pu if bus is None else flow.v_pu[:, [bus]]).min(axis=(1, 2))
    x = np.asarray(hours, dtype=np.float64).tolist()
    return [
        Curve(case, "load", x, flow.source_kw.tolist()),
        Curve(case, "voltage", x, v_pu.tolist()),
        Curve(case, "losses", x, flow.loss_kw.tolist()),
    ]


def convergence(case: str, best: Sequence[float]) -> list[Curve]:
    return [Curve(case, "convergence", list(range(len(best))), list(best))] if best else []


def cost_alone(outcome: TrialResult) -> TrialResult:
    """For a reference that no car could follow."""
    return TrialResult({case: {"cost": figures["cost"]} for case, figures in outcome.figures.items()})
