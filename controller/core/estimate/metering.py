"""What everything but the chargers does to each quantity: measured where possible, else as declared."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from controller.core.estimate.charger_load import ChargerLoad
from controller.core.estimate.connector import READING_LIFE_S, Connector
from controller.core.estimate.delay import USUAL_DELAY_S
from controller.core.estimate.meter import Meter
from controller.core.estimate.other_load import OtherLoadEstimator
from controller.core.estimate.past import INSTANT_S, SampleTime
from controller.core.estimate.values import Reals
from controller.core.estimate.voltages import Voltages
from controller.core.grid.declared import LEAST, LIKELY, MOST, Declared
from controller.core.grid.quantities import Quantities
from controller.core.state.memory import MeterMemory
from controller.meters.sample import MeterSample
from controller.site.schema import Site
from ocpp_gateway.events import Terminals

UNSURE = 3  # a fourth case of other load, beside the declared three: the most, where a sample is ambiguous
STEP_A, STEP_SHARE = (
    1.0,
    0.02,
)  # other load that moves by more than both, the second of its limit, has switched


class Metering:
    """Owns the meters and the measured voltages. Unknown is not zero: what none shows is as declared."""

    def __init__(self, site: Site, quantities: Quantities) -> None:
        self.quantities = quantities
        self.declared = declared = Declared(site, quantities)
        self.meters: dict[str, Meter] = {}
        for config in site.meters:
            k, timeout_s = quantities.k_of[config.bus], site.meter_timeout_s(config)
            self.meters[config.id] = Meter(config, k, quantities.flow_at[k], timeout_s, self._kw_per_a(k))
        self.unsaved: dict[str, MeterMemory] = {}
        self.others = {k: [self._estimator(k, column) for column in range(4)] for k in declared.meter_ks}
        self.voltages = Voltages(quantities)
        # An undeclared other load counts as none, which is too bold a guess to give away more than 6 A on.
        self.all_declared = all(k in declared.stated for k in self.others) or all(
            declared.flows[MOST, k, :3].any() for k in self.others
        )
        self._cases = [MOST, LEAST, LIKELY, MOST]
        self._declared_flows = declared.flows[:, declared.meter_ks].transpose(1, 2, 0).tolist()
        self._flow_ks = np.array(quantities.flow_ks)
        voltages = quantities.per_a[quantities.first_sag :]
        self._unmetered_voltages = (declared.unmetered_nodes_a.reshape(3, -1) @ voltages.T).real[self._cases]
        by_node = voltages.reshape(len(voltages), len(quantities.buses), 3)
        # [meter * phase, voltage quantity]
        self._voltages_per_a = np.einsum("qkp,kpm->mpq", by_node, declared.spread).real
        self._voltages_per_a = self._voltages_per_a.reshape(3 * len(self.others), len(voltages))

    def _kw_per_a(self, k: int) -> float:
        return float(self.quantities.base_v[k]) / 1000

    def _estimator(self, k: int, column: int) -> OtherLoadEstimator:
        first, scale = self.quantities.flow_at[k], 1.0 if column < 3 else self._kw_per_a(k)
        limit, fuse_a = self.quantities.all[first + column].high, self.quantities.all[first].high
        step = max(STEP_A * scale, STEP_SHARE * limit if limit < math.inf else 0.0)
        most, least = self.declared.flows[[MOST, LEAST], k, column].tolist()
        return OtherLoadEstimator(limit, step, least, max(most, min(limit, fuse_a * scale)))

    def recall(self, memories: Iterable[MeterMemory]) -> None:
        for memory in memories:
            if (meter := self.meters.get(memory.id)) and meter.source == memory.source:
                meter.delay.recall(memory.least_delay_s, memory.most_delay_s)

    def inherit(self, former: "Metering", names: list[str], same_voltages: bool) -> None:
        """What these meters, which are on the same buses in both, have shown: none is to go stale."""
        self.unsaved = former.unsaved
        if same_voltages and self.quantities.buses == former.quantities.buses:
            self.voltages.others = former.voltages.others
        for name in names:
            meter, before = self.meters[name], former.meters[name]
            meter.inherit(before)
            for column, old in enumerate(former.others[before.k]):
                new, self.others[meter.k][column] = self.others[meter.k][column], old
                old.limit, old.step, old.floor, old.plausible = new.limit, new.step, new.floor, new.plausible

    def observe(self, sample: MeterSample, chargers: ChargerLoad, now_s: float) -> list[OtherLoadEstimator]:
        """Gives the estimators that have had a sample."""
        meter = self.meters[sample.meter]
        total_kw = None if sample.total_w is None else sample.total_w / 1000
        values = {c: value for c, value in enumerate((*sample.current_a, total_kw)) if value is not None}
        volts = {phase: volts for phase, volts in enumerate(sample.voltage_v) if volts is not None}
        meter.voltage_v.update(volts)
        if values:
            learned_s = (meter.delay.least_s, meter.delay.most_s)
            meter.date(sample, now_s)
            meter.observe(values, self.others[meter.k], chargers, now_s)
            if learned_s != (meter.delay.least_s, meter.delay.most_s):
                self.unsaved[meter.id] = meter.memory()
        sampled = [self.others[meter.k][column] for column in values]
        if volts and self.quantities.has_voltages and not meter.frozen:
            by_node = {3 * meter.k + phase: voltage_v for phase, voltage_v in volts.items()}
            # A voltage that is wrongly explained is soon measured again, so no allowance is made for jitter.
            likely_s, latest_s = meter.taken[1:3] if values else (now_s - USUAL_DELAY_S, now_s)
            taken = SampleTime(likely_s, likely_s, latest_s, likely_s)
            sampled += self.voltages.observe(by_node, taken, meter.timeout_s, chargers, now_s)
        return sampled

    def observe_charger(
        self, connector: Connector, voltages_v: Terminals, chargers: ChargerLoad, now_s: float
    ) -> list[OtherLoadEstimator]:
        config, first = connector.config, 3 * self.quantities.k_of[connector.config.bus]
        pairs = zip(config.terminals, voltages_v, strict=False)
        volts = {first + phase: voltage_v for phase, voltage_v in pairs if voltage_v is not None}
        if config.line_to_line or not volts:  # the first says nothing of the voltages to neutral
            return []
        # The voltage goes with the current of the same reading, and not with where the car may go from there.
        taken = SampleTime.at(now_s - INSTANT_S)
        return self.voltages.observe(volts, taken, READING_LIFE_S, chargers, now_s)

    def explain_again(self, chargers: ChargerLoad, now_s: float) -> bool:
        """After a charger's reading. Whether that has changed what is budgeted."""
        doubtful = [meter for meter in self.meters.values() if meter.ambiguous and meter.fresh(now_s)]
        return any([meter.explain_again(self.others[meter.k], chargers) for meter in doubtful])  # noqa: C419

    def correct(self, surprise: Reals, since_s: float) -> None:
        """`surprise` [quantity] is what a car has added beyond what was thought possible."""
        for quantity, other in self.by_quantity().items():
            if surprise[quantity]:
                other.correct(float(surprise[quantity]), since_s)

    def by_quantity(self) -> dict[int, OtherLoadEstimator]:
        found = {self.quantities.first_sag + node: each for node, each in self.voltages.others.items()}
        for k, others in self.others.items():
            found |= dict(enumerate(others, self.quantities.flow_at[k]))
        return found

    def next_expiry_s(self, now_s: float) -> float:
        times_s = [other.expires_s for others in self.others.values() for other in others]
        return min([time_s for time_s in times_s if time_s >= now_s], default=math.inf)

    def sampled_s(self, now_s: float) -> float:
        """The time since which every working meter has taken a sample."""
        return min(
            (meter.taken.likely_s for meter in self.meters.values() if meter.fresh(now_s)), default=now_s
        )

    def sees(self, k: int, now_s: float) -> bool:
        """Whether a working meter at this bus shows whatever is drawn below it."""
        return any(meter.k == k and meter.fresh(now_s) for meter in self.meters.values())

    def estimate(self, now_s: float, metered: Reals | None = None) -> Reals:
        """[MOST, LEAST, LIKELY or UNSURE; quantity]. `metered` takes the place of `metered_flows`."""
        values = self._quantities_of(self.metered_flows(now_s) if metered is None else metered)
        if (offsets_pu := self.offsets_pu(values, now_s)) is not None:
            values[:, self.quantities.first_sag :][:, : offsets_pu.shape[1]] += offsets_pu
        return values

    def worst(self) -> Reals:
        """The same, with no meter at all."""
        return self._quantities_of(self.declared.flows[:, self.declared.meter_ks][self._cases])

    def offsets_pu(self, values: Reals | None, now_s: float) -> Reals | None:
        """[case, node]: measured sag less computed sag. `values` are the computed ones, if at hand."""
        if not self.voltages.others:
            return None
        values = self._quantities_of(self.metered_flows(now_s)) if values is None else values
        return self.voltages.offsets_pu(values[:, self.quantities.first_sag :], now_s)

    def measured(self, now_s: float) -> Iterator[tuple[str, list[float], float]]:
        """For each bus whose meter works: its id, its other load on each phase, and its whole power."""
        quantities = self.quantities
        for (k, others), declared in zip(self.others.items(), self._declared_flows, strict=True):
            if self.sees(k, now_s):
                total_kw = others[3].value
                if now_s > others[3].expires_s:
                    total_kw = float(np.nansum([other.value for other in others[:3]])) * self._kw_per_a(k)
                other_a = [flows[LIKELY] for flows in self._meter_flows(k, declared, now_s)[:3]]
                yield quantities.grid.buses[quantities.buses[k]].id, other_a, total_kw

    def metered_flows(self, now_s: float) -> Reals:
        """[case, meter, column]"""
        pairs = zip(self.others, self._declared_flows, strict=True)
        flows = [self._meter_flows(k, declared, now_s) for k, declared in pairs]
        return np.array(flows).reshape(len(flows), 4, 4).transpose(2, 0, 1)

    def _meter_flows(self, k: int, declared: list[list[float]], now_s: float) -> list[list[float]]:
        """[column, case]"""
        others, kw_per_a, flows = self.others[k], self._kw_per_a(k), []
        total = others[3] if now_s <= others[3].expires_s else None
        for other, (most, least, likely) in zip(others, declared, strict=True):
            if now_s <= other.expires_s:
                flows.append([other.most, other.least, other.other, other.unsure])
            elif total is not None and all(math.isnan(phase.value) for phase in others[:3]):
                # A total hides its phases: all of it may be on any one, and so may what generation cancels.
                cancelled_a = -sum(column[LEAST] for column in declared[:3])
                on_one_a = [max(kw / kw_per_a + cancelled_a, 0.0) for kw in (total.most, total.unsure)]
                most, unsure = (min(each_a, most or each_a) for each_a in on_one_a)
                flows.append([most, min(least, total.least / kw_per_a), total.other / kw_per_a / 3, unsure])
            else:
                # The last that we saw is no reason to assume less than was declared, only more.
                flows.append([most := max(most, other.most), min(least, other.least), likely, most])
        if total is None and any(now_s <= other.expires_s for other in others[:3]):
            flows[3] = [sum(case) * kw_per_a for case in zip(*flows[:3], strict=True)]
        return flows

    def _quantities_of(self, metered: Reals) -> Reals:
        quantities = self.quantities
        values = np.empty((4, len(quantities.all)))
        flows = self.declared.unmetered_flows[self._cases] + self.declared.under_meters(metered)
        flows = flows.take(self._flow_ks, axis=1).reshape(4, -1)
        values[:, : flows.shape[1]] = flows
        for i, (one, other) in enumerate(quantities.differences, flows.shape[1]):
            gaps = flows[:3, one] - flows[:3, other]
            values[:, i] = (gaps.max(), gaps.min(), gaps[LIKELY], gaps.max())
        if quantities.has_voltages:
            sags = self._unmetered_voltages + metered[:, :, :3].reshape(4, -1) @ self._voltages_per_a
            bounds = (sags[:3].max(axis=0), sags[:3].min(axis=0), sags[LIKELY], sags.max(axis=0))
            values[:, quantities.first_sag :] = bounds
        return values
