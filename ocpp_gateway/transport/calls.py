"""Our calls to one charger: one outstanding at a time, limits first.

A job is a generator that yields requests and is sent their replies. So a conversation of several calls
reads from top to bottom, needs no task, and a limit can go between any two calls of a lesser job.
"""

import asyncio
import logging
import uuid
from collections.abc import Callable, Generator, Hashable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

from ocpp_gateway.clock import Clock, Timer
from ocpp_gateway.events import Cause, Outcome, Version
from ocpp_gateway.fields import Json, record, word
from ocpp_gateway.transport import frames, schemas

logger = logging.getLogger(__name__)


# A back end's call may be a slow one, such as to unlock a plug. It has this long while we have none to make.
PASSED_TIMEOUT_S = 30.0


class Request(NamedTuple):
    action: str
    payload: Json
    text: str | None = None  # of a back end's call: its payload, to be sent as it is


class Pause(NamedTuple):
    """The job waits until then, and other jobs go on."""

    until_s: float


@dataclass(frozen=True, slots=True)
class Reply:
    """`status` is the payload's status or a CALLERROR's code, in lower case."""

    outcome: Outcome
    status: str = ""
    payload: Json = field(default_factory=dict)
    cause: Cause = ""
    retry_s: float = 0.0  # with the cause "rate_limit": when the charger will take another
    answer: frames.Answer | None = field(default=None, compare=False)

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
ACCEPTED, UNKNOWN, UNSENT = Reply("accepted"), Reply("unknown"), Reply("unsent")
_CAUSES: dict[str, Cause] = {
    "invalidmessageseq": "awaiting_needs",
    "invalidmessagesequence": "awaiting_needs",  # its name before it was cut to fit the schema
    "ratelimitexceeded": "rate_limit",
}

T = TypeVar("T")
# Yielding None sends nothing and resumes when it is the job's turn, to decide on what is true then.
Steps = Generator[Request | Pause | None, Reply, T]


def ask(request: Request) -> Steps[Reply]:
    return (yield request)


@dataclass(eq=False, slots=True)
class Job:
    steps: Steps[Reply | None]
    urgent: bool = False
    serial: int | None = None
    key: Hashable = None  # a later job with the same key overtakes this one while it has not begun, or pauses
    transaction_id: str | None = None
    then: Callable[[], object] | None = None  # called when it has ended, however that came about
    begun: bool = False
    called: bool = False  # a request of its own has gone out
    request: Request | None = None  # the next to go out
    pause: tuple[float, Timer] | None = None

    def end(self) -> Reply:
        """Give it up."""
        self.steps.close()
        if self.pause is not None:
            self.pause[1].cancel()
        return UNKNOWN if self.called else UNSENT


