"""A charger's starts, samples and stops: each to the back end that bills it, once, and an answer in time."""

import math
from collections.abc import Callable

from ocpp_gateway.backend.attribution import Attribution
from ocpp_gateway.backend.courier import PROMPT_S
from ocpp_gateway.backend.link import BackendLink
from ocpp_gateway.backend.messages import (
    BLANK_TAG,
    TransactionMessage,
    digest,
    tag_info,
    tag_of,
    with_tag_info,
)
from ocpp_gateway.backend.records import BilledTransaction
from ocpp_gateway.backend.transactions import ACCEPTED
from ocpp_gateway.events import Version
from ocpp_gateway.fields import Json, integer, word
from ocpp_gateway.intake import Intake
from ocpp_gateway.transport import schemas
from ocpp_gateway.transport.frames import INTERNAL_ERROR, Answer, Call, Response, payload_of

_UNCLAIMED = ("", digest(BLANK_TAG))
_EARLY_S = 2.0  # a sample may come this much before the interval that the back end asked for is over


class Billing:
    def __init__(self, attribution: Attribution, announce_caps: Callable[[], None]) -> None:
        self._attribution = attribution
        self._announce_caps = announce_caps

    async def answer(self, call: Call, intake: Intake, *, repeated: bool) -> Response:
        """`repeated` if it is the same as the last call on the charger's former connection."""
        message, charger, attribution = TransactionMessage.read(call), intake.charger, self._attribution
        version = charger.mapping.version
        if message.kind == "start":
            found = attribution.repeated_start(call, message, charger)
            repeated = found is not None
        else:
            if message.kind == "stop" or not message.tag:  # the controller need not wait for the back end
                intake.read()
            found = attribution.find(message, intake.events)
            repeated = repeated or bool(message.mark and found and found[1].stop_mark == message.mark)
        link = found[0] if found else attribution.active
        if link is None or (link.refusing and message.kind != "sample" and not repeated):
            own = self._read(intake, None)
            return own if link is None else INTERNAL_ERROR
        transaction = found[1] if found else attribution.open(link, message, version)
        number = None
        deciding = transaction is not None and _take_in(link, transaction, call, message)
        wait_s = PROMPT_S * link.courier.prompt
        if not repeated and _is_wanted(link, message, version):
            series = f"{call.action} {message.connector or message.named} {message.context}"
            number = link.post(version, call, message.kind, series, transaction)
        if transaction is not None and deciding:
            response = await self._decide(link, transaction, number, call, intake)
        else:
            own = self._read(intake, transaction)
            if transaction is not None:
                link.transactions.remind(transaction)
            answer = None if number is None else await link.settle(number, wait_s)
            response = _acknowledge(link, transaction, call, version, own, answer)
        await link.store.saved()
        return response

    async def _decide(
        self,
        link: BackendLink,
        transaction: BilledTransaction,
        number: int | None,
        call: Call,
        intake: Intake,
    ) -> Response:
        """The controller hears of it only with the verdict. `number` is None for a call that is repeated."""
        answer, tag, version = None, tag_of(call.payload), intake.charger.mapping.version
        transaction.asked = number or transaction.asked
        if number or not (transaction.told or transaction.verdict):
            answer = await link.settle(transaction.asked, link.record.settings.wait_s)
        if call.action == "StartTransaction" and not transaction.id:
            transaction.id = self._attribution.id_for(transaction, call, intake.charger)
        own, status = self._read(intake, transaction), link.transactions.decide(transaction, tag)
        link.profiles.bind(transaction)
        self._announce_caps()  # before the guard sees the start
        ours = (
            {}
            if own.failed
            else with_tag_info(payload_of(own.text), link.authority.info(tag, status, version))
        )
        if (
            answer is not None
            and _is_readable(answer, call, version)
            and (own.failed or _gist(answer.payload) == _gist(ours))
        ):
            return Response.passing(answer)
        return own if own.failed else Response.result(ours)

    def _read(self, intake: Intake, transaction: BilledTransaction | None) -> Response:
        response = intake.read(integer(transaction.id) if transaction else None)
        self._attribution.end_stopped(intake.events, but=transaction)
        self._announce_caps()
        return response


def _take_in(
    link: BackendLink, transaction: BilledTransaction, call: Call, message: TransactionMessage
) -> bool:
    """Note what it says of its transaction. True if its answer decides whether that may have current."""
    if message.kind == "stop":
        transaction.stop_mark = message.mark
        link.transactions.end(transaction)
        return False
    if transaction.connector is None and message.connector:
        transaction.connector = message.connector
        link.store.touch()
        link.profiles.bind(transaction)
    if not (message.tag or call.action == "StartTransaction"):
        return False
    if transaction.tag == digest(message.tag):
        return not transaction.adopted and (message.kind == "start" or not transaction.told)
    # Any other tag may be that of somebody who wants to stop it. With no start seen, only its reason tells.
    seen = bool(transaction.start_mark or transaction.adopted)
    authorises = seen or word(call.payload.get("triggerReason")) in ("authorized", "remotestart")
    if claims := transaction.standing != "accepted" or (transaction.tag in _UNCLAIMED and authorises):
        link.transactions.claim(transaction, message.tag)
    return claims


def _is_wanted(link: BackendLink, message: TransactionMessage, version: Version) -> bool:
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


def _acknowledge(
    link: BackendLink,
    transaction: BilledTransaction | None,
    call: Call,
    version: Version,
    own: Response,
    answer: Answer | None,
) -> Response:
    """For a call that decides nothing. Its tag, if it has one, still needs a status."""
    if answer is not None and _is_readable(answer, call, version):
        return Response.passing(answer)
    if own.failed or not (tag := tag_of(call.payload)):
        return own
    if transaction is not None and transaction.tag == digest(tag):
        accepted = transaction.standing == "accepted"
    else:
        accepted = link.authority.allows(tag) or (transaction is not None and not transaction.tag)
    info = link.authority.info(tag, ACCEPTED if accepted else "Invalid", version)
    return Response.result(with_tag_info(payload_of(own.text), info))


def _is_readable(answer: Answer, call: Call, version: Version) -> bool:
    """A charger repeats a message whose answer it cannot read, and the back end would then have it twice."""
    return schemas.is_valid_response(version, call.action, answer.payload)


def _gist(answer: Json) -> tuple[object, bool]:
    return answer.get("transactionId"), tag_info(answer).get("status") == ACCEPTED
