"""All of a site's links to back ends: taken from the store, kept in step with the site file, and shown."""

import asyncio
from collections import defaultdict
from collections.abc import Callable

from ocpp_gateway.backend.dialling import Dialler
from ocpp_gateway.backend.link import BackendLink, BackendStatus
from ocpp_gateway.backend.records import JournalEntry
from ocpp_gateway.backend.router import Router
from ocpp_gateway.backend.store import BackendStore
from ocpp_gateway.backend.tags import KnownTags
from ocpp_gateway.backend.turns import LoopTurns
from ocpp_gateway.backend.uplink import SharedParts
from ocpp_gateway.charger import AdmittedCharger
from ocpp_gateway.clock import Clock
from ocpp_gateway.delivery import Delivery, OnEvent
from ocpp_gateway.settings import Settings

_LAST_ANSWERS_S = 2.0  # in real time, as the server's own close is


class Routers:
    def __init__(self, store: BackendStore, clock: Clock, on_event: OnEvent) -> None:
        links, tags = store.load()
        emit = Delivery(on_event).emit
        self._store = store
        self._shared = SharedParts(clock, Dialler(clock), LoopTurns(), KnownTags(store, tags), emit)
        by_charger = defaultdict(list)
        for link in links:
            by_charger[link.record.charger].append(link)
        self._routers = {name: Router(name, each, store, self._shared) for name, each in by_charger.items()}

    def get(self, name: str) -> Router | None:
        return self._routers.get(name)

    def configure(self, settings: Settings, connected: Callable[[str], AdmittedCharger | None]) -> None:
        self._shared.dialler.forget()
        running, admitted = defaultdict(list), {admission.id for admission in settings.chargers}
        for started in settings.running:
            running[started.charger].append(started)
        for name in settings.backends.keys() - self._routers.keys():
            self._routers[name] = Router(name, (), self._store, self._shared)
            self._routers[name].charger = connected(name)
        for name, router in self._routers.items():
            router.configure(settings.backends.get(name), running[name], admitted=name in admitted)

    async def close(self) -> None:
        if tasks := [task for router in self._routers.values() for task in router.stop()]:
            _, late = await asyncio.wait(tasks, timeout=_LAST_ANSWERS_S)
            for task in late:
                task.cancel()
            await asyncio.wait(tasks)
        self._shared.dialler.close()

    def statuses(self, *chargers: str) -> list[BackendStatus]:
        """Of these chargers' links, or of all."""
        return [link.status() for name in chargers or self._routers for link in self._links(name)]

    async def journal(self, name: str, limit: int) -> list[JournalEntry]:
        """What a charger's back ends have yet to take: first what was set aside, and then the oldest."""
        found: list[JournalEntry] = []
        for link in self._links(name):
            for set_aside in (True, False):
                found += await self._store.entries(
                    link.record.key, 0, limit - len(found), set_aside=set_aside
                )
        return found

    async def discard(self, name: str) -> int:
        """What was set aside, and all that a former back end is owed. Returns how many messages that were."""
        count = 0
        for link in self._links(name):
            if link.retired:
                count += len(link.backlog) + link.backlog.set_aside
                self._routers[name].give_up(link)
            else:
                count += await link.backlog.discard_set_aside()
        await self._store.saved()
        return count

    def _links(self, name: str) -> list[BackendLink]:
        router = self._routers.get(name)
        return [link for link in router.links if not link.record.given_up] if router else []
