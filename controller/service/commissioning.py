"""Steps one charger at a time, with all others paused, and watches the meters."""

import itertools
import statistics

from controller.core.core import Core
from controller.core.diagnosis import Finding, diagnose
from controller.core.guard.pacing import RAISE_EVERY_S
from controller.core.state.car import IDLE_A
from controller.core.state.outlet import Outlet
from controller.service.pump import Pump
from ocpp_gateway.clock import Clock, sleep

STEP_A = 10.0  # small, because the guard cannot protect a phase that it does not know is loaded
PATTERN = (False, True, False, True, False)
SAMPLES = 4


class Commissioning:
    def __init__(self, core: Core, pump: Pump, clock: Clock) -> None:
        self._core, self._pump, self._clock = core, pump, clock
        self.testing: str | None = None
        self.findings: list[Finding] = []

    async def run(self) -> None:
        try:
            for name, outlets in self._core.fleet.connectors.items():
                self.testing = name
                found = await self._test(name, [outlet for outlet in outlets.values() if outlet.commandable])
                self.findings += [finding for finding in found if finding not in self.findings]
        finally:
            self.testing = None
            self._wish(None)

    async def _test(self, name: str, outlets: list[Outlet]) -> list[Finding]:
        if not outlets:
            return [Finding("untested", name, f"charger {name} is offline, or has no car")]
        outlet = min(outlets, key=lambda each: (each.car.idle, each.car.used))
        wish_a = max(outlet.least_a, min(STEP_A, outlet.charger.rated_a))
        levels, steps = [], []
        for on in PATTERN:
            self._wish({outlet: wish_a} if on else {})
            levels.append(await self._meter_levels())
            drawn_a = [abs(a) for a in outlet.active.measured_a if a is not None] or outlet.active.goal_a
            if on != (max(drawn_a) > 3 * IDLE_A) or not outlet.commandable:
                cause = "takes no current" if on else "does not pause"
                return [Finding("untested", name, f"charger {name}: its car {cause}")]
            if on:
                steps.append((max(drawn_a), sum(current_a > IDLE_A for current_a in drawn_a)))
        rises_a: dict[str, dict[int, list[float]]] = {}
        for meter, phase in set(levels[0]).intersection(*levels):
            edges = zip(itertools.pairwise(levels), PATTERN[1:], strict=True)
            rises_a.setdefault(meter, {})[phase] = [
                (after[meter, phase] - before[meter, phase]) * (1 if on else -1)
                for (before, after), on in edges
            ]
        return diagnose(self._core.site, outlet.config, *steps[-1], rises_a)

    async def _meter_levels(self) -> dict[tuple[str, int], float]:
        """By meter and grid phase, once the cars have followed and every meter has had its turn."""
        clock, other = self._clock, self._core.guard.other
        await sleep(clock, RAISE_EVERY_S + self._core.site.control.response_s + 1)
        settled_s = clock.now()
        # A meter that falls silent goes stale, and is then waited for no longer.
        while other.heard_s(clock.now()) <= settled_s:
            await sleep(clock, 1)
        values: dict[tuple[str, int], list[float]] = {}
        for _ in range(SAMPLES):
            for meter in other.meters.values():
                if meter.fresh(clock.now()) or meter.frozen:
                    for phase in meter.last.keys() & {0, 1, 2}:
                        values.setdefault((meter.id, phase), []).append(meter.last[phase])
            await sleep(clock, 1)
        return {key: statistics.median(each) for key, each in values.items()}

    def _wish(self, wishes_a: dict[Outlet, float] | None) -> None:
        self._core.override(wishes_a, self._clock.now())
        self._pump.wake()
