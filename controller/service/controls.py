"""What is set while the controller runs. Each change is put to the core at once, and stored."""

from typing import TYPE_CHECKING

from controller.core.caps import Cap
from controller.core.state.session import Need, Session
from controller.service.links import Links, link_token
from controller.service.requests import without
from controller.store.settings import Settings
from solver.problem import Mode

if TYPE_CHECKING:
    from controller.service.service import Service


class Controls:
    def __init__(self, service: "Service", settings: Settings) -> None:
        self._service, self._settings = service, settings
        self._links: Links | None = None
        service.core.caps.update(settings.caps)
        self.apply()

    def apply(self) -> None:
        """After a start or a reload. A new mode in the site file is a later word than the operator's."""
        service, chosen = self._service, self._settings.mode
        self._links = None
        self.set_mode(chosen[0] if chosen and chosen[1] == service.site.control.mode else None)

    def set_mode(self, mode: Mode | None) -> None:
        """None goes back to the site file's."""
        service, written = self._service, self._service.site.control.mode
        self._settings.mode = None if mode in (None, written) else (mode or written, written)
        service.core.set_mode(mode or written, service.clock.now())
        self._changed()

    def set_cap(self, source: str, cap: Cap | None) -> None:
        core = self._service.core
        core.set_cap(source, cap, self._service.clock.now())
        self._settings.caps = dict(core.caps)
        self._changed()

    def change_need(self, session: Session, changes: dict[str, object]) -> None:
        """By the field of `Need`; None withdraws one."""
        service = self._service
        session.need = without(session.need, changes)
        service.core.state_need(session, Need(**changes), service.clock.now())  # type: ignore[arg-type]
        service.pump.wake()

    def link_token(self, charger: str) -> str:
        return link_token(self._settings, charger)

    def linked_charger(self, token: str) -> str | None:
        self._links = self._links or Links(self._settings, self._service.core.fleet.chargers)
        return self._links.charger(token)

    def renew_link(self, charger: str) -> None:
        renewals = self._settings.link_renewals
        renewals[charger], self._links = renewals.get(charger, 0) + 1, None
        self._changed()

    def _changed(self) -> None:
        self._service.journal.keep(self._settings)
        if self._service.ready:
            self._service.pump.wake()
