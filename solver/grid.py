"""A radial tree of three-phase buses."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Bus:
    """A bus and the branch that feeds it. Limits apply to what flows in through that branch."""

    id: str
    parent: str | None = None
    r_ohm: float = 0.0  # positive sequence
    x_ohm: float = 0.0
    r0_ohm: float | None = None  # zero sequence; by default the neutral is like a phase conductor
    x0_ohm: float | None = None
    load_kw: tuple[float, float, float] = (0.0, 0.0, 0.0)
    load_kvar: tuple[float, float, float] = (0.0, 0.0, 0.0)
    max_a: float | None = None  # per phase, either way
    max_kw: float | None = None  # all phases, either way
    max_imbalance_a: float | None = None  # between any two phases; it also bounds the neutral current


@dataclass(frozen=True, slots=True)
class Limits:
    v_min_pu: float = 0.9
    v_max_pu: float = 1.1
    unbalance_pct: float | None = None  # negative over positive sequence


class Grid:
    """Arrays over buses follow `buses`, in which the root is first and every parent precedes its children."""

    def __init__(
        self, buses: Sequence[Bus], voltage_v: float, limits: Limits, source_pu: float = 1.0
    ) -> None:
        children: dict[str | None, list[Bus]] = {}
        for bus in buses:
            children.setdefault(bus.parent, []).append(bus)
        ordered = list(children.get(None, ()))
        if len(ordered) != 1 or len({bus.id for bus in buses}) != len(buses):
            raise ValueError("a grid needs one root and distinct bus ids")
        for bus in ordered:
            ordered.extend(children.get(bus.id, ()))
        if len(ordered) != len(buses):
            raise ValueError("some buses do not lead to the root")
        self.buses = tuple(ordered)
        self.index = {bus.id: i for i, bus in enumerate(ordered)}
        self.parent = tuple(-1 if bus.parent is None else self.index[bus.parent] for bus in ordered)
        self.voltage_v = voltage_v  # line to line, at the root
        self.limits = limits
        self.source_pu = source_pu
        self.base_v = tuple(voltage_v / 3**0.5 for _ in ordered)  # [bus], nominal, to neutral
        self.has_impedance = any(bus.r_ohm or bus.x_ohm for bus in ordered)
