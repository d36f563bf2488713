"""What the pages and MQTT may ask for. Each change is put to the core at once, and stored."""

from collections.abc import Awaitable, Callable
from typing import Protocol

from controller.core.caps import Cap
from controller.core.state.session import Need, Session
from controller.files.prices import Prices
from controller.service.commissioning import Commissioning
from controller.service.links import Links, link_token
from controller.service.loop import ControlLoop
from controller.service.prices import merge_prices, told_prices
from controller.service.requests import without
from controller.service.status import ServiceStatus
from controller.snapshot.snapshot import Place
from controller.store.journal import Journal
from controller.store.settings import StoredSettings
from ocpp_gateway.commands import RemoteStart, RemoteStop
from ocpp_gateway.events import Outcome
from solver.problem import Mode


class Controls:
    def __init__(
        self,
        status: ServiceStatus,
        loop: ControlLoop,
        journal: Journal,
        settings: StoredSettings,
        prices: Prices,
    ) -> None:
        self._status, self._loop, self._settings, self._now = status, loop, settings, status.clock.now
        self.journal = journal
        self.commissioning: Commissioning | None = None
        self.reload: Callable[[], Awaitable[None]] | None = None  # set where there is a file to read
        self._timed: set[str] = set()
        self._links: Links | None = None
        self._own_prices = prices
        self._told_prices: Prices | None = None
        for source, cap in settings.caps.items():
            loop.core.set_cap(source, cap, self._now())
        self.apply()

    def apply(self) -> None:
        """After a start or a reload. A new mode in the site file is a later word than the operator's."""
        chosen, self._links = self._settings.mode, None
        self.set_mode(chosen[0] if chosen and chosen[1] == self._status.site.control.mode else None)

    @property
    def mode(self) -> Mode:
        return self._loop.core.site.control.mode

    def set_mode(self, mode: Mode | None) -> None:
        """None goes back to the site file's."""
        written = self._status.site.control.mode
        self._settings.mode = None if mode in (None, written) else (mode or written, written)
        self._loop.core.set_mode(mode or written, self._now())
        self._changed()

    def set_cap(self, source: str, cap: Cap | None, timed: bool = False) -> None:
        """A `timed` one was asked for as lasting so long, and not as ending at a time of day."""
        self._timed = self._timed | {source} if timed else self._timed - {source}
        self._loop.core.set_cap(source, cap, self._now())
        self._settings.caps = self._status.snapshot().caps()
        self._changed()

    def follow_clock(self, step_s: float, caps: dict[str, Cap]) -> None:
        """`caps` are those that held before the clock was set."""
        for source in self._timed & caps.keys():
            self.set_cap(source, caps[source]._replace(until_s=caps[source].until_s + step_s), timed=True)

    def set_prices(self, prices: Prices, forget_told: bool = False) -> None:
        """The site's own, from its file or its URL."""
        self._own_prices, self._told_prices = prices, None if forget_told else self._told_prices
        told = self._told_prices
        self._loop.core.set_prices(merge_prices(prices, told) if told else prices, self._now())
        self._loop.wake()

    def tell_prices(self, payload: bytes) -> None:
        """These go over the site's own. Raises InputError."""
        self._told_prices = told_prices(self._status.site, payload, self._told_prices, self._now())
        self.set_prices(self._own_prices)

    def change_need(self, place: Place, changes: dict[str, object]) -> None:
        """Of the session there, by the field of `Need`; None withdraws one."""
        if (session := self._loop.core.session_at(*place)) is not None:
            session.need = without(session.need, changes)
            self._loop.core.state_need(session, Need(**changes), self._now())  # type: ignore[arg-type]
            self._loop.wake()

    async def start(self, place: Place, id_tag: str) -> Outcome:
        return await self._loop.ask(lambda serial: RemoteStart(place[0], serial, place[1], id_tag))

    async def stop(self, session: Session) -> Outcome:
        if session.interrupted:
            self._loop.core.dismiss(session, self._now())
            self._loop.wake()
            return "accepted"
        return await self._loop.ask(
            lambda serial: RemoteStop(session.charger, serial, session.transaction_id)
        )

    def commission(self) -> Commissioning:
        self.commissioning = Commissioning(self._status, self._loop)
        return self.commissioning

    def link_token(self, charger: str) -> str:
        return link_token(self._settings, charger)

    def linked_charger(self, token: str) -> str | None:
        self._links = self._links or Links(
            self._settings, (charger.id for charger in self._status.site.chargers)
        )
        return self._links.charger(token)

    def renew_link(self, charger: str) -> None:
        renewals = self._settings.link_renewals
        renewals[charger], self._links = renewals.get(charger, 0) + 1, None
        self._changed()

    def _changed(self) -> None:
        self.journal.keep(self._settings)
        if self._status.ready:
            self._loop.wake()


class ServiceView(Protocol):
    """The service, as its pages and its MQTT bridge see it."""

    status: ServiceStatus
    controls: Controls
