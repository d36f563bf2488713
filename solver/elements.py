"""What a bus can have beyond a line and a constant-power load."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from solver.phases import phase_shares

LoadModel = Literal["power", "current", "impedance"]


@dataclass(frozen=True, slots=True)
class Load:
    """Drawn evenly over its phases. A generator is a load with negative active power."""

    kva: complex  # the total, at `rated_v`
    phases: tuple[int, ...] = (0, 1, 2)
    delta: bool = False  # between two phases, or between each pair of three
    model: LoadModel = "power"  # what stays constant as the voltage moves
    rated_v: float | None = None  # to neutral, or between phases in delta; by default the bus's nominal
    band_pu: tuple[float, float] | None = None  # of `rated_v`; outside it the load turns into an impedance
    profile: str | None = None

    @property
    def is_plain(self) -> bool:
        """Whether it draws the same from each phase at any voltage."""
        return not self.delta and self.model == "power" and self.band_pu is None

    @property
    def legs(self) -> list[tuple[int, int | None]]:
        """The phase that each equal part draws from, and the one it returns to, unless that is neutral."""
        if not self.delta:
            return [(phase, None) for phase in self.phases]
        return [(0, 1), (1, 2), (2, 0)] if len(self.phases) == 3 else [(self.phases[0], self.phases[1])]

    def nominal_kva(self, base_v: float) -> NDArray[np.complex128]:
        """[phase], the wye load that draws the same currents at balanced, nominal voltages."""
        v_pu = self.nominal_v(base_v) / (self.rated_v or self.nominal_v(base_v))
        return self.kva * v_pu**self.exponent * phase_shares(self.phases, self.delta)

    def nominal_v(self, base_v: float) -> float:
        return base_v * float(np.sqrt(3)) if self.delta else base_v

    @property
    def exponent(self) -> int:
        """Power goes with the voltage raised to this."""
        return ("power", "current", "impedance").index(self.model)


@dataclass(frozen=True, slots=True)
class Transformer:
    """An ideal transformer or regulator ahead of the bus's impedance, which is that at tap 0."""

    voltage_v: float | None = None  # nominal, line to line, from here down; by default the parent's
    ratio_pu: float = 1.0  # the secondary's voltage at tap 0, with no load and the primary at nominal
    delta_lag_deg: float | None = None  # of the secondary behind a delta primary; None for wye-wye
    tap: tuple[float, float, float] = (0.0, 0.0, 0.0)
    tap_step_pct: float = 0.625
    tap_range: tuple[int, int] = (-16, 16)
    tap_on_primary: bool = False  # then a higher tap lowers the secondary's voltage

    def tap_ratio(self, tap: NDArray[np.float64]) -> NDArray[np.float64]:
        """What some tap positions multiply the secondary's voltage by."""
        turns = 1 + tap * self.tap_step_pct / 100
        return 1 / turns if self.tap_on_primary else turns
