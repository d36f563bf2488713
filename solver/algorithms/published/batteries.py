"""The cars' batteries as a method moves through the slots, deciding one at a time."""

import numpy as np

from solver.model.fleet import Fleet, Reals


class Batteries:
    """Arrays are [demand]. Powers hold for the slot that is to be decided next."""

    def __init__(self, fleet: Fleet) -> None:
        self._cars = cars = fleet.cars
        self.p_kw = np.zeros(fleet.present.shape)  # [demand, slot], as decided so far
        self.slot = 0
        self.balance_kwh = np.zeros(len(fleet.bus))
        self._later_h = cars.hours[:, ::-1].cumsum(axis=1)[:, ::-1] - cars.hours

    @property
    def missing_kwh(self) -> Reals:
        missing_kwh = self._cars.need_kwh - self.balance_kwh
        return np.where(missing_kwh > 1e-9, missing_kwh, 0.0)

    @property
    def charge_kw(self) -> Reals:
        """What each car draws if it is switched on."""
        cars, wanted_kw = self._cars, self._over_slot_kw(self.missing_kwh)
        return np.where(wanted_kw > 0, np.minimum(np.maximum(wanted_kw, cars.min_kw), cars.max_kw), 0.0)

    @property
    def must_kw(self) -> Reals:
        """The least that lets each car still leave full; negative by what it has time to give back."""
        cars = self._cars
        owed_kwh = cars.need_kwh - self.balance_kwh - self._later_h[:, self.slot] * cars.max_kw
        return self._over_slot_kw(np.where(owed_kwh > 0, owed_kwh, owed_kwh / cars.refill))

    @property
    def discharge_kw(self) -> Reals:
        """The most that each car can give, above its owner's floor and with time to make it up."""
        cars = self._cars
        spare_kw = self._over_slot_kw((self.balance_kwh - cars.floor_kwh) / cars.refill)
        most_kw = np.minimum(np.minimum(spare_kw, -self.must_kw), cars.discharge_kw)
        return np.where(most_kw >= cars.min_kw - 1e-9, most_kw, 0.0)

    def decide(self, p_kw: Reals) -> None:
        """A car that is full stops by itself."""
        cars = self._cars
        self.p_kw[:, self.slot] = p_kw
        gain_kwh = p_kw * cars.hours[:, self.slot] * np.where(p_kw < 0, cars.refill, 1.0)
        self.balance_kwh = np.minimum(self.balance_kwh + gain_kwh, cars.need_kwh)
        self.slot += 1

    def _over_slot_kw(self, kwh: Reals) -> Reals:
        hours = self._cars.hours[:, self.slot]
        return np.asarray(np.divide(kwh, hours, out=np.zeros(len(kwh)), where=hours > 0))
