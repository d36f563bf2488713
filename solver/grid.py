"""A radial tree of three-phase buses."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from solver.elements import Load, Transformer
from solver.phases import ROTATION, from_sequences

Phasors = NDArray[np.complex128]
Matrix = tuple[tuple[complex, ...], ...]  # [phase, phase], 3 by 3

# A neutral like a phase conductor carries three times the zero-sequence current: Z0 = Z1 + 3 Z1.
_DEFAULT_ZERO_SEQUENCE = 4.0


@dataclass(frozen=True, slots=True)
class Bus:
    """A bus and the branch that feeds it. Limits apply to what flows through that branch, at this end."""

    id: str
    parent: str | None = None
    r_ohm: float = 0.0  # positive sequence
    x_ohm: float = 0.0
    r0_ohm: float | None = None  # zero sequence; by default the neutral is like a phase conductor
    x0_ohm: float | None = None
    load_kw: tuple[float, float, float] = (0.0, 0.0, 0.0)  # wye, at constant power
    load_kvar: tuple[float, float, float] = (0.0, 0.0, 0.0)
    max_a: float | None = None  # per phase
    max_kw: float | None = None  # all phases
    max_imbalance_a: float | None = None  # between any two phases; it also bounds the neutral current
    max_export_a: float | None = None  # by default as `max_a`; 0 forbids export
    max_export_kw: float | None = None  # by default as `max_kw`
    phases: tuple[int, ...] = (0, 1, 2)  # those of the branch; the bus has the ones that its parent has too
    open: bool = False  # a switch cuts this bus off, and all below it
    z_ohm: Matrix | None = None  # in place of the sequence impedances, with the neutral folded in
    shunt_s: Matrix | None = None  # line charging or a transformer's core; half of it acts at each end
    transformer: Transformer | None = None
    capacitor_kvar: tuple[float, float, float] = (0.0, 0.0, 0.0)  # given at nominal voltage, in wye
    loads: tuple[Load, ...] = ()
    profile: str | None = None  # of `load_kw` and `load_kvar`


@dataclass(frozen=True, slots=True)
class Limits:
    v_min_pu: float = 0.9
    v_max_pu: float = 1.1
    unbalance_pct: float | None = None  # negative over positive sequence


class Grid:
    """Arrays over buses follow `buses`, in which the root is first and every parent precedes its children."""

    def __init__(
        self,
        buses: Sequence[Bus],
        voltage_v: float,
        limits: Limits,
        source_pu: float = 1.0,
        factor_range: Mapping[str, tuple[float, float]] | None = None,
    ) -> None:
        """`factor_range` has the least and the greatest factor of each profile; one not in it stays at 1."""
        children: dict[str | None, list[Bus]] = {}
        for bus in buses:
            children.setdefault(bus.parent, []).append(bus)
        ordered = list(children.get(None, ()))
        if len(ordered) != 1 or len({bus.id for bus in buses}) != len(buses):
            raise ValueError("a grid needs one root and distinct bus ids")
        if ordered[0].transformer:
            raise ValueError("a transformer needs a parent bus for its primary side")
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
        self.factor_range = dict(factor_range or {})
        # The buses that a transformer or a regulator feeds.
        self.tapped = tuple(i for i, bus in enumerate(ordered) if bus.transformer)
        # Whether voltages differ along the grid, so that currents cannot simply be added up.
        self.has_impedance = bool(self.tapped) or any(
            bus.r_ohm or bus.x_ohm or (bus.z_ohm and any(map(any, bus.z_ohm))) for bus in ordered
        )

        levels: list[tuple[float, set[int]]] = []
        for bus, parent in zip(ordered, self.parent, strict=True):
            level_v, phases = levels[parent] if levels else (voltage_v, {0, 1, 2})
            if bus.transformer:
                level_v = bus.transformer.voltage_v or level_v
            levels.append((level_v, set() if bus.open else phases.intersection(bus.phases)))
        self.base_v = tuple(level_v / 3**0.5 for level_v, _ in levels)  # [bus], nominal, to neutral
        # [bus, phase]. A bus that a switch cuts off has no phase.
        self.present: NDArray[np.bool_] = np.array([[p in has for p in range(3)] for _, has in levels])

    @cached_property
    def nominal_kva(self) -> Phasors:
        """[bus, phase], all loads less generators as wye loads, at nominal voltage and profile factor 1."""
        total_kva = np.zeros(self.present.shape, dtype=np.complex128)
        for bus, kva, _, _ in self._parts():
            total_kva[bus] += kva
        return total_kva

    def kva_by_profile(self) -> dict[str, Phasors]:
        """[bus, phase], the part of `nominal_kva` that follows each profile."""
        following: dict[str, Phasors] = {}
        for bus, kva, _, profile in self._parts():
            if profile is not None:
                following.setdefault(profile, np.zeros_like(self.nominal_kva))[bus] += kva
        return following

    def load_range_kva(self) -> tuple[Phasors, Phasors]:
        """[bus, phase]: loads at their peak with no generation, and at their least with all of it."""
        most_kva, least_kva = np.zeros((2, *self.present.shape), dtype=np.complex128)
        for bus, kva, generates, profile in self._parts():
            least, most = self.factor_range.get(profile or "", (1.0, 1.0))
            most_kva[bus] += kva * np.where(generates, 0.0, most)
            least_kva[bus] += kva * np.where(generates, most, least)
        return most_kva, least_kva

    def with_buses(self, buses: Sequence[Bus]) -> "Grid":
        return Grid(buses, self.voltage_v, self.limits, self.source_pu, self.factor_range)

    def with_taps(self, taps: Mapping[str, tuple[float, float, float]]) -> "Grid":
        """The grid with the transformers that feed some buses at other tap positions."""
        buses = list(self.buses)
        for name, tap in taps.items():
            bus = buses[self.index[name]]
            if bus.transformer is None:
                raise ValueError(f"no transformer feeds bus {name!r}")
            buses[self.index[name]] = replace(bus, transformer=replace(bus.transformer, tap=tap))
        return self.with_buses(buses)

    def with_factors(self, factors: Mapping[str, float]) -> "Grid":
        """The grid with its loads frozen at these factors of their profiles, and at 1 for those not named.

        Unlike a departure passed as `extra_kva`, each load keeps its connection and its answer to voltage.
        """

        def frozen(bus: Bus) -> Bus:
            kw, kvar = np.array([bus.load_kw, bus.load_kvar]) * factors.get(bus.profile or "", 1.0)
            loads = tuple(
                replace(load, kva=load.kva * factors.get(load.profile or "", 1.0), profile=None)
                for load in bus.loads
            )
            return replace(bus, load_kw=tuple(kw), load_kvar=tuple(kvar), loads=loads, profile=None)

        return self.with_buses([frozen(bus) for bus in self.buses])

    def live_loads(self) -> Iterator[tuple[int, Load]]:
        """Each of the buses' `loads` that is not cut off, with the index of its bus."""
        for i, bus in enumerate(self.buses):
            if bus.loads and self.present[i].any():
                for load in bus.loads:
                    if not self.present[i, list(load.phases)].all():
                        raise ValueError(f"a load at bus {bus.id!r} is on a phase that the bus lacks")
                    yield i, load

    def _parts(self) -> Iterator[tuple[int, Phasors, NDArray[np.bool_] | bool, str | None]]:
        """The bus, the nominal power [phase], whether that is generation, and the profile of each load."""
        for i, bus in enumerate(self.buses):
            if any(bus.load_kw) or any(bus.load_kvar):
                kva = np.add(bus.load_kw, np.multiply(1j, bus.load_kvar)) * self.present[i]
                yield i, kva, kva.real < 0, bus.profile
        for i, load in self.live_loads():
            yield i, load.nominal_kva(self.base_v[i]), load.kva.real < 0, load.profile


def source_v(grid: Grid) -> Phasors:
    """[phase], the ideal source behind the root's impedance."""
    return grid.source_pu * grid.base_v[0] * ROTATION


def branch_ohm(grid: Grid) -> Phasors:
    """[bus, phase, phase], the impedance of the branch that feeds each bus, with the neutral folded in.

    A transformer's is that at tap 0, seen from the bus. Absent phases have none.
    """
    positive = np.array([complex(bus.r_ohm, bus.x_ohm) for bus in grid.buses])
    zero = np.array(
        [
            complex(
                _DEFAULT_ZERO_SEQUENCE * bus.r_ohm if bus.r0_ohm is None else bus.r0_ohm,
                _DEFAULT_ZERO_SEQUENCE * bus.x_ohm if bus.x0_ohm is None else bus.x0_ohm,
            )
            for bus in grid.buses
        ]
    )
    z_ohm = from_sequences(positive, zero)
    for i, bus in enumerate(grid.buses):
        if bus.z_ohm is not None:
            z_ohm[i] = bus.z_ohm
    return z_ohm * (grid.present[:, :, None] & grid.present[:, None, :])
