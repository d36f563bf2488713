"""How many phases carry the one current that some chargers report, told by their power or register."""

from dataclasses import replace

from controller.core.estimate.values import IDLE_A, most_drawn_a
from controller.core.state.register import resolution_wh
from ocpp_gateway.events import Reading

TELLING_A = 3 * IDLE_A
TELLING_WH = 15.0  # on one phase
NEAR = 0.25  # of a phase


class LoneCurrent:
    """A current of 16 A with 11 kW is on three phases. With 3.7 kW it is on the first alone."""

    def __init__(self, terminals: int, voltage_v: float, rated_a: float) -> None:
        self._terminals, self._voltage_v, self._rated_a = terminals, voltage_v, rated_a
        self._phases: int | None = None
        self._last: tuple[float, float] | None = None  # a time, and the power on one phase then
        self._span: tuple[float, float] | None = None  # a register, and the energy on one phase since

    def spread(self, reading: Reading) -> Reading:
        """With a current for each terminal, if that can be told."""
        current_a, second, third = reading.current_a
        if current_a is None or second is not None or third is not None or self._terminals == 1:
            return reading
        phase_w = abs(current_a) * (reading.voltage_v[0] or self._voltage_v)
        if reading.power_w is None:
            self._follow_register(reading, phase_w)
        elif abs(current_a) >= TELLING_A:
            self._see(abs(reading.power_w) / phase_w)
        phases = self._phases if abs(current_a) >= IDLE_A else self._terminals
        if phases is None:
            return reading
        if phases == 1 and abs(current_a) > most_drawn_a(self._rated_a) and reading.power_w is not None:
            phases, current_a = self._terminals, current_a / self._terminals  # it is their sum
        return replace(reading, current_a=(current_a, current_a * (phases > 1), current_a * (phases > 2)))

    def _see(self, ratio: float) -> None:
        """While a car ramps, its power and its current may be from different moments."""
        if abs(ratio - round(ratio)) <= NEAR and 1 <= round(ratio) <= self._terminals:
            self._phases = round(ratio)

    def _follow_register(self, reading: Reading, phase_w: float) -> None:
        last, self._last, register_wh = self._last, (reading.at_s, phase_w), reading.import_wh
        if register_wh is None:
            return
        if last is None or self._span is None or abs(phase_w - last[1]) > NEAR / 3 * phase_w:
            self._span = (register_wh, 0.0)
            return
        from_wh, phase_wh = self._span[0], self._span[1] + phase_w * (reading.at_s - last[0]) / 3600
        self._span = (from_wh, phase_wh)
        if phase_wh >= max(TELLING_WH, 1 + min(resolution_wh(from_wh, register_wh), 100.0) / NEAR):
            self._see((register_wh - from_wh) / phase_wh)
            self._span = (register_wh, 0.0)
