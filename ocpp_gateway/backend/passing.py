"""One call of a back end's on its way to a charger."""

import asyncio
from typing import NamedTuple

from ocpp_gateway.backend.link import BackendLink
from ocpp_gateway.charger import AdmittedCharger
from ocpp_gateway.clock import resolve
from ocpp_gateway.events import Version
from ocpp_gateway.transport.calls import Job, Request, Steps
from ocpp_gateway.transport.frames import Answer, Call, Response, encode


class Unanswered(Exception):
    """By the charger."""


class Passing(NamedTuple):
    call: Call
    link: BackendLink
    charger: AdmittedCharger

    @property
    def version(self) -> Version:
        return self.charger.mapping.version

    @property
    def now_s(self) -> float:
        return self.charger.reports.clock.now()

    async def ask(self, payload_text: str = "", action: str = "") -> Response:
        """The charger's answer, once every limit of ours has gone out. Raises Unanswered.

        By default the call is written anew from what we read of it, so that the charger cannot read a key
        that is given twice another way.
        """
        request = Request(action or self.call.action, {}, payload_text or encode(self.call.payload))
        done: asyncio.Future[Answer | None] = asyncio.get_running_loop().create_future()

        def steps() -> Steps[None]:
            if not done.done():  # or the back end has gone
                resolve(done, (yield request).answer)

        self.charger.calls.add(Job(steps(), then=lambda: resolve(done, None)))
        if (answer := await done) is None:
            raise Unanswered
        return Response.passing(answer)


def answered(status: str) -> Response:
    return Response.result({"status": status})


def refused(passing: Passing, reason: str = "") -> Response:
    if passing.version == "1.6" or not reason:
        return answered("Rejected")
    return Response.result({"status": "Rejected", "statusInfo": {"reasonCode": reason}})
