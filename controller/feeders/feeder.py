"""A feeder as a reader finds it: buses and branches, in no order and with no direction."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Keys of the site file with their values, except that phases are still 0, 1 and 2.
Keys = dict[str, Any]

ALL_PHASES = (0, 1, 2)


class UnsupportedError(Exception):
    """Says what an element is that a site file cannot describe; whoever catches it adds the name."""


@dataclass
class Node:
    voltage_v: float | None = None  # nominal, line to line, where the file says
    loads: list[Keys] = field(default_factory=list)  # each with its `phases` and its `rated_v`
    generators: list[Keys] = field(default_factory=list)
    capacitor_s: NDArray[np.float64] = field(default_factory=lambda: np.zeros(3))  # [phase]

    def add(self, kva: complex, keys: Keys) -> None:
        """A load, or a generator if it gives active power."""
        if kva.real < 0:
            self.generators.append({"kw": -kva.real, "kvar": -kva.imag, **keys})
        elif kva:
            self.loads.append({"kw": kva.real, "kvar": kva.imag, **keys})


@dataclass(frozen=True)
class Branch:
    name: str
    ends: tuple[str, str]
    closed: bool
    keys: Callable[[int], Keys]  # those of the bus that it feeds, given which end that is
    phases: tuple[int, ...] = ALL_PHASES


@dataclass
class ImportedFeeder:
    program: str
    root: str = ""
    source_v: float = 0.0  # line to line, behind the source's impedance
    source: Keys = field(default_factory=dict)  # that impedance
    nodes: dict[str, Node] = field(default_factory=dict)
    branches: list[Branch] = field(default_factory=list)
    profiles: dict[str, list[float]] = field(default_factory=dict)  # a day, in equal steps
    # To neutral, by bus and phase, as the program itself solves the feeder.
    solved_v: dict[tuple[str, int], float] = field(default_factory=dict)
    notes: dict[str, list[str]] = field(default_factory=dict)  # a remark, and the elements that it is about
    refusals: dict[str, list[str]] = field(default_factory=dict)  # likewise

    def note(self, name: str, remark: str) -> None:
        self.notes.setdefault(remark, []).append(name)

    def refuse(self, name: str, cause: object) -> None:
        self.refusals.setdefault(str(cause), []).append(name)
