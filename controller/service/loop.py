"""Drives the core on the event loop: events in; commands, problems to plan and records out."""

import asyncio
import logging
import math
from collections import Counter, deque
from collections.abc import Awaitable, Callable, Sequence

from controller.core.core import Core
from controller.meters.sample import MeterSample
from controller.service.planner import Planner
from controller.store.journal import Journal
from ocpp_gateway.clock import Clock, Timer
from ocpp_gateway.commands import Command, SetLimit
from ocpp_gateway.events import Answered, Event, Outcome, Started, Stopped, Violation
from solver.problem import Problem

log = logging.getLogger(__name__)

AFTER_FAULT_S = 1.0
SENT_AT_ONCE = 25  # of what can wait: then the event loop reads the meters again
SAVE_WITHIN_S = 1.0  # for what nobody waits on
FIRST_REPLAN_S = 5.0  # after the planner has failed; it doubles up to a slot


class ControlLoop:
    """Owns the core, which a reload replaces. A cut goes out at once, and a rise once it is on disk."""

    def __init__(
        self, core: Core, clock: Clock, journal: Journal, planner: Planner, send: Callable[[Command], None]
    ) -> None:
        self.core, self._clock, self._send = core, clock, send
        self._journal, self._planner = journal, planner
        self._replan_s, self._replan_gap_s = math.inf, FIRST_REPLAN_S
        self._soon: asyncio.Handle | None = None
        self._timer: tuple[float, Timer] | None = None
        self._saving: Timer | None = None
        self._planning: asyncio.Task[None] | None = None
        self._held: dict[tuple[str, int], SetLimit] = {}
        self._released: deque[Command] = deque()
        self._askers: dict[int, asyncio.Future[Outcome]] = {}
        self._closed = False
        self.violations: Counter[tuple[str, str]] = Counter()
        self.failing = False

    @property
    def idle(self) -> bool:
        return self._soon is None and self._planning is None and not (self._held or self._released)

    def on_event(self, event: Event) -> Awaitable[None] | None:
        if isinstance(event, Violation):
            self.violations[event.charger, event.kind] += 1
        elif isinstance(event, Answered) and (asker := self._askers.pop(event.serial, None)):
            if not asker.done():
                asker.set_result(event.outcome)
        elif self.core.has_charger(event.charger):  # or a reload has just removed it
            self.core.handle(event, self._clock.now())
            self._wake_if_due()
        return self._journal.saved() if isinstance(event, Started | Stopped) else None

    def on_sample(self, sample: MeterSample) -> None:
        if self.core.has_meter(sample.meter):  # or a reload has just removed it
            self.core.measure(sample, self._clock.now())
            self._wake_if_due()

    def ask(self, command: Callable[[int], Command]) -> asyncio.Future[Outcome]:
        """Send a command of the operator's, made from the serial that it is to have."""
        serial = self.core.next_serial()
        self._askers[serial] = answer = asyncio.get_running_loop().create_future()
        self._send(command(serial))
        return answer

    def adopt(self, core: Core) -> None:
        """Drive this core from now on. A plan that is under way still counts, as any plan is only advice."""
        self.core = core
        self.wake()

    def wake(self) -> None:
        """Run the core once all the events that have already arrived are in."""
        if self._soon is None and not self._closed:
            self._soon = asyncio.get_running_loop().call_soon(self._run)

    def _wake_if_due(self) -> None:
        """Most readings leave nothing to do before the timer rings, or nothing but a record to save."""
        core = self.core
        due_s = core.due_s if self._planning else min(core.due_s, core.plan_due_s)
        if due_s < (self._timer[0] if self._timer else math.inf):
            self.wake()
        elif core.has_records and self._saving is None:
            self._saving = self._clock.call_at(self._clock.now() + SAVE_WITHIN_S, self._save)

    def _save(self) -> None:
        self._saving = None
        self._journal.save()

    async def close(self) -> None:
        self._closed = True
        for pending in (self._soon, self._timer and self._timer[1], self._saving, self._planning):
            if pending:
                pending.cancel()
        if self._planning:
            await asyncio.wait([self._planning])

    def _run(self) -> None:
        self._soon, now_s = None, self._clock.now()
        try:
            due_s, self.failing = self._step(now_s), False
        except Exception:
            # If this lasts, the leases run out and the chargers fall back by themselves.
            if not self.failing:
                log.exception("the guard has failed; trying again every second")
            due_s, self.failing = now_s + AFTER_FAULT_S, True
        if self._timer is None or self._timer[0] != due_s:
            if self._timer is not None:
                self._timer[1].cancel()
            self._timer = None if due_s == math.inf else (due_s, self._clock.call_at(due_s, self._ring))

    def _ring(self) -> None:
        self._timer = None
        self.wake()

    def _step(self, now_s: float) -> float:
        core = self.core
        orders = core.step(now_s)
        for command in orders:
            if isinstance(command, SetLimit):
                self._drop_held(command)
                self._held[command.charger, command.connector] = command
        for command in orders.cuts:
            self._pass_on(command)
        self._release(orders.commands)
        if held := orders.after_saving:
            self._journal.saved().add_done_callback(lambda _: self._release(held))
        self._journal.save()
        # Putting a large problem together takes a while, and cuts reach the wire only after this returns.
        if self._planning is None and not orders.cuts and now_s >= min(core.plan_due_s, self._replan_s):
            self._replan_s = math.inf
            if problem := core.problem(now_s):
                self._planning = asyncio.create_task(self._plan(problem))
            else:
                self._planner.problem = None  # with nothing to plan, nothing is missing
        return core.due_s if self._planning else min(core.due_s, core.plan_due_s, self._replan_s)

    def _drop_held(self, newer: SetLimit) -> None:
        """A limit that waits for the disk or for its turn must never follow a later limit onto the wire."""
        if older := self._held.pop((newer.charger, newer.connector), None):
            self.on_event(Answered(older.charger, older.serial, "unsent"))

    def _release(self, commands: Sequence[Command]) -> None:
        draining = bool(self._released)
        self._released.extend(commands)
        if not draining:
            self._drain()

    def _drain(self) -> None:
        for _ in range(min(SENT_AT_ONCE, len(self._released))):
            self._pass_on(self._released.popleft())
        if self._released:
            asyncio.get_running_loop().call_soon(self._drain)

    def _pass_on(self, command: Command) -> None:
        if isinstance(command, SetLimit):
            if self._held.get((command.charger, command.connector)) is not command:
                return
            del self._held[command.charger, command.connector]
        if not self._closed:
            self._send(command)

    async def _plan(self, problem: Problem) -> None:
        try:
            if (plan := await self._planner.plan(problem)) is not None:
                self._replan_gap_s = FIRST_REPLAN_S
                self.core.follow(plan, self._clock.now())
            else:
                self._replan_s = self._clock.now() + self._replan_gap_s
                self._replan_gap_s = min(2 * self._replan_gap_s, self.core.site.control.slot_s)
        finally:
            self._planning = None
            self.wake()
