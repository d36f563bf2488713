"""The transactions that one back end bills: their two ids on 1.6, and whether each may have current."""

from collections.abc import Callable

from ocpp_gateway.backend.messages import digest, tag_info, tag_of, with_transaction_id
from ocpp_gateway.backend.records import BilledTransaction, JournalEntry, LinkRecord
from ocpp_gateway.backend.store import LinkStore
from ocpp_gateway.backend.tags import OfflineAuthority
from ocpp_gateway.clock import Clock
from ocpp_gateway.events import Authorised, Event, Standing
from ocpp_gateway.fields import Json, integer, word
from ocpp_gateway.transport.frames import payload_of

ENDED_KEPT = 16  # after they were delivered, since a charger may repeat a start or a stop
MAX_TRANSACTIONS = 2000
ACCEPTED = "Accepted"
_REFUSALS = ("Blocked", "Expired", "Invalid", "ConcurrentTx")  # that every version has


class BilledTransactions:
    def __init__(
        self,
        record: LinkRecord,
        store: LinkStore,
        authority: OfflineAuthority,
        clock: Clock,
        emit: Callable[[Event], None],
    ) -> None:
        self._record, self._store, self._authority = record, store, authority
        self._clock, self._emit = clock, emit

    @property
    def running(self) -> list[BilledTransaction]:
        return [each for each in self._record.transactions if not each.ended]

    def announce(self) -> None:
        """A kill may have come between a verdict and the controller's record of it."""
        for each in self.running:
            if each.told:
                self._emit(Authorised(self._record.charger, each.id, each.standing))

    def remind(self, transaction: BilledTransaction) -> None:
        """The controller may only now have heard of it: on 2.x a later event may be the first to place it."""
        if transaction.standing != "accepted" and not transaction.ended:
            self._emit(Authorised(self._record.charger, transaction.id, transaction.standing))

    def add(self, transaction: BilledTransaction) -> BilledTransaction:
        self._record.transactions.append(transaction)
        self._store.touch()
        return transaction

    def end(self, transaction: BilledTransaction) -> None:
        transaction.ended = True
        self._store.touch()

    def claim(self, transaction: BilledTransaction, tag: str) -> None:
        """It runs on this tag from now on, which is yet to be decided."""
        transaction.tag, transaction.verdict, transaction.told = digest(tag), "", False
        transaction.adopted = False
        self._store.touch()

    def decide(self, transaction: BilledTransaction, tag: str) -> str:
        """The status that its charger is to be told now."""
        if transaction.verdict:
            status = transaction.verdict
        elif transaction.told:
            status = "Invalid" if transaction.standing == "refused" else ACCEPTED
        else:
            status = ACCEPTED if self._authority.allows(tag) else "Invalid"
        self._authority.use_grant(tag)
        transaction.told = True
        self._store.touch()
        self._stand(transaction, "accepted" if status == ACCEPTED else "refused")
        return status

    def payload(self, entry: JournalEntry) -> str | None:
        transaction = self._of(entry)
        if transaction is None or entry.version != "1.6" or entry.kind == "start":
            return entry.payload
        if transaction.backend_id is None:
            return None
        return with_transaction_id(entry.payload, transaction.backend_id)

    def delivered(self, entry: JournalEntry, answer: Json, *, repeated: bool) -> None:
        transaction, info = self._of(entry), tag_info(answer)
        tag = tag_of(payload_of(entry.payload)) if info else ""
        self._authority.learn(tag, info)
        if transaction is None:
            return
        if entry.action == "StartTransaction":
            # -1 is what a charger writes for a start that was given no id.
            given = integer(answer.get("transactionId"))
            transaction.backend_id = -1 if given is None else given
            self._store.touch()
        # Another tag is that of whoever wants to stop it.
        if info and entry.kind != "stop" and (not tag or digest(tag) == transaction.tag):
            self._judge(transaction, word(info.get("status")), repeated=repeated)

    def prune(self, delivered_to: int) -> None:
        """All entries up to this number have left the journal."""
        transactions = self._record.transactions
        spent = [each for each in transactions if each.ended and each.last_entry <= delivered_to]
        for each in spent[:-ENDED_KEPT]:
            transactions.remove(each)
            self._store.touch()

    def _judge(self, transaction: BilledTransaction, status: str, *, repeated: bool) -> None:
        # A back end that got a start twice, or has yet to get another charger's stop, says ConcurrentTx.
        good = status == "accepted" or (status == "concurrenttx" and (repeated or transaction.told))
        refusal = next((each for each in _REFUSALS if each.lower() == status), "Invalid")
        if transaction.adopted or (verdict := ACCEPTED if good else refusal) == transaction.verdict:
            return
        transaction.verdict = verdict
        self._store.touch()
        if transaction.told and good:
            self._stand(transaction, "accepted")
        elif transaction.told and transaction.standing == "accepted":
            self._record.revoked_s = self._clock.now()
            self._stand(transaction, "revoked")

    def _stand(self, transaction: BilledTransaction, standing: Standing) -> None:
        if standing != transaction.standing:
            transaction.standing = standing
            if not transaction.ended:
                self._emit(Authorised(self._record.charger, transaction.id, standing))

    def _of(self, entry: JournalEntry) -> BilledTransaction | None:
        if entry.transaction_number is None:
            return None
        return next(
            (t for t in reversed(self._record.transactions) if t.number == entry.transaction_number), None
        )