class CallQueue:
    def __init__(
        self,
        version: Version,
        clock: Clock,
        timeout_s: float,
        write: Callable[[str], None],
        on_done: Callable[[Job, Reply], None],
    ) -> None:
        self._version = version
        self._clock = clock
        self._timeout_s = timeout_s
        self._write = write
        self._on_done = on_done
        self._jobs: list[Job] = []
        self._outstanding: tuple[str, Job, Timer] | None = None
        self._overdue = False  # that call is a back end's, and gives way to the next of ours
        self._open = False
        self._waking = False
        self._held_transaction: str | None = None

    @property
    def idle(self) -> bool:
        return not self._open or all(job.pause for job in self._jobs)

    @property
    def is_open(self) -> bool:
        return self._open

    def answer_nothing(self) -> None:
        """Send the result of no call, which a charger is to ignore."""
        self._write(frames.Response.result({}).to(str(uuid.uuid4())))

    def add(self, job: Job, *, first: bool = False) -> tuple[Job, Reply] | None:
        """Queue a job, and return the one that it overtook. Nothing runs before the caller has returned."""
        overtaken = None
        if job.key is not None:
            waiting = (old for old in self._jobs if old.pause or not old.begun)
            overtaken = next((old for old in waiting if old.key == job.key), None)
        # It inherits the turn that the other was waiting for.
        place = self._jobs.index(overtaken) if overtaken and overtaken.pause else len(self._jobs)
        self._jobs.insert(0 if first else place, job)
        self._wake()
        if overtaken is None:
            return None
        self._jobs.remove(overtaken)
        return overtaken, overtaken.end()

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
            self._outstanding, self._overdue = None, False
        jobs, self._jobs = self._jobs, []
        for job in jobs:
            self._on_done(job, job.end())

    def take(self, answer: frames.Answer) -> bool:
        """Resume the job that waits for this answer. False if none does."""
        if self._outstanding is None or self._outstanding[0] != answer.id:
            return False
        status = answer.error or word(answer.payload.get("status"))
        if not status:
            outcome: Outcome = "unknown"
        else:
            outcome = "accepted" if status == "accepted" and not answer.error else "rejected"
        reply = Reply(outcome, status, answer.payload, answer=answer)
        if outcome == "rejected":
            reply = replace(reply, cause=_CAUSES.get(reply.reason, ""))
        self._settle(reply)
        return True

    def _settle(self, reply: Reply) -> None:
        assert self._outstanding is not None
        _, job, timer = self._outstanding
        self._outstanding, self._overdue = None, False
        timer.cancel()
        self._resume(job, reply)
        self._send_next()

    def _time_out(self) -> None:
        self._settle(_TIMED_OUT)

    def _wait_longer(self) -> None:
        assert self._outstanding is not None
        timer = self._clock.call_at(self._clock.now() + PASSED_TIMEOUT_S - self._timeout_s, self._time_out)
        self._outstanding, self._overdue = (*self._outstanding[:2], timer), True
        self._send_next()

    def _wake(self) -> None:
        if self._jobs and not self._waking:
            self._waking = True
            asyncio.get_running_loop().call_soon(self._woken)

    def _woken(self) -> None:
        self._waking = False
        self._send_next()

    def _send_next(self) -> None:
        if self._overdue and self._outstanding and self._next_job(but=self._outstanding[1]):
            self._time_out()
        while self._open and self._outstanding is None and (job := self._next_job()):
            request, job.request = job.request, None
            if request is None:
                self._resume(job, UNSENT)
            elif request.text or schemas.is_valid_request(self._version, request.action, request.payload):
                message_id, expire = str(uuid.uuid4()), self._wait_longer if request.text else self._time_out
                timer = self._clock.call_at(self._clock.now() + self._timeout_s, expire)
                self._outstanding = message_id, job, timer
                job.called = True
                self._write(
                    frames.call(message_id, request.action, request.text or frames.encode(request.payload))
                )
            else:
                logger.error("%s was not sent: it would break the OCPP %s schema", request[0], self._version)
                self._resume(job, Reply("unsent", cause="fault"))

    def _next_job(self, but: Job | None = None) -> Job | None:
        held, others = self._held_transaction, (job for job in self._jobs if job is not but)
        free = [job for job in others if not job.pause and (held is None or job.transaction_id != held)]
        # A request that is ready goes first, before another job can make it out of date.
        return min(free, key=lambda job: (not job.urgent, job.request is None), default=None)

    def _resume(self, job: Job, reply: Reply) -> None:
        begun, job.begun = job.begun, True
        try:
            step = job.steps.send(reply) if begun else next(job.steps)
        except StopIteration as end:
            self._finish(job, end.value or UNKNOWN)
        except Exception:
            logger.exception("A call could not be made")
            self._finish(job, replace(job.end(), cause="fault"))
        else:
            if not isinstance(step, Pause):
                job.request = step
            elif job.key is not None and any(new.key == job.key for new in self._jobs if new is not job):
                self._finish(job, job.end())  # or it could wake after its successor, and undo that
            else:
                job.pause = step.until_s, self._clock.call_at(step.until_s, lambda: self._rouse(step.until_s))

    def _rouse(self, due_s: float) -> None:
        """All at once, so that they go on in the order in which they were queued."""
        for job in self._jobs:
            if job.pause is not None and job.pause[0] <= due_s:
                job.pause[1].cancel()
                job.pause = None
        self._send_next()

    def _finish(self, job: Job, reply: Reply) -> None:
        self._jobs.remove(job)
        self._on_done(job, reply)
