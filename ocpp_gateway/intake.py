"""One frame from a charger, read once: its events go to the controller, and our own answer is made."""

import asyncio
import logging
from collections.abc import Callable

from ocpp_gateway.charger import AdmittedCharger
from ocpp_gateway.delivery import Delivery
from ocpp_gateway.events import Booted, Event
from ocpp_gateway.inbound.dispatch import dispatch
from ocpp_gateway.transport.frames import INTERNAL_ERROR, Call, Frame, Response

logger = logging.getLogger(__name__)


class Intake:
    """A router may put the reading off until a back end has decided, or leave it out."""

    def __init__(
        self, frame: Frame, charger: AdmittedCharger, delivery: Delivery, on_boot: Callable[[], None]
    ) -> None:
        self.frame, self.charger = frame, charger
        self._delivery, self._on_boot = delivery, on_boot
        self._is_read = False
        self.response: Response | None = None  # None also for a frame that gets no answer
        self.events: list[Event] = []
        self.unsafe: list[asyncio.Future[None]] = []  # of events that are not stored yet
        self.booted = False

    def read(self, given_id: int | None = None) -> Response:
        """`given_id` is the transaction id that a 1.6 start is to have."""
        if not self._is_read:
            self._is_read = True
            self._dispatch(given_id)
            self._deliver()
        return self.response or INTERNAL_ERROR

    def _dispatch(self, given_id: int | None) -> None:
        charger = self.charger
        charger.reports.given_id = given_id
        try:
            self.response = dispatch(self.frame, charger.mapping, charger.reports)
        except Exception:
            logger.exception("A frame from charger %s could not be handled", charger.id)
            self.response = INTERNAL_ERROR if isinstance(self.frame, Call) else None

    def _deliver(self) -> None:
        charger = self.charger
        self.events = charger.reports.take_events()
        self.booted = any(isinstance(event, Booted) for event in self.events)
        if self.booted:
            assert isinstance(self.frame, Call)
            self._on_boot()
            charger.booted()
            charger.keep_boot(self.frame)
        for event in self.events:
            charger.notice(event)
            if (future := self._delivery.deliver(event)) is not None:
                self.unsafe.append(future)
