"""Sits between one charger and its back end, and answers each of the charger's calls by its route."""

import asyncio
import uuid
from collections.abc import Sequence
from dataclasses import replace

from ocpp_gateway.backend.attribution import Attribution
from ocpp_gateway.backend.billing import Billing
from ocpp_gateway.backend.courier import PROMPT_S
from ocpp_gateway.backend.link import BackendLink
from ocpp_gateway.backend.messages import is_same_payload, is_signed, tag_info, tag_of, with_tag_info
from ocpp_gateway.backend.passing import Passing, Unanswered
from ocpp_gateway.backend.records import EntryKind, LinkRecord
from ocpp_gateway.backend.requests import answer_request
from ocpp_gateway.backend.routes import route_of
from ocpp_gateway.backend.store import BackendStore, StoredLink
from ocpp_gateway.backend.transactions import ACCEPTED
from ocpp_gateway.backend.uplink import SharedParts
from ocpp_gateway.cap_profiles import CapProfile
from ocpp_gateway.charger import AdmittedCharger
from ocpp_gateway.events import Capped, Started, Version
from ocpp_gateway.fields import connector_number, word
from ocpp_gateway.intake import Intake
from ocpp_gateway.settings import BackendSettings
from ocpp_gateway.transport import schemas
from ocpp_gateway.transport.frames import INTERNAL_ERROR, Call, Response, Unanswerable, payload_of


class Router:
    """Owns a charger's links: the one in the site file, and former ones that are still owed something."""

    def __init__(
        self, name: str, stored: Sequence[StoredLink], store: BackendStore, shared: SharedParts
    ) -> None:
        self._name, self._store, self._shared = name, store, shared
        self.charger: AdmittedCharger | None = None  # while it is connected
        self.links = [BackendLink(each, store, shared, self) for each in stored]
        self._attribution = Attribution(self.links)
        self._billing = Billing(self._attribution, self._announce_caps)
        self._asking = asyncio.Lock()  # so that ours never queue behind two calls of a back end's
        self._answering: asyncio.Task[object] | None = None  # ends once the charger has its answer
        self._unadopted: Sequence[Started] = ()
        self._caps: tuple[CapProfile, ...] = ()
        self._leaving: set[asyncio.Task[None]] = set()
        # A charger repeats a call that its last connection left unanswered, which may be in the journal.
        last = max((each.last for each in stored if each.last), key=lambda entry: entry.at_s, default=None)
        self._last_call = last and Call.of(last.action, last.payload)
        self._may_repeat = True

    def configure(
        self, settings: BackendSettings | None, running: Sequence[Started], *, admitted: bool
    ) -> None:
        former = self._attribution.active
        for link in self.links:
            link.retired = True
            for transaction in () if admitted else link.transactions.running:
                link.transactions.end(transaction)
        if settings is not None:
            self._link_for(settings).configure(settings)
        self._unadopted = running
        self.tidy()
        for link in self.links:
            link.courier.retry_set_aside()
            link.transactions.announce()
            link.start()
        self._announce_caps()
        if self.charger is not None:
            self._introduce(self.charger)
            if self._attribution.active not in (None, former):
                self.charger.ask_statuses()

    def attach(self, charger: AdmittedCharger) -> None:
        self.charger, self._may_repeat = charger, True
        self._introduce(charger)

    def detach(self) -> None:
        self.charger = None
        for link in self.links:
            link.courier.uplink.wake()

    def tidy(self) -> None:
        for link in [link for link in self.links if link.retired and not link.owed]:
            self._remove(link)

    def give_up(self, link: BackendLink) -> None:
        self._remove(link)
        if running := link.transactions.running:
            self._add_link(replace(link.record, key=_new_key(), given_up=True, transactions=running))

    def _add_link(self, record: LinkRecord) -> BackendLink:
        self.links.append(link := BackendLink(StoredLink(record), self._store, self._shared, self))
        link.store.touch()
        return link

    def _remove(self, link: BackendLink) -> None:
        self.links.remove(link)
        self._store.keep_link(link.record.key, None)
        if (task := link.stop()) is not None:
            self._leaving.add(task)
            task.add_done_callback(self._leaving.discard)

    def stop(self) -> list[asyncio.Task[None]]:
        return [*self._leaving, *filter(None, (link.stop() for link in self.links))]

    async def request(self, link: BackendLink, call: Call, version: Version) -> Response:
        """Answer a back end's call."""
        # One that follows its answer to a start, and names that transaction, must not overtake the answer.
        if self._answering is not None and not self._answering.done() and not link.courier.awaited:
            await asyncio.wait([self._answering])
        async with self._asking:
            if (charger := self.charger) is None or charger.mapping.version != version:
                return Response.error("InternalError", "The charger is not connected")
            try:
                return await answer_request(Passing(call, link, charger))
            except Unanswered:
                return Response.error("InternalError", "The charger did not answer")
            finally:
                self._announce_caps()

    def takes(self, call: Call) -> bool:
        return bool(self.links) and route_of(call.action) != "here"

    def send(self, frame: Unanswerable) -> None:
        link = self._attribution.active
        if link and (connection := link.courier.uplink.connection) and connection.version == "2.1":
            connection.send(frame)

    async def answer(self, call: Call, intake: Intake) -> Response:
        """Whatever is answered here is on disk by then, unless it is of no use later."""
        route, link = route_of(call.action), self._attribution.active
        self._answering = asyncio.current_task()
        if route == "transaction":
            response = await self._billing.answer(call, intake, repeated=self._is_repeat(call))
            self._last_call = None if response is INTERNAL_ERROR else self._last_call  # it was not taken
            self.tidy()
            return response
        if link is None:
            return intake.read()
        if route == "authorise":
            return await _authorise(link, call, intake)
        if route == "boot":
            response = intake.read()
            if intake.charger.last_boot is not None:
                link.booted(*intake.charger.last_boot)
            await link.store.saved()
            return response
        if route == "live" and not (call.action == "DataTransfer" and is_signed(call.text)):
            return await _pass_live(link, call, intake)
        return await _journal(link, call, intake)

    def _is_repeat(self, call: Call) -> bool:
        last, may_repeat = self._last_call, self._may_repeat
        self._last_call, self._may_repeat = call, False
        return bool(
            may_repeat and last and last.action == call.action and is_same_payload(last.payload, call.payload)
        )

    def _link_for(self, settings: BackendSettings) -> BackendLink:
        """One that never reached a back end had a wrong address, so its journal is for the new one."""

        def fit(link: BackendLink) -> int:
            known = link.record.settings
            if known.id == settings.id and known.url in (settings.url, settings.former_url):
                return 3 if known.url == settings.url else 2
            return not (link.record.reached or link.record.given_up)

        best = max(self.links, key=fit, default=None)
        if best is None or not fit(best):
            return self._add_link(LinkRecord(_new_key(), self._name, settings))
        return best

    def _introduce(self, charger: AdmittedCharger) -> None:
        link = self._attribution.active
        charger.wishes = link.record.wishes if link else None
        if link is not None and charger.last_boot is not None and charger.last_boot != link.record.boot:
            link.booted(*charger.last_boot)
        self._attribution.adopt(self._unadopted, charger.mapping.version)
        self._unadopted = ()
        for link in self.links:
            link.courier.uplink.wake()

    def _announce_caps(self) -> None:
        link = self._attribution.active
        if (caps := link.profiles.caps() if link else ()) != self._caps:
            self._caps = caps
            self._shared.emit(Capped(self._name, caps))


