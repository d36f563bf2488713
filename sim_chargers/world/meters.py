"""Simulated meters, and their readings in the message format of any preset."""

import json
import math
import random
from dataclasses import dataclass
from typing import Any

from controller.meters.bindings import Binding, Key, bind
from controller.meters.config import MeterConfig
from controller.meters.sample import MeterSample
from sim_chargers.world.feeder import State

CHANGE_S = 1.0
DITHER_A = 0.01  # a real meter's last digit never stands still


@dataclass(frozen=True, slots=True)
class Measurement:
    """One value for each grid phase."""

    current_a: list[float]
    voltage_v: list[float]
    power_w: list[float]
    reactive_var: list[float]


class Meter:
    def __init__(self, config: MeterConfig, bus: int, period_s: float, on_change: bool, now_s: float) -> None:
        """With `on_change` it stands for a meter that reports each second, less the reports of no news."""
        self.config = config
        self.due_s = now_s
        self.silent = False
        self.frozen = False
        self.last: Measurement | None = None
        self._bus, self._period_s, self._on_change = bus, period_s, on_change
        self._random = random.Random(config.id)

    def notice(self, now_s: float) -> None:
        if self._on_change:
            self.due_s = min(self.due_s, math.floor(now_s) + CHANGE_S)

    def read(self, state: State, now_s: float) -> bool:
        """Whether there is a message to send, in `last`."""
        self.due_s = now_s + self._period_s
        if not (self.frozen and self.last):
            kva, uniform = state.kva[self._bus].tolist(), self._random.uniform
            self.last = Measurement(
                [round(a + uniform(-DITHER_A, DITHER_A), 3) for a in state.current_a[self._bus].tolist()],
                [round(volts, 2) for volts in state.voltage_v[self._bus].tolist()],
                [round(1000 * each.real, 1) for each in kva],
                [round(1000 * each.imag, 1) for each in kva],
            )
        return not self.silent

    def sample(self) -> MeterSample:
        """The last reading, as the controller's meter reader would pass it on."""
        assert self.last is not None
        last, seen = self.last, self.config.phase_indices
        a, b, c = (last.current_a[phase] if phase in seen else None for phase in range(3))
        u, v, w = (last.voltage_v[phase] if phase in seen else None for phase in range(3))
        return MeterSample(self.config.id, (a, b, c), (u, v, w), sum(last.power_w[phase] for phase in seen))


class Encoder:
    """Runs a preset backwards: its first layout says where each value goes."""

    def __init__(self, config: MeterConfig) -> None:
        self._config = config
        bindings = bind(config.resolved_preset(), config.topic, len(config.phases))
        layout = next(binding.layout for binding in bindings if not binding.layout.once_seen)
        self._places: dict[Key, Binding] = {}
        for binding in bindings:
            if binding.layout is layout:
                self._places.setdefault(binding.key, binding)

    def messages(self, measurement: Measurement) -> list[tuple[str, str]]:
        """Topics and payloads."""
        payloads: dict[str, Any] = {}
        for key, binding in self._places.items():
            topic = binding.topic.replace("+", "sim").replace("#", "sim")
            *parents, leaf = (topic, *binding.path)
            node = payloads
            for name in parents:
                node = node.setdefault(name, {})
            node[leaf] = round(self._value(key, measurement) * binding.source.sign / binding.source.scale, 6)
        return [(topic, json.dumps(_with_lists(payload))) for topic, payload in payloads.items()]

    def _value(self, key: Key, measurement: Measurement) -> float:
        quantity, channel = key
        config = self._config
        if quantity == "voltage_v":
            return measurement.voltage_v[config.phase_indices[channel]]
        values = getattr(measurement, quantity if quantity in ("current_a", "reactive_var") else "power_w")
        clamps = zip(config.phase_indices, config.inverted, strict=True)
        by_channel = [-values[phase] if inverted else values[phase] for phase, inverted in clamps]
        value = float(sum(by_channel) if quantity.startswith("total") else by_channel[channel])
        if "export" in quantity:
            return max(-value, 0.0)
        opposite = {"power_w": "export_w", "total_w": "total_export_w"}.get(quantity)
        return max(value, 0.0) if (opposite, channel) in self._places else value


def _with_lists(node: object) -> object:
    if not isinstance(node, dict):
        return node
    values = {key: _with_lists(value) for key, value in node.items()}
    return list(values.values()) if list(values) == [str(i) for i in range(len(values))] else values
