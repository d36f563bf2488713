"""Steps one charger at a time, with all others paused, and watches the meters."""

import itertools
import statistics

from controller.core.estimate.values import IDLE_A
from controller.core.lease.pacing import RAISE_EVERY_S
from controller.service.diagnosis import Finding, diagnose
from controller.service.loop import ControlLoop
from controller.service.status import ServiceStatus
from controller.site.chargers import ChargerConfig
from controller.snapshot.snapshot import Place
from ocpp_gateway.clock import sleep

STEP_A = 10.0  # small, because the guard cannot protect a phase that it does not know is loaded
PATTERN = (False, True, False, True, False)
SAMPLES = 4


class Commissioning:
    def __init__(self, status: ServiceStatus, loop: ControlLoop) -> None:
        self._status, self._loop, self._clock = status, loop, status.clock
        self.testing: str | None = None
        self.findings: list[Finding] = []

    async def run(self) -> None:
        try:
            for config in self._status.site.chargers:
                self.testing = config.id
                found = await self._test(config)
                self.findings += [finding for finding in found if finding not in self.findings]
        finally:
            self.testing = None
            self._override(None)

    async def _test(self, config: ChargerConfig) -> list[Finding]:
        name, snapshot = config.id, self._status.snapshot()
        able = [each for each in map(snapshot.figures, snapshot.places(name)) if each.commandable]
        if not able:
            return [Finding("untested", name, f"charger {name} is offline, or has no car")]
        chosen = min(able, key=lambda each: (each.idle, each.phases))
        place, step_a = (name, chosen.connector), max(chosen.least_a, min(STEP_A, chosen.rated_a))
        levels, steps = [], []
        for on in PATTERN:
            self._override({place: step_a} if on else {})
            levels.append(await self._meter_levels())
            now = self._status.snapshot().figures(place)
            drawn_a = [abs(a) for a in now.measured_a if a is not None] or [now.drawing_a] * now.phases
            if on != (max(drawn_a) > 3 * IDLE_A) or not now.commandable:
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
        return diagnose(self._status.site, config, *steps[-1], rises_a)

    async def _meter_levels(self) -> dict[tuple[str, int], float]:
        """By meter and grid phase, once the cars have followed and every meter has had its turn."""
        clock, status = self._clock, self._status
        await sleep(clock, RAISE_EVERY_S + status.site.control.response_s + 1)
        settled_s = clock.now()
        # A meter that falls silent goes stale, and is then waited for no longer.
        while any(meter.fresh and meter.sampled_s <= settled_s for meter in status.snapshot().meters()):
            await sleep(clock, 1)
        values: dict[tuple[str, int], list[float]] = {}
        for _ in range(SAMPLES):
            for meter in status.snapshot().meters():
                for phase, current_a in meter.current_a.items() if meter.fresh or meter.frozen else ():
                    values.setdefault((meter.id, phase), []).append(current_a)
            await sleep(clock, 1)
        return {key: statistics.median(each) for key, each in values.items()}

    def _override(self, limits_a: dict[Place, float] | None) -> None:
        self._loop.core.override(limits_a, self._clock.now())
        self._loop.wake()
