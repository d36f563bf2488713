"""One plan for sessions that are all known beforehand."""

import math
from collections.abc import Sequence

import numpy as np

from controller.core.planning.problems import cabinets
from controller.core.state.session import BATTERY_EFFICIENCY
from controller.errors import InputError
from controller.files.prices import Prices
from controller.files.records import SessionRecord
from controller.parking import park
from controller.site.chargers import ChargerConfig
from controller.site.schema import Site
from solver.problem import Battery, Demand, Problem

HORIZON_S = 86_400.0
MAX_CELLS = 2_000_000  # sessions times slots


def in_the_day(records: Sequence[SessionRecord], from_s: float) -> list[SessionRecord]:
    """Those that are there at `from_s`, or come within a day."""
    return [
        record for record in records if record.departure_s > from_s and record.arrival_s < from_s + HORIZON_S
    ]


def day_ahead(site: Site, records: Sequence[SessionRecord], prices: Prices, from_s: float) -> Problem:
    """Other load is as declared, with its profiles. Sessions that find no free charger are left out."""
    parked = [(record, place[0]) for record, place in zip(records, park(site, records), strict=True) if place]
    demands = tuple(_demand(site, record, config, from_s) for record, config in parked)
    slot_s = site.control.slot_s
    slots = math.ceil((max((d.departure_s for d in demands), default=from_s + 1) - from_s) / slot_s)
    if slots * len(demands) > MAX_CELLS:
        size = f"{len(demands)} sessions over {slots} slots"
        raise InputError(f"{size} are more than the {MAX_CELLS:,} powers of one plan; raise control.slot_s")
    edges_s = from_s + slot_s * np.arange(slots + 1, dtype=np.float64)
    problem = Problem(
        grid=site.network,
        edges_s=edges_s,
        demands=demands,
        price=prices.mean(edges_s),
        extra_kva=site.profile_kva(edges_s),
        cabinets=cabinets([(config, record.id) for record, config in parked]),
        margin_pct=site.control.margin_pct,
        margin_pu=site.control.margin_pu,
    )
    return site.objective.applied_to(problem)


def _demand(site: Site, record: SessionRecord, config: ChargerConfig, from_s: float) -> Demand:
    voltage_v = site.circuit_v(config)
    kw_per_a, rated_a = voltage_v * len(config.circuits) / 1000, config.rated_a(voltage_v)
    battery = None
    if config.v2g and config.discharge_kw and record.soc is not None and record.capacity_kwh:
        floor_soc = config.min_soc if record.min_soc is None else record.min_soc
        spare_kwh, room_kwh = (
            (soc - floor) * record.capacity_kwh for soc, floor in ((record.soc, floor_soc), (1, record.soc))
        )
        battery = Battery(spare_kwh, room_kwh, BATTERY_EFFICIENCY * config.output_ratio)
    return Demand(
        id=record.id,
        bus=config.bus,
        phases=config.terminals,
        arrival_s=max(record.arrival_s, from_s),
        departure_s=record.departure_s,
        energy_kwh=record.energy_kwh / config.output_ratio,
        min_kw=min(config.floor_a, rated_a) * kw_per_a,
        max_kw=rated_a * kw_per_a,
        mode=record.mode or site.control.mode,
        priority=record.priority,
        discharge_kw=min(config.discharge_kw, rated_a * kw_per_a) if battery else 0.0,
        reactive_kvar=config.reactive_kvar,
        battery=battery,
        line_to_line=config.line_to_line,
        max_kva=rated_a * kw_per_a,
    )
