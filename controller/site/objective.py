"""The site file's `objective` section."""

import datetime as dt
from dataclasses import fields, replace
from typing import Annotated, Literal

from pydantic import Field

from controller.site.fields import NonNegative, Section, Signed
from solver.problem import Problem, Weights

_USUAL = Weights()


class ObjectiveConfig(Section):
    """The tariff beyond the price of energy, then the keys of `Weights`."""

    export_price: Signed | None = None
    export_price_factor: Annotated[float, Field(ge=0, le=10)] | None = None
    demand_charge_per_kw: NonNegative = 0.0
    demand_free_kw: NonNegative = 0.0
    billing_period: Literal["day", "month", "year"] = "month"

    energy_cost: NonNegative = _USUAL.energy_cost
    export_revenue: NonNegative = _USUAL.export_revenue
    demand_charge: NonNegative = _USUAL.demand_charge
    wear_per_kwh: NonNegative | None = _USUAL.wear_per_kwh
    own_solar_per_kwh: NonNegative = _USUAL.own_solar_per_kwh
    losses_per_kwh: NonNegative = _USUAL.losses_per_kwh
    delay_per_kwh_h: NonNegative = _USUAL.delay_per_kwh_h
    unbalance_per_h: NonNegative = _USUAL.unbalance_per_h
    voltage_deviation_per_h: NonNegative = _USUAL.voltage_deviation_per_h
    flatness_per_h: NonNegative = _USUAL.flatness_per_h
    switching: Annotated[float, Field(ge=0, le=100)] = _USUAL.switching
    priority: Annotated[float, Field(ge=1, le=10)] = _USUAL.priority
    fairness: Annotated[float, Field(ge=0, le=100)] = _USUAL.fairness

    def applied_to(self, problem: Problem, peak_kw: float = 0.0) -> Problem:
        """`problem` with these weights and tariffs. `peak_kw` is the site's highest since `billed_from_s`."""
        export_price = None
        if self.export_price is not None or self.export_price_factor is not None:
            export_price = (self.export_price or 0.0) + (self.export_price_factor or 0.0) * problem.price
        return replace(
            problem,
            weights=Weights(**{field.name: getattr(self, field.name) for field in fields(Weights)}),
            export_price=export_price,
            demand_charge_per_kw=self.demand_charge_per_kw,
            peak_kw=max(peak_kw, self.demand_free_kw),
        )

    def billed_from_s(self, now_s: float, zone: dt.tzinfo) -> float:
        """When the billing period that holds `now_s` began."""
        today = dt.datetime.fromtimestamp(now_s, zone).date()
        first = {"day": today, "month": today.replace(day=1), "year": today.replace(month=1, day=1)}
        return dt.datetime.combine(first[self.billing_period], dt.time(), zone).timestamp()
