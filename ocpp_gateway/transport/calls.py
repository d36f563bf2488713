"""Our calls to one charger: one outstanding at a time, limits first.

A job is a generator that yields requests and is sent their replies. So a conversation of several calls
reads from top to bottom, needs no task, and a limit can go between any two calls of a lesser job.
"""

import asyncio
import logging
import uuid
from collections.abc import Callable, Generator, Hashable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from ocpp_gateway.clock import Clock, Timer
from ocpp_gateway.events import Outcome, Version
from ocpp_gateway.fields import Json, record, word
from ocpp_gateway.transport import frames, schemas

logger = logging.getLogger(__name__)


class Request(NamedTuple):
    action: str
    payload: Json


@dataclass(frozen=True, slots=True)
class Reply:
    """`status` is the payload's status or a CALLERROR's code, in lower case."""

    outcome: Outcome
    status: str = ""
    payload: Json = field(default_factory=dict)

    @property
    def timed_out(self) -> bool:
        return self is _TIMED_OUT

    @property
    def unsupported(self) -> bool:
        return self.status in ("notsupported", "notimplemented")

    @property
    def reason(self) -> str:
        return word(record(self.payload.get("statusInfo")).get("reasonCode"))


_TIMED_OUT = Reply("unknown")
UNSENT = Reply("unsent")

T = TypeVar("T")
# Yielding None sends nothing and resumes when it is the job's turn, to decide on what is true then.
Steps = Generator[Request | None, Reply, T]


@dataclass(eq=False, slots=True)
class Job:
    steps: Steps[Outcome | None]
    urgent: bool = False
    serial: int | None = None
    key: Hashable = None  # a later job with the same key overtakes this one while it has not begun
    transaction_id: str | None = None
    begun: bool = False
    request: Request | None = None


class CallQueue:
    def __init__(
        self,
        version: Version,
        clock: Clock,
        timeout_s: float,
        write: Callable[[str], None],
        on_done: Callable[[int, Outcome], None],
    ) -> None:
        self._version = version
        self._clock = clock
        self._timeout_s = timeout_s
        self._write = write
        self._on_done = on_done
        self._jobs: list[Job] = []
        self._outstanding: tuple[str, Job, Timer] | None = None
        self._open = False
        self._waking = False
        self._held_transaction: str | None = None

    @property
    def idle(self) -> bool:
        return not (self._open and self._jobs)

    def add(self, job: Job, *, first: bool = False) -> Job | None:
        """Queue a job, and return the one that it overtook. Nothing runs before the caller has returned."""
        overtaken = None
        if job.key is not None:
            overtaken = next((old for old in self._jobs if old.key == job.key and not old.begun), None)
        if overtaken is not None:
            self._jobs.remove(overtaken)
        self._jobs.insert(0 if first else len(self._jobs), job)
        self._wake()
        return overtaken

    def open(self) -> None:
        self._open = True
        self._wake()

    def hold(self, transaction_id: str | None) -> None:
        """Keep back the jobs of one transaction, in place of any that was held before."""
        self._held_transaction = transaction_id
        self._wake()

    def abandon(self) -> None:
        """End every job, and send nothing until opened again."""
        self._open = False
        if self._outstanding is not None:
            self._outstanding[2].cancel()
            self._outstanding = None
        jobs, self._jobs = self._jobs, []
        for job in jobs:
            job.steps.close()
            if job.serial is not None:
                self._on_done(job.serial, "unknown" if job.begun else "unsent")

    def take(self, answer: frames.Answer) -> bool:
        """Resume the job that waits for this answer. False if none does."""
        if self._outstanding is None or self._outstanding[0] != answer.id:
            return False
        status = answer.error or word(answer.payload.get("status"))
        if not status:
            outcome: Outcome = "unknown"
        else:
            outcome = "accepted" if status == "accepted" and not answer.error else "rejected"
        self._settle(Reply(outcome, status, answer.payload))
        return True

    def _settle(self, reply: Reply) -> None:
        assert self._outstanding is not None
        _, job, timer = self._outstanding
        self._outstanding = None
        timer.cancel()
        self._resume(job, reply)
        self._send_next()

    def _wake(self) -> None:
        if self._jobs and not self._waking:
            self._waking = True
            asyncio.get_running_loop().call_soon(self._woken)

    def _woken(self) -> None:
        self._waking = False
        self._send_next()

    def _send_next(self) -> None:
        while self._open and self._outstanding is None and (job := self._next_job()):
            request, job.request = job.request, None
            if request is None:
                self._resume(job, UNSENT)
            elif schemas.is_valid_request(self._version, *request):
                message_id = str(uuid.uuid4())
                timer = self._clock.call_at(
                    self._clock.now() + self._timeout_s, lambda: self._settle(_TIMED_OUT)
                )
                self._outstanding = message_id, job, timer
                self._write(frames.call(message_id, *request))
            else:
                logger.error("%s was not sent: it would break the OCPP %s schema", request[0], self._version)
                self._resume(job, UNSENT)

    def _next_job(self) -> Job | None:
        held = self._held_transaction
        free = [job for job in self._jobs if held is None or job.transaction_id != held]
        return min(free, key=lambda job: not job.urgent, default=None)

    def _resume(self, job: Job, reply: Reply) -> None:
        begun, job.begun = job.begun, True
        try:
            job.request = job.steps.send(reply) if begun else next(job.steps)
            return
        except StopIteration as end:
            outcome: Outcome = end.value or "unknown"
        except Exception:
            logger.exception("A call could not be made")
            outcome = "unknown" if begun else "unsent"
        self._jobs.remove(job)
        if job.serial is not None:
            self._on_done(job.serial, outcome)
