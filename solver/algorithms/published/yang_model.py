"""The model of Yang, He and Fu (section 2): powers and tap positions in, one weighted objective out."""

from dataclasses import dataclass

import numpy as np
from numba import njit

from solver.algorithms.published.probe import GridProbe
from solver.flow import Flow
from solver.model.fleet import Fleet, Reals

LOSS_WEIGHT, TAP_WEIGHT, SMOOTHNESS_WEIGHT, SATISFACTION_WEIGHT = 0.3, 0.3, 0.3, 0.1
_PAPER_SLOT_H = 0.5  # its sums run over half hours


@dataclass(frozen=True, slots=True)
class Usage:
    """What the owners do with their batteries. Energies are balances, as in `Cars`."""

    plugged: Reals  # [demand, slot], the share of the full power that can flow
    driven_kwh: Reals  # [demand, slot]
    floor_kwh: Reals  # [demand, slot], at the slot's end
    ceiling_kwh: Reals  # [demand]
    satisfaction_per_kwh: Reals  # [demand, slot], lost for each kWh below the ceiling at the slot's end
    base_kw: float  # the power that counts as 1


def site_usage(fleet: Fleet, probe: GridProbe) -> Usage:
    """Nobody drives while plugged in, and every car must leave full, so satisfaction does not vary."""
    cars, nothing = fleet.cars, np.zeros(fleet.present.shape)
    floor_kwh = nothing + cars.floor_kwh[:, None]
    floor_kwh[:, -1] = np.minimum(cars.need_kwh, cars.max_kw * cars.hours.sum(axis=1))
    base_kw = max(np.abs(probe.idle.source_kw).max(), cars.max_kw.sum(), 1.0)
    return Usage(nothing + fleet.present, nothing, floor_kwh, cars.need_kwh, nothing, base_kw)


class Model:
    """A position is [demand and then transformer, slot], as in eq. 15. Its taps are continuous too."""

    buses_at_once = 5000  # over the cases of one flow: more would fall out of the processor's cache

    def __init__(self, fleet: Fleet, usage: Usage | None = None) -> None:
        self.fleet, self.probe = fleet, GridProbe(fleet)
        self.usage = usage = usage or site_usage(fleet, self.probe)
        grid, cars = fleet.problem.grid, fleet.cars
        transformers = [bus.transformer for bus in grid.buses if bus.transformer]
        tap_range = np.array([each.tap_range for each in transformers], dtype=np.float64).reshape(-1, 2, 1)
        self._tap_step = np.array([each.tap_step_pct / 100 for each in transformers])
        every_slot = np.ones(len(fleet.slot_h))
        self.low = np.vstack((-cars.discharge_kw[:, None] * usage.plugged, tap_range[:, 0] * every_slot))
        self.high = np.vstack((cars.max_kw[:, None] * usage.plugged, tap_range[:, 1] * every_slot))

        # A floor that lies ahead binds earlier too, by as much as cannot be charged in between.
        self._floor_kwh = usage.floor_kwh.copy()
        most_kwh = self.high[: len(fleet.bus)] * cars.hours - usage.driven_kwh
        for slot in range(len(every_slot) - 1, 0, -1):
            needed_kwh = self._floor_kwh[:, slot] - most_kwh[:, slot]
            self._floor_kwh[:, slot - 1] = np.maximum(self._floor_kwh[:, slot - 1], needed_kwh)
        self._mean_kw = np.average(self.probe.idle.source_kw, weights=fleet.slot_h)

    def decode(self, position: Reals) -> tuple[Reals, Reals, Reals]:
        """Powers cut to the batteries' range, the balances, and the taps; each [member, row, slot]."""
        cars, usage, demands = self.fleet.cars, self.usage, len(self.fleet.bus)
        p_kw = position[:, :demands].copy()
        balance_kwh = _cut(
            p_kw, cars.hours, cars.refill, usage.driven_kwh, self._floor_kwh, usage.ceiling_kwh
        )
        return p_kw, balance_kwh, position[:, demands:]

    def flow(self, p_kw: Reals, taps: Reals) -> Flow:
        """One case for each member and slot."""
        slots = np.tile(self.probe.slots, len(p_kw))
        return self.probe.flow(slots, _by_case(p_kw), taps=_by_case(taps) if taps.size else None)

    def grid_terms(self, source_kw: Reals, loss_kw: Reals, taps: Reals) -> Reals:
        """[member, slot], the weighted eqs. 2 to 4, from powers in the order of `flow`."""
        base_kw = self.usage.base_kw
        unevenness = ((source_kw - self._mean_kw) / base_kw) ** 2
        terms = (LOSS_WEIGHT * loss_kw / base_kw + SMOOTHNESS_WEIGHT * unevenness).reshape(len(taps), -1)
        return np.asarray(
            (terms + TAP_WEIGHT * self._tap_step @ np.abs(taps)) * self.fleet.slot_h / _PAPER_SLOT_H
        )

    def on_the_grid(self, p_kw: Reals, taps: Reals) -> tuple[Reals, Reals]:
        """`grid_terms`, and by how much the limits are broken; each [member, slot]."""
        flow = self.flow(p_kw, taps)
        excess = self.probe.avoidable(np.tile(self.probe.slots, len(p_kw)), flow, _by_case(p_kw))
        broken = (excess @ np.ones(excess.shape[1])).reshape(len(p_kw), -1)
        return self.grid_terms(flow.source_kw, flow.loss_kw, taps), broken

    def judge(self, position: Reals) -> tuple[Reals, Reals]:
        """Eq. 6 [member], and by how much the limits are broken [member, slot]."""
        p_kw, balance_kwh, taps = self.decode(position)
        usage, slots = self.usage, len(self.probe.slots)
        discontent = np.tensordot(usage.ceiling_kwh[:, None] - balance_kwh, usage.satisfaction_per_kwh)
        terms, broken = np.empty((2, len(position), slots))
        batch = max(self.buses_at_once // (slots * len(self.probe.grid.buses)), 1)
        for first in range(0, len(position), batch):
            some = slice(first, first + batch)
            terms[some], broken[some] = self.on_the_grid(p_kw[some], taps[some])
        return SATISFACTION_WEIGHT * discontent + terms.sum(axis=1), broken


@njit(cache=True, error_model="numpy")
def _cut(
    p_kw: Reals, hours: Reals, refill: Reals, driven_kwh: Reals, floor_kwh: Reals, ceiling_kwh: Reals
) -> Reals:
    """Eq. 1. Changes `p_kw` [member, demand, slot] in place, and gives the balances."""
    balance_kwh = np.empty_like(p_kw)
    for pair in range(p_kw.shape[0] * p_kw.shape[1]):
        member, car = divmod(pair, p_kw.shape[1])
        held_kwh = 0.0
        for slot in range(hours.shape[1]):
            slot_h = hours[car, slot]
            wish_kwh, idle_kwh = p_kw[member, car, slot] * slot_h, held_kwh - driven_kwh[car, slot]
            wished_kwh = idle_kwh + (wish_kwh * refill[car] if wish_kwh < 0 else wish_kwh)
            held_kwh = min(max(wished_kwh, floor_kwh[car, slot]), ceiling_kwh[car])
            gain_kwh = held_kwh - idle_kwh
            kwh = gain_kwh / refill[car] if gain_kwh < 0 else gain_kwh
            p_kw[member, car, slot] = kwh / slot_h if slot_h > 0 else 0.0
            balance_kwh[member, car, slot] = held_kwh
    return balance_kwh


def _by_case(values: Reals) -> Reals:
    return values.swapaxes(1, 2).reshape(-1, values.shape[1])
