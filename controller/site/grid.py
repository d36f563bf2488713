"""The `grid` section of the site file."""

from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import Field, model_validator

from controller.site.buses import BusConfig, Supply
from controller.site.equipment import Volts
from controller.site.fields import Section
from controller.site.profiles import ProfileConfig
from solver.grid import Grid, Limits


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
    voltage_v: Volts = 400.0
    source_pu: Annotated[float, Field(ge=0.5, le=1.5)] = 1.0
    limits: VoltageLimits = VoltageLimits()
    buses: Annotated[tuple[BusConfig, ...], Field(min_length=1, max_length=10_000)]
    profiles: Annotated[tuple[ProfileConfig, ...], Field(max_length=1000)] = ()

    def supplies(self) -> dict[str | None, Supply]:
        """For each bus that leads to the root, and under None for the source."""
        children: dict[str | None, list[BusConfig]] = {}
        for bus in self.buses:
            children.setdefault(bus.parent, []).append(bus)
        supplies: dict[str | None, Supply] = {None: Supply(self.voltage_v, (0, 1, 2))}
        reached = children.pop(None, [])
        for bus in reached:
            supplies[bus.id] = bus.supply(supplies[bus.parent])
            reached.extend(children.pop(bus.id, ()))
        return supplies

    def to_grid(self, factor_range: Mapping[str, tuple[float, float]] | None = None) -> Grid:
        limits = Limits(self.limits.v_min_pu, self.limits.v_max_pu, self.limits.unbalance_pct)
        supplies = self.supplies()
        buses = [bus.to_bus(supplies.get(bus.parent, supplies[None])) for bus in self.buses]
        return Grid(buses, self.voltage_v, limits, self.source_pu, factor_range)
