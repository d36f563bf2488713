"""A charger's starts, samples and stops: each to the back end that bills it, once, and an answer in time."""

import math
from collections.abc import Callable, Iterable, Iterator

from ocpp_gateway.backend.courier import PROMPT_S
from ocpp_gateway.backend.link import BackendLink
from ocpp_gateway.backend.messages import TransactionMessage, belated_start, digest, tag_info, with_tag_info
from ocpp_gateway.backend.records import BilledTransaction
from ocpp_gateway.backend.transactions import ACCEPTED
from ocpp_gateway.charger import AdmittedCharger
from ocpp_gateway.events import Reading, Started, Stopped, Version
from ocpp_gateway.fields import integer, word
from ocpp_gateway.inbound.transactions import is_placeholder
from ocpp_gateway.intake import Intake
from ocpp_gateway.transport import schemas
from ocpp_gateway.transport.frames import INTERNAL_ERROR, Answer, Call, Response, payload_of
from ocpp_gateway.versions.v16 import LARGEST_ID, own_transaction_id

_EARLY_S = 2.0  # a sample may come this much before the interval that the back end asked for is over

Billed = tuple[BackendLink, BilledTransaction]


class Billing:
    """A transaction stays with the back end that it began with, whatever the site file says by its end."""

    def __init__(self, links: list[BackendLink], announce_caps: Callable[[], None]) -> None:
        self._announce_caps = announce_caps
        self._links = links

    @property
    def active(self) -> BackendLink | None:
        return next((link for link in self._links if not link.retired), None)

    def adopt(self, running: Iterable[Started], version: Version) -> None:
        """Give the back end the starts of those that no back end knows of."""
        for started in running:
            link, name = self.active, started.transaction_id
            if link is not None and not any(each.id == name for _, each in self._known()):
                transaction = BilledTransaction(link.next_number(), name, connector=started.connector)
                transaction.told = transaction.adopted = True
                link.transactions.add(transaction)
                link.post(version, belated_start(version, started), "start", transaction=transaction)

    async def answer(self, call: Call, intake: Intake, *, repeated: bool) -> Response:
        """`repeated` if it is the same as the last call on the charger's former connection."""
        message, charger = TransactionMessage.read(call), intake.charger
        if message.kind == "start":
            found = self._repeated_start(call, message, charger)
            repeated = found is not None
        else:
            if message.kind == "stop" or not message.tag:  # the controller need not wait for the back end
                intake.read()
            found = self._find(message, intake)
            repeated = repeated or bool(message.mark and found and found[1].stop_mark == message.mark)
        link = found[0] if found else self.active
        if link is None:
            return self._read(intake)
        if link.refusing and message.kind != "sample" and not repeated:
            self._read(intake)
            return INTERNAL_ERROR
        transaction = found[1] if found else self._open(link, message, charger.mapping.version)
        return await self._pass_on(link, transaction, call, message, intake, repeated)

    async def _pass_on(
        self,
        link: BackendLink,
        transaction: BilledTransaction | None,
        call: Call,
        message: TransactionMessage,
        intake: Intake,
        repeated: bool,
    ) -> Response:
        version, answer = intake.charger.mapping.version, None
        deciding = transaction is not None and self._take_in(link, transaction, call, message)
        if not repeated and self._is_wanted(link, message, version):
            wait_s = link.record.settings.wait_s if deciding else PROMPT_S * link.courier.prompt
            series = f"{call.action} {message.connector or message.named} {message.context}"
            number = link.post(version, call, message.kind, series, transaction)
            if transaction is not None and deciding:
                transaction.asked = number
            answer = await link.settle(number, wait_s)
        elif transaction is not None and deciding and not (transaction.told or transaction.verdict):
            answer = await link.settle(transaction.asked, link.record.settings.wait_s)
        if transaction is not None and call.action == "StartTransaction" and not transaction.id:
            transaction.id = self._id_for(transaction, call, intake.charger)
        own = self._read(intake, transaction)
        if transaction is not None and deciding:
            status = link.transactions.decide(transaction, message.tag)
            link.profiles.bind(transaction)
            self._announce_caps()  # before the guard sees the start
        elif transaction is not None and transaction.tag == digest(message.tag):
            status = ACCEPTED if transaction.standing == "accepted" else "Invalid"
        else:
            status = ACCEPTED if message.tag and link.authority.allows(message.tag) else "Invalid"
        await link.store.saved()
        if answer is not None and _may_pass(answer, own, call, version, status if deciding else None):
            return Response.passing(answer)
        if own.failed or not (message.tag or deciding):
            return own
        if answer is not None and not deciding:
            status = ACCEPTED if word(tag_info(answer.payload).get("status")) == "accepted" else "Invalid"
        return Response.result(
            with_tag_info(payload_of(own.text), link.authority.info(message.tag, status, version))
        )

    def _take_in(
        self, link: BackendLink, transaction: BilledTransaction, call: Call, message: TransactionMessage
    ) -> bool:
        """Note what it says of its transaction. True if its answer decides whether that may have current."""
        if message.kind == "stop":
            transaction.stop_mark = message.mark
            link.transactions.end(transaction)
            return False
        if transaction.connector is None and message.connector:
            transaction.connector = message.connector
            link.store.touch()
        if transaction.adopted or not (message.tag or call.action == "StartTransaction"):
            return False
        own_tag = transaction.tag == digest(message.tag)
        # Of one whose start we never saw, a tag may as well be that of somebody who wants to stop it.
        unclaimed = not transaction.tag and bool(transaction.start_mark)
        if unclaimed or (transaction.standing != "accepted" and not own_tag):
            link.transactions.claim(transaction, message.tag)
            return True
        return own_tag and (message.kind == "start" or not transaction.told)

    def _read(self, intake: Intake, transaction: BilledTransaction | None = None) -> Response:
        response = intake.read(integer(transaction.id) if transaction else None)
        for name in (event.transaction_id for event in intake.events if isinstance(event, Stopped)):
            for link, each in self._known():
                if each.id == name and not each.ended and each is not transaction:
                    link.transactions.end(each)
            self._announce_caps()
        return response

    def _open(
        self, link: BackendLink, message: TransactionMessage, version: Version
    ) -> BilledTransaction | None:
        """One whose start we have not seen began when the charger still spoke to this back end itself."""
        if message.kind != "start" and message.kind != "stop" and is_placeholder(message.named):
            return None
        transaction = BilledTransaction(link.next_number(), message.named)
        if message.kind == "start":
            transaction.start_mark = message.mark
            transaction.id = "" if version == "1.6" else message.named
            for other, former in self._known():
                if not former.ended and message.connector and former.connector == message.connector:
                    other.transactions.end(former)
        else:
            transaction.told = True
            transaction.backend_id = -1 if (named := integer(message.named)) is None else named
        return link.transactions.add(transaction)

    def _repeated_start(
        self, call: Call, message: TransactionMessage, charger: AdmittedCharger
    ) -> Billed | None:
        # A clock that is not set may give two starts the same time.
        dated = charger.reports.charger_clock.ours_s(message.stamp_s) is not None
        name = message.named or str(own_transaction_id(charger.reports, call.payload))
        for link, each in self._known():
            same = each.start_mark == message.mark or (each.adopted and each.id == name and not each.ended)
            if same and (dated or not each.ended):
                return link, each
        return None

    def _find(self, message: TransactionMessage, intake: Intake) -> Billed | None:
        """A charger that has lost its id writes a placeholder, and the gateway may know what it means."""
        known = list(self._known())
        read = {e.transaction_id for e in intake.events if isinstance(e, Reading | Stopped)}
        unnamed = is_placeholder(message.named)
        if found := [(link, t) for link, t in known if message.mark and t.stop_mark == message.mark]:
            reopened = any(t.id == found[0][1].id and not t.ended for _, t in known)
            if not reopened:
                return found[0]
        named = [(link, t) for link, t in known if not unnamed and t.id == message.named]
        meant = [(link, t) for link, t in known if t.id in read and not is_placeholder(t.id)]
        if found := [pair for pair in named + meant if not pair[1].ended] or named:
            return found[0]
        if not message.named and message.kind != "stop":
            return None
        found = [
            (link, t)
            for link, t in known
            if not t.ended and (unnamed or not t.id) and message.connector in (None, t.connector)
        ]
        return found[0] if len(found) == 1 else None

    def _known(self) -> Iterator[Billed]:
        """The newest first."""
        for link in reversed(self._links):
            for transaction in reversed(link.record.transactions):
                yield link, transaction

    def _id_for(self, transaction: BilledTransaction, call: Call, charger: AdmittedCharger) -> str:
        """The back end's own if possible, so that the charger could finish the transaction without us."""
        given, reports = transaction.backend_id or 0, charger.reports
        taken = {each.id for _, each in self._known()} | reports.transactions.running_ids()
        if 0 < given <= LARGEST_ID and str(given) not in taken:
            return str(given)
        return str(own_transaction_id(reports, call.payload))

    def _is_wanted(self, link: BackendLink, message: TransactionMessage, version: Version) -> bool:
        """On 1.6 the back end gets periodic samples only as often as it has asked. 2.x numbers its events."""
        if version != "1.6" or message.kind != "sample" or message.context not in ("", "sample.periodic"):
            return True
        interval_s = integer(link.record.wishes.get("reading_interval"))
        last_s = link.sampled_s.get(message.connector)
        since_s = math.inf if last_s is None or message.stamp_s is None else message.stamp_s - last_s
        if interval_s is not None and 0 <= since_s < (interval_s or math.inf) - _EARLY_S:
            return False
        link.sampled_s[message.connector] = message.stamp_s or 0.0
        return True


def _may_pass(answer: Answer, own: Response, call: Call, version: Version, status: str | None) -> bool:
    """A charger repeats a message whose answer it cannot read, and the back end would then have it twice."""
    if not schemas.is_valid_response(version, call.action, answer.payload):
        return False
    if own.failed or status is None:
        return True
    same_id = answer.payload.get("transactionId") == payload_of(own.text).get("transactionId")
    return same_id and (tag_info(answer.payload).get("status") == ACCEPTED) == (status == ACCEPTED)
