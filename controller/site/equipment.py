"""The loads, generators and transformers that a bus of the site file can have."""

import math
from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from controller.site.chargers import PHASES, Phase
from controller.site.fields import Name, NonNegative, Positive, Section, Signed
from solver.elements import Load, LoadModel, Transformer


def _distinct(phases: tuple[str, ...]) -> tuple[str, ...]:
    if len(set(phases)) < len(phases):
        raise ValueError("names a phase twice")
    return phases


def _one_or_three(value: object) -> object:
    if isinstance(value, tuple) and len(value) == 1:
        return value
    if not isinstance(value, list | tuple):
        try:
            return (float(str(value)),)
        except ValueError:
            raise ValueError("must be a number") from None
    if len(value) != 3:
        raise ValueError("must be one number, or a list of three: L1, L2, L3")
    return value


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError("must be [lowest, highest]")
    return pair


Phases = Annotated[tuple[Phase, ...], Field(min_length=1, max_length=3), AfterValidator(_distinct)]
OneOrThree = Annotated[tuple[Signed, ...], BeforeValidator(_one_or_three)]
Volts = Annotated[float, Field(ge=50, le=1e6)]
Percent = Annotated[float, Field(ge=0, le=1000)]
Band = Annotated[tuple[NonNegative, Annotated[float, Field(ge=0.5, le=1e7)]], AfterValidator(_rising)]


def indices(phases: Sequence[str]) -> tuple[int, ...]:
    return tuple(PHASES.index(phase) for phase in phases)


def spread(given: Sequence[float], phases: Sequence[int]) -> tuple[float, float, float]:
    """[phase], from three values or from one total that some phases share."""
    if len(given) == 1:
        given = [given[0] / len(phases) if phase in phases else 0.0 for phase in range(3)]
    return given[0], given[1], given[2]


class LoadConfig(Section):
    """A load, or a generator, for which the powers count the other way."""

    kw: NonNegative = 0.0
    kvar: Signed = 0.0
    phases: Phases | None = None
    connection: Literal["wye", "delta"] = "wye"
    model: LoadModel = "power"
    rated_v: Volts | None = None
    band_pu: Band | None = None
    profile: Name | None = None

    def to_load(self, bus_phases: tuple[int, ...], sign: int) -> Load:
        return Load(
            kva=sign * complex(self.kw, self.kvar),
            phases=indices(self.phases) if self.phases else bus_phases,
            delta=self.connection == "delta",
            model=self.model,
            rated_v=self.rated_v,
            band_pu=self.band_pu,
            profile=self.profile,
        )


class TransformerConfig(Section):
    voltage_v: Volts | None = None
    rated_v: tuple[Volts, Volts] | None = None
    connection: Literal["wye-wye", "delta-wye"] = "wye-wye"
    lag_deg: int | None = None
    kva: Positive | None = None
    r_pct: Percent = 0.0
    x_pct: Percent = 0.0
    r0_pct: Percent | None = None
    x0_pct: Percent | None = None
    no_load_kw: NonNegative = 0.0
    no_load_kvar: NonNegative = 0.0
    tap: OneOrThree = (0.0,)
    tap_step_pct: Annotated[float, Field(gt=0, le=20)] = 0.625
    tap_range: Annotated[tuple[int, int], AfterValidator(_rising)] = (-16, 16)
    tap_side: Literal["primary", "secondary"] = "secondary"

    def ratio_pu(self, primary_v: float) -> float:
        """The windings' ratio over that of the nominal voltages."""
        if self.rated_v is None:
            return 1.0
        return self.rated_v[1] / self.rated_v[0] * primary_v / (self.voltage_v or primary_v)

    def to_transformer(self, primary_v: float) -> Transformer:
        first, second, third = self.tap * (3 // len(self.tap))
        return Transformer(
            voltage_v=self.voltage_v,
            ratio_pu=self.ratio_pu(primary_v),
            delta_lag_deg=(self.lag_deg or 30) if self.connection == "delta-wye" else None,
            tap=(first, second, third),
            tap_step_pct=self.tap_step_pct,
            tap_range=self.tap_range,
            tap_on_primary=self.tap_side == "primary",
        )

    def sequence_ohm(self, primary_v: float, phase_count: int) -> tuple[complex, complex]:
        """The positive and the zero sequence, seen from the secondary."""
        if self.kva is None:
            return 0j, 0j
        ohm_per_pct = self._winding_v(primary_v) ** 2 / (1000 * self.kva / phase_count) / 100
        r0_pct = self.r_pct if self.r0_pct is None else self.r0_pct
        x0_pct = self.x_pct if self.x0_pct is None else self.x0_pct
        return complex(self.r_pct, self.x_pct) * ohm_per_pct, complex(r0_pct, x0_pct) * ohm_per_pct

    def core_s(self, primary_v: float, phase_count: int) -> complex:
        """The admittance of each phase's core, seen from the secondary."""
        no_load_va = 1000 * complex(self.no_load_kw, self.no_load_kvar) / phase_count
        return no_load_va.conjugate() / self._winding_v(primary_v) ** 2

    def _winding_v(self, primary_v: float) -> float:
        return (self.rated_v[1] if self.rated_v else self.voltage_v or primary_v) / math.sqrt(3)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.kva is None and (self.r_pct or self.x_pct or self.r0_pct or self.x0_pct):
            raise ValueError("an impedance in per cent needs kva, the rating that it refers to")
        if self.lag_deg is not None and self.connection != "delta-wye":
            raise ValueError("lag_deg needs connection: delta-wye")
        if self.lag_deg is not None and self.lag_deg % 60 != 30:
            raise ValueError("lag_deg must be 30 times an odd clock number: 30 for Dyn1, 330 for Dyn11")
        low, high = self.tap_range
        if not all(low <= tap <= high for tap in self.tap):
            raise ValueError(f"tap is outside tap_range, which is {low} to {high}")
        if max(map(abs, self.tap)) * self.tap_step_pct > 50:
            raise ValueError("tap times tap_step_pct is more than 50 %")
        return self
