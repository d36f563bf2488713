"""The one place that decides a session's energy, from all that its charger has said.

The register at the stop less that at the start is the energy, unless physics or the samples in between rule
it out. Otherwise it is put together from the samples, with gaps filled from the charger's power, and is
marked as estimated. Either way it is no more than the charger could have delivered in the time.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from controller.core.state.register import (
    AT_ONCE_S,
    RECENT,
    STAMP_SLACK_S,
    Point,
    Register,
    Run,
    deliverable_wh,
)
from controller.core.state.tally import Setting, Tally, in_sequence, scale_of, tally
from ocpp_gateway.events import Stopped

TOLERANCE = 0.01  # of the energy: a doubt that is smaller leaves it exact
COARSEST_WH = 100.0  # a register may tick by this much, however short the session
LONGEST_GAP_S = 900.0  # between two powers that are summed into energy
QUIET_S = 60.0  # a sample with no power stands for a start or a stop this near to it
POWER_AGREES = 2.0  # sampled power is a rough measure, and gainsays the registers only by this factor


class Verdict(NamedTuple):
    charged_kwh: float = 0.0
    discharged_kwh: float = 0.0
    estimated: bool = False


@dataclass(slots=True)
class Energy:
    """Owns the evidence on one session's energy, in both directions."""

    from_s: float
    max_w: float = math.inf  # the most that its connector can carry
    begun: bool = False  # its start was reported, and so nothing came before `from_s`
    until_s: float | None = None  # None while it runs
    lasted_s: float = 0.0  # by the charger's own clock, if that could not be set against ours
    imported: Register = field(default_factory=Register)
    exported: Register = field(default_factory=Register)
    read_s: float = -math.inf
    power: tuple[float, float] | None = None  # the last: when, and the watts
    peak_w: float = 0.0
    set_aside: int = 0  # samples
    # Kept until there is new evidence, so that a stored record stays as it was written.
    decided: Verdict | None = field(default=None, compare=False)

    def begin(self, at_s: float, import_wh: float | None, export_wh: float | None) -> None:
        for register, value_wh in ((self.imported, import_wh), (self.exported, export_wh)):
            if value_wh is not None and register.start is None:
                register.start, self.decided = Point(min(at_s, self.from_s), value_wh, 0.0), None
        if not self.begun or at_s < self.from_s:
            self.begun, self.from_s, self.decided = True, min(at_s, self.from_s), None

    def read(
        self, at_s: float, power_w: float | None, import_wh: float | None, export_wh: float | None
    ) -> bool:
        """False if a register in this sample is in doubt. One that is repeated or late adds nothing."""
        ended = self.until_s is not None and self.imported.stop is not None and at_s > self.until_s
        if ended or at_s < max(self.read_s, self.from_s - STAMP_SLACK_S) - AT_ONCE_S:
            return True
        self.read_s, self.decided, sound = max(at_s, self.read_s), None, True
        if power_w is not None and abs(power_w) <= self.max_w:
            self._sum(power_w)
        if import_wh is not None:
            sound = self.imported.read(self.read_s, import_wh, self.max_w)
        if export_wh is not None:
            sound &= self.exported.read(self.read_s, export_wh, self.max_w)
        return sound

    def end(self, at_s: float | None) -> None:
        """None takes back an end that was only inferred."""
        self.until_s, self.decided = at_s, None

    def stop(self, event: Stopped, heard_s: float) -> None:
        """A charger that cannot date a stop may give it the start's time. It was before we heard of it."""
        self.lasted_s = max(self.lasted_s, event.lasted_s or 0.0)
        misdated = event.at_s <= max(self.from_s + 2 * AT_ONCE_S, self.read_s - STAMP_SLACK_S)
        for register, value_wh in ((self.imported, event.import_wh), (self.exported, event.export_wh)):
            if value_wh is not None and register.stop is None:
                stop = Point(max(event.at_s, self.read_s), value_wh, register.summed_wh)
                if misdated and not self.lasted_s and register.step_to_wh(stop, self.max_w) == math.inf:
                    later = stop._replace(at_s=heard_s)
                    stop = later if register.step_to_wh(later, self.max_w) < math.inf else stop
                register.stop, self.decided = stop, None
                register.note_fall(stop, self.max_w)

    def follow_clock(self, step_s: float) -> None:
        """A step forward is left in, since the host may really have stood still. It widens the bounds."""
        self.power = None if self.power is None else (self.power[0] + step_s, self.power[1])
        if step_s < 0:
            self.from_s, self.read_s = self.from_s + step_s, self.read_s + step_s
            self.until_s = self.until_s and self.until_s + step_s
            self.imported.shift(step_s)
            self.exported.shift(step_s)

    def resume_after(self, pause_s: float, now_s: float) -> None:
        """Its last sample is dated after `now_s`. Up to `pause_s` may have passed, at an unknown power."""
        self.follow_clock(now_s - self.read_s - pause_s)
        self.power = self.power and (now_s, self.power[1])

    def rate(self, max_w: float) -> None:
        """A rating that is lowered says nothing of what has flowed before."""
        self.max_w = max_w if self.max_w == math.inf else max(self.max_w, max_w)

    def step_to_wh(self, at_s: float, import_wh: float) -> float:
        """By how much its import register would have had to rise to show this. Infinite if it cannot have."""
        return self.imported.step_to_wh(Point(at_s, import_wh, 0.0), self.max_w)

    @property
    def verdict(self) -> Verdict:
        if self.decided is None:
            (charged_wh, doubted), (fed_wh, fed_doubted) = map(self._decide, (self.imported, self.exported))
            # Most chargers have no export register, and none is missed while nothing is fed back.
            doubted |= fed_doubted and fed_wh > TOLERANCE * charged_wh
            self.decided = Verdict(charged_wh / 1000, fed_wh / 1000, doubted)
        return self.decided

    def _sum(self, power_w: float) -> None:
        before_s, before_w = self.power or (self.from_s, 0.0)
        hours = min(max(self.read_s - before_s, 0.0), LONGEST_GAP_S) / 3600
        for register, sign in ((self.imported, 1), (self.exported, -1)):
            ends_w = max(sign * before_w, 0.0), max(sign * power_w, 0.0)
            register.summed_wh += sum(ends_w) / 2 * hours
            register.least_summed_wh += min(ends_w) * hours
        self.power, self.peak_w = (self.read_s, power_w), max(self.peak_w, abs(power_w))

    def _decide(self, register: Register) -> tuple[float, bool]:
        """The energy in Wh, and whether it is an estimate."""
        wh, doubted = self._weigh(register)
        missed_wh = register.stalls.missed_wh(register.stop)
        if missed_wh > TOLERANCE * wh and wh + missed_wh / 2 < register.summed_wh:
            return min(wh + missed_wh, register.summed_wh), True
        return wh, doubted

    def _weigh(self, register: Register) -> tuple[float, bool]:
        if not (register.runs or register.start or register.summed_wh):
            return 0.0, self.until_s is not None
        dated_s = max(self.read_s, self.until_s or self.from_s)
        until_s = max(dated_s, register.stop.at_s) if register.stop else dated_s
        seconds = max(until_s - self.from_s, self.lasted_s)
        setting = Setting(self.from_s, seconds, self.max_w, None if self.power is None else self.peak_w)
        runs, limit_wh = in_sequence(register, setting), deliverable_wh(self.max_w, seconds) + COARSEST_WH
        start, stop = ends = self._ends(register, runs)
        sampled = tally(register, runs, ends, setting, 1.0)
        if self.until_s is None:
            doubted = sampled.filled_wh > TOLERANCE * sampled.best_wh or (
                start is None and sampled.best_wh > 0
            )
            return min(sampled.best_wh, limit_wh), doubted or sampled.best_wh > limit_wh
        estimates_wh = [min(sampled.best_wh, limit_wh)]
        if start is not None and stop is not None and 0 <= (stated_wh := stop.wh - start.wh) <= limit_wh:
            slow_wh = sum(run.rise_wh for run in runs if scale_of(run, start, setting) is None)
            unit_unknown = 1000 * slow_wh > TOLERANCE * stated_wh
            on_record_s = max(self.until_s - self.from_s, self.lasted_s)
            misdated = until_s > dated_s or stated_wh > deliverable_wh(self.max_w, on_record_s) + COARSEST_WH
            if _bears_out(stated_wh, sampled, register, runs):
                return stated_wh, unit_unknown or misdated
            if unit_unknown and _bears_out(
                stated_wh, tally(register, runs, ends, setting, 1000.0), register, runs
            ):
                return stated_wh, misdated
            # Samples that have risen are the better witness, since a start or a stop is only one.
            estimates_wh.insert(any(run.rise_wh for run in runs) and not unit_unknown, stated_wh)
        if setting.has_power:
            estimates_wh += [min(register.summed_wh, limit_wh)] * (
                POWER_AGREES * max(estimates_wh) < register.least_summed_wh
            )
            return min(estimates_wh, key=lambda wh: abs(wh - register.summed_wh)), True
        return estimates_wh[0], True

    def _ends(self, register: Register, runs: list[Run]) -> tuple[Point | None, Point | None]:
        """As reported, or else a sample close by, if nothing can have flowed in between."""
        start, stop, sound = register.start, register.stop, [run for run in runs if not run.doubted]
        if sound and self.power is not None:
            first, last = sound[0].first, sound[-1].last
            if start is None and self.begun and not first.summed_wh and first.at_s <= self.from_s + QUIET_S:
                start = first
            at_rest = self.power[1] * (1 if register is self.imported else -1) <= 0
            if stop is None and (self.until_s or math.inf) <= last.at_s + (QUIET_S if at_rest else 0):
                stop = last
        return start, stop


def _bears_out(stated_wh: float, sampled: Tally, register: Register, runs: list[Run]) -> bool:
    """Whether the samples leave no doubt that is worth telling about the stop less the start."""
    if not sampled.least_wh <= stated_wh <= sampled.most_wh:
        return False
    if register.least_summed_wh > POWER_AGREES * stated_wh + COARSEST_WH:
        return False
    if abs(stated_wh - sampled.best_wh) > TOLERANCE * stated_wh and sampled.broken:
        return False
    # Where most samples are of no use, a reset would not have shown.
    if register.turn - RECENT > 3 * sum(run.count for run in runs if not run.doubted):
        return False
    # A counter that is reset from a low value is soon back at it, and then seems to have had a glitch.
    unseen_wh = sampled.most_wh - stated_wh + sampled.overtaken_wh
    return sum(wh for wh in register.falls_wh if wh <= unseen_wh) <= TOLERANCE * stated_wh
