"""What everything but the chargers does to each quantity: measured where possible, else as declared."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from controller.core.guard.declared import LEAST, LIKELY, Declared
from controller.core.guard.levers import Levers
from controller.core.guard.quantities import Quantities
from controller.core.guard.track import Track
from controller.meters.sample import MeterSample
from controller.site.schema import Site

NOTICEABLE_A = 1.5  # a change of charging that even a meter in whole amperes must show
PLAUSIBLE_PU = (0.5, 1.3)
SUSPECT_AFTER_S = 90.0  # a meter that has repeated itself for this long is probed
UNMOVED = 0.025  # amperes or kilowatts: the last digit of a meter
LATE_SHARE = 0.8  # of response_s


@dataclass(slots=True)
class Meter:
    id: str
    k: int
    timeout_s: float
    heard_s: float = -math.inf
    changed_s: float = -math.inf
    frozen: bool = False
    last: dict[int, float] = field(default_factory=dict)  # by column
    explained_then: dict[int, float] = field(default_factory=dict)  # the chargers' part at `changed_s`
    voltage_v: dict[int, float] = field(default_factory=dict)

    def fresh(self, now_s: float) -> bool:
        return now_s <= self.heard_s + self.timeout_s


class OtherLoad:
    def __init__(self, site: Site, quantities: Quantities) -> None:
        self._quantities = quantities
        self.declared = declared = Declared(site, quantities)
        self.meters = {
            meter.id: Meter(meter.id, quantities.k_of[meter.bus], site.meter_timeout_s(meter))
            for meter in site.meters
        }
        self._late_s = LATE_SHARE * site.control.response_s
        self.tracks = {  # [metered k][column]
            k: [Track(quantity.high) for quantity in quantities.all[quantities.flow_at[k] :][:4]]
            for k in declared.meter_ks
        }
        self._offsets: dict[int, Track] = {}  # by node: the measured sag less the computed one
        self._marked: list[float] = []
        self._nearest: tuple[list[int], NDArray[np.intp]] | None = None
        self._declared_flows = declared.flows[:, declared.meter_ks].transpose(1, 2, 0).tolist()
        self._flow_ks = np.array(quantities.flow_ks)
        voltages = quantities.per_a[quantities.first_sag :]
        self._unmetered_voltages = (declared.unmetered_nodes_a.reshape(3, -1) @ voltages.T).real
        by_node = voltages.reshape(len(voltages), len(quantities.buses), 3)
        # [meter * phase, voltage quantity]
        self._voltages_per_a = np.einsum("qkp,kpm->mpq", by_node, declared.spread).real
        self._voltages_per_a = self._voltages_per_a.reshape(3 * len(self.tracks), len(voltages))

    def inherit(self, former: "OtherLoad", names: list[str], same_grid: bool) -> None:
        """What these meters, which are on the same buses in both, have shown: none is to go stale."""
        if same_grid and self._quantities.buses == former._quantities.buses:
            self._offsets = former._offsets
        for name in names:
            meter, before = self.meters[name], former.meters[name]
            self.meters[name] = replace(before, k=meter.k, timeout_s=meter.timeout_s)
            for column, track in enumerate(former.tracks[before.k]):
                track.limit = self.tracks[meter.k][column].limit
                self.tracks[meter.k][column] = track

    def observe(self, sample: MeterSample, levers: Levers, now_s: float) -> None:
        meter = self.meters[sample.meter]
        total_kw = None if sample.total_w is None else sample.total_w / 1000
        values = {c: value for c, value in enumerate((*sample.current_a, total_kw)) if value is not None}
        meter.voltage_v.update({p: volts for p, volts in enumerate(sample.voltage_v) if volts is not None})
        if values:
            first = self._quantities.flow_at[meter.k]
            drawn = levers.explained(range(first, first + 4))
            changed = self._watch_for_freezing(meter, values, drawn, now_s)
            heard_s = -math.inf if meter.frozen else levers.heard_s(now_s)
            for column, value in values.items():
                track = self.tracks[meter.k][column]
                if value > track.limit:
                    # Cutting a car that only may be drawing would perhaps do nothing.
                    drawn[column] = levers.vouched_for([first + column])[0]
                if not meter.frozen or now_s <= track.expires_s:
                    track.observe(
                        value, drawn[column], now_s, heard_s, now_s >= levers.eased_s + self._late_s
                    )
                if not meter.frozen:
                    track.expires_s, meter.heard_s = now_s + meter.timeout_s, now_s
                if changed:
                    meter.explained_then[column] = track.explained
        if not meter.frozen:
            volts = {3 * meter.k + p: volts for p, volts in enumerate(sample.voltage_v) if volts is not None}
            self.observe_voltages(volts, meter.timeout_s, levers, now_s)

    def _watch_for_freezing(
        self, meter: Meter, values: dict[int, float], drawn: list[tuple[float, float, float]], now_s: float
    ) -> bool:
        """A meter that repeats itself may be right. It is frozen if it does so while the chargers change."""
        if any(meter.last.get(column) != value for column, value in values.items()):
            meter.last.update(values)
            meter.changed_s, meter.frozen = now_s, False
            return True
        for column, then in meter.explained_then.items():
            noticeable = NOTICEABLE_A * (1 if column < 3 else self._quantities.base_v[meter.k] / 1000)
            low, high, _ = drawn[column]
            meter.frozen |= not low - noticeable < then < high + noticeable
        return False

    def observe_voltages(self, volts: dict[int, float], life_s: float, levers: Levers, now_s: float) -> None:
        quantities = self._quantities
        if not (volts and quantities.grid.has_impedance):
            return
        latest_a = [[track.other for track in tracks[:3]] for tracks in self.tracks.values()]
        fresh = [[now_s <= track.expires_s for track in tracks[:3]] for tracks in self.tracks.values()]
        metered_a = self.metered_flows(now_s)[LIKELY, :, :3]
        metered_a = np.where(fresh, latest_a, metered_a) if fresh else metered_a
        computed_pu = self._unmetered_voltages[LIKELY] + metered_a.ravel() @ self._voltages_per_a
        drawn = levers.explained([quantities.first_sag + node for node in volts])
        for (node, voltage_v), node_drawn in zip(volts.items(), drawn, strict=True):
            measured_pu = voltage_v / quantities.base_v[node // 3]
            if PLAUSIBLE_PU[0] < measured_pu < PLAUSIBLE_PU[1]:
                track = self._offsets.setdefault(node, Track())
                unexplained_pu = float(quantities.open_pu.flat[node] - measured_pu - computed_pu[node])
                track.observe(unexplained_pu, node_drawn, now_s, levers.heard_s(now_s))
                track.expires_s = max(track.expires_s, now_s + life_s)

    def mark(self, now_s: float) -> None:
        self._marked = self._bounds(now_s)

    def unmoved(self, now_s: float) -> bool:
        """Since `mark`. A quick test that spares most readings a whole estimate."""
        bounds = self._bounds(now_s)
        if self._offsets or len(bounds) != len(self._marked):
            return False
        return all([abs(now - then) < UNMOVED for now, then in zip(bounds, self._marked, strict=True)])  # noqa: C419

    def _bounds(self, now_s: float) -> list[float]:
        tracks = [track for tracks in self.tracks.values() for track in tracks]
        return [value for track in tracks for value in (track.most, track.least, now_s <= track.expires_s)]

    def next_expiry_s(self, now_s: float) -> float:
        """When a reading goes stale, or a meter becomes suspect, unless news comes first."""
        times_s = [track.expires_s for tracks in self.tracks.values() for track in tracks]
        times_s += [meter.changed_s + SUSPECT_AFTER_S for meter in self.meters.values()]
        return min([time_s for time_s in times_s if time_s >= now_s], default=math.inf)

    def heard_s(self, now_s: float) -> float:
        """The time by which every working meter has reported."""
        return min((meter.heard_s for meter in self.meters.values() if meter.fresh(now_s)), default=now_s)

    def sees(self, k: int, now_s: float) -> bool:
        """Whether a working meter at this bus shows whatever is drawn below it."""
        return any(meter.k == k and meter.fresh(now_s) for meter in self.meters.values())

    def estimate(self, now_s: float) -> NDArray[np.float64]:
        """[MOST, LEAST or LIKELY, quantity]"""
        return self._quantities_of(self.metered_flows(now_s), self.offsets_pu(now_s))

    def worst(self) -> NDArray[np.float64]:
        """The same, with no meter at all."""
        return self._quantities_of(self.declared.flows[:, self.declared.meter_ks], None)

    def measures_voltage(self, now_s: float) -> bool:
        return any(now_s <= track.expires_s for track in self._offsets.values())

    def offsets_pu(self, now_s: float) -> NDArray[np.float64] | None:
        """[case, node]: the sag that the model misses, from the nearest measured voltage on each phase."""
        nodes = [node for node, track in self._offsets.items() if now_s <= track.expires_s]
        if not nodes:
            return None
        if self._nearest is None or self._nearest[0] != nodes:
            self._nearest = (nodes, self._nearest_of(nodes))
        tracks = [self._offsets[node] for node in nodes]
        known_pu = [*((track.most, track.least, track.other) for track in tracks), (0.0, 0.0, 0.0)]
        return np.array(known_pu).T[:, self._nearest[1]]

    def measured(self, now_s: float) -> Iterator[tuple[str, list[float], float]]:
        """For each bus whose meter works: its id, its other load on each phase, and its whole power."""
        quantities = self._quantities
        for (k, tracks), declared in zip(self.tracks.items(), self._declared_flows, strict=True):
            if self.sees(k, now_s):
                total_kw = tracks[3].value
                if now_s > tracks[3].expires_s:
                    total_kw = np.nansum([track.value for track in tracks[:3]]) * quantities.base_v[k] / 1000
                other_a = [flows[LIKELY] for flows in self._meter_flows(k, declared, now_s)[:3]]
                yield quantities.grid.buses[quantities.buses[k]].id, other_a, float(total_kw)

    def _nearest_of(self, nodes: list[int]) -> NDArray[np.intp]:
        quantities = self._quantities
        count = quantities.per_a.shape[1]
        shared = np.abs(quantities.per_a[quantities.first_sag : quantities.first_sag + count])
        distance = shared.diagonal()[:, None] + shared.diagonal()[nodes] - 2 * shared[:, nodes]
        distance[np.arange(count)[:, None] % 3 != np.array(nodes) % 3] = np.inf
        return np.where(np.isfinite(distance.min(axis=1)), distance.argmin(axis=1), len(nodes))

    def metered_flows(self, now_s: float) -> NDArray[np.float64]:
        """[case, meter, column]"""
        flows = [
            self._meter_flows(k, declared, now_s)
            for k, declared in zip(self.tracks, self._declared_flows, strict=True)
        ]
        return np.array(flows).reshape(len(flows), 4, 3).transpose(2, 0, 1)

    def _meter_flows(self, k: int, declared: list[list[float]], now_s: float) -> list[list[float]]:
        """[column, case]"""
        tracks = self.tracks[k]
        kw_per_a = float(self._quantities.base_v[k]) / 1000
        total = tracks[3] if now_s <= tracks[3].expires_s else None
        flows = []
        for track, (most, least, likely) in zip(tracks, declared, strict=True):
            if now_s <= track.expires_s:
                flows.append([track.most, track.least, track.most if track.most > 0 else track.least])
            elif total is not None and all(math.isnan(phase.value) for phase in tracks[:3]):
                # A total hides its phases: all of it may be on any one, and so may what generation cancels.
                on_one_a = max(total.most / kw_per_a - sum(column[LEAST] for column in declared[:3]), 0.0)
                least = min(least, total.least / kw_per_a)
                flows.append([min(on_one_a, most or on_one_a), least, total.most / kw_per_a / 3])
            else:
                # The last that we saw is no reason to assume less than was declared, only more.
                flows.append([max(most, track.most), min(least, track.least), likely])
        if total is None and any(now_s <= track.expires_s for track in tracks[:3]):
            flows[3] = [sum(case) * kw_per_a for case in zip(*flows[:3], strict=True)]
        return flows

    def _quantities_of(
        self, metered: NDArray[np.float64], offsets_pu: NDArray[np.float64] | None
    ) -> NDArray[np.float64]:
        quantities = self._quantities
        values = np.empty((3, len(quantities.all)))
        flows = self.declared.unmetered_flows + self.declared.under_meters(metered)
        flows = flows.take(self._flow_ks, axis=1).reshape(3, -1)
        values[:, : flows.shape[1]] = flows
        for i, (one, other) in enumerate(quantities.differences, flows.shape[1]):
            gaps = flows[:, one] - flows[:, other]
            values[:, i] = (gaps.max(), gaps.min(), gaps[LIKELY])
        if quantities.grid.has_impedance:
            voltages = self._unmetered_voltages + metered[:, :, :3].reshape(3, -1) @ self._voltages_per_a
            values[:, quantities.first_sag :] = (voltages.max(axis=0), voltages.min(axis=0), voltages[LIKELY])
            if offsets_pu is not None:
                values[:, quantities.first_sag : quantities.first_sag + offsets_pu.shape[1]] += offsets_pu
        return values
