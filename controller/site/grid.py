"""The `grid` section of the site file."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from controller.site.fields import Name, NonNegative, PerPhase, Positive, Section, Signed
from solver.grid import Bus, Grid, Limits


class BusConfig(Section):
    id: Name
    parent: Name | None = None
    max_a: Positive | None = None
    max_kw: Positive | None = None
    max_imbalance_a: Positive | None = None
    max_neutral_a: Positive | None = None
    other_load_max_a: NonNegative | None = None
    r_ohm: NonNegative = 0.0
    x_ohm: Signed = 0.0
    r0_ohm: NonNegative | None = None
    x0_ohm: Signed | None = None
    load_kw: PerPhase = (0.0, 0.0, 0.0)
    load_kvar: PerPhase = (0.0, 0.0, 0.0)

    def to_bus(self) -> Bus:
        # At unity power factor the neutral never carries more than the widest gap between two phases.
        gaps_a = [limit for limit in (self.max_imbalance_a, self.max_neutral_a) if limit is not None]
        return Bus(
            id=self.id,
            parent=self.parent,
            r_ohm=self.r_ohm,
            x_ohm=self.x_ohm,
            r0_ohm=self.r0_ohm,
            x0_ohm=self.x0_ohm,
            load_kw=self.load_kw,
            load_kvar=self.load_kvar,
            max_a=self.max_a,
            max_kw=self.max_kw,
            max_imbalance_a=min(gaps_a, default=None),
        )


class VoltageLimits(Section):
    v_min_pu: Annotated[float, Field(ge=0.5, le=1.5)] = 0.9
    v_max_pu: Annotated[float, Field(ge=0.5, le=1.5)] = 1.1
    unbalance_pct: Annotated[float, Field(gt=0, le=100)] | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.v_min_pu >= self.v_max_pu:
            raise ValueError("v_min_pu must be below v_max_pu")
        return self


class GridConfig(Section):
    voltage_v: Annotated[float, Field(ge=50, le=1e6)] = 400.0
    source_pu: Annotated[float, Field(ge=0.5, le=1.5)] = 1.0
    limits: VoltageLimits = VoltageLimits()
    buses: Annotated[tuple[BusConfig, ...], Field(min_length=1, max_length=10_000)]

    def to_grid(self) -> Grid:
        limits = Limits(self.limits.v_min_pu, self.limits.v_max_pu, self.limits.unbalance_pct)
        return Grid([bus.to_bus() for bus in self.buses], self.voltage_v, limits, self.source_pu)