def _new_key() -> str:
    return uuid.uuid4().hex[:16]


async def _authorise(link: BackendLink, call: Call, intake: Intake) -> Response:
    version, tag, own = intake.charger.mapping.version, tag_of(call.payload), intake.read()
    answer = await link.courier.answer_to(call, link.record.settings.wait_s)
    if answer is not None and (info := tag_info(answer.payload)):
        link.authority.learn(tag, info)
        if accepted := word(info.get("status")) == "accepted":
            link.authority.grant(tag)
    else:
        answer, accepted = None, link.authority.allows(tag)
    ours = {} if own.failed else payload_of(own.text)
    # Without this list a car may only charge, and discharge is for the site to allow (Q01).
    transfers = ours.pop("allowedEnergyTransfer", None)
    consent = {"allowedEnergyTransfer": transfers} if transfers and accepted else {}
    if answer is not None and schemas.is_valid_response(version, call.action, answer.payload):
        lacking = consent.keys() - answer.payload.keys()
        return Response.result(answer.payload | consent) if lacking else Response.passing(answer)
    info = link.authority.info(tag, ACCEPTED if accepted else "Invalid", version)
    return own if own.failed else Response.result(with_tag_info(ours, info) | consent)


async def _pass_live(link: BackendLink, call: Call, intake: Intake) -> Response:
    if (answer := await link.courier.answer_to(call, link.record.settings.wait_s)) is not None:
        return Response.passing(answer)
    if call.action == "DataTransfer":
        return Response.result({"status": "Rejected"})
    if call.action in intake.charger.mapping.handlers:
        return intake.read()
    return Response.error("InternalError", "The back end is away")


async def _journal(link: BackendLink, call: Call, intake: Intake) -> Response:
    route, version, own = route_of(call.action), intake.charger.mapping.version, intake.read()
    kind: EntryKind = "status" if route in ("status", "copy") else "kept"
    if link.refusing:
        return INTERNAL_ERROR if kind == "kept" else own
    place = [connector_number(call.payload.get(key)) for key in ("evseId", "connectorId")]
    wait_s = {"copy": 0, "live": link.record.settings.wait_s}.get(route, PROMPT_S) * link.courier.prompt
    answer = await link.settle(link.post(version, call, kind, f"{call.action} {place}"), wait_s)
    await link.store.saved()
    if answer is not None and schemas.is_valid_response(version, call.action, answer.payload):
        return Response.passing(answer)
    return Response.result({"status": ACCEPTED}) if call.action == "DataTransfer" else own
