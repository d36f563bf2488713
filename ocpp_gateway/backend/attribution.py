"""Which transaction a charger's message is of, and so which back end it is for."""

from collections.abc import Iterable, Iterator

from ocpp_gateway.backend.link import BackendLink
from ocpp_gateway.backend.messages import TransactionMessage, belated_start, digest
from ocpp_gateway.backend.records import BilledTransaction
from ocpp_gateway.charger import AdmittedCharger
from ocpp_gateway.events import Event, Reading, Started, Stopped, Version
from ocpp_gateway.fields import integer
from ocpp_gateway.inbound.transactions import is_placeholder
from ocpp_gateway.transport.frames import Call
from ocpp_gateway.versions.v16 import LARGEST_ID, own_transaction_id

Billed = tuple[BackendLink, BilledTransaction]


class Attribution:
    """A transaction stays with the back end that it began with, whatever the site file says by its end."""

    def __init__(self, links: list[BackendLink]) -> None:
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
                transaction.tag = digest(started.id_tag.casefold()) if started.id_tag else ""
                link.transactions.add(transaction)
                link.post(version, belated_start(version, started), "start", transaction=transaction)

    def end_stopped(self, events: Iterable[Event], but: BilledTransaction | None) -> None:
        """The gateway also knows of ends that no message reports, as when another car has started."""
        names = {event.transaction_id for event in events if isinstance(event, Stopped)}
        for link, each in self._known() if names else ():
            if each.id in names and not each.ended and each is not but:
                link.transactions.end(each)

    def open(
        self, link: BackendLink, message: TransactionMessage, version: Version
    ) -> BilledTransaction | None:
        """One whose start we have not seen began when the charger still spoke to this back end itself."""
        if message.kind not in ("start", "stop") and is_placeholder(message.named):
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

    def repeated_start(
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

    def find(self, message: TransactionMessage, events: Iterable[Event]) -> Billed | None:
        """A charger that has lost its id writes a placeholder, and the gateway may know what it means."""
        known = list(self._known())
        read = {e.transaction_id for e in events if isinstance(e, Reading | Stopped)}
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

    def id_for(self, transaction: BilledTransaction, call: Call, charger: AdmittedCharger) -> str:
        """The back end's own if possible, so that the charger could finish the transaction without us."""
        given, reports = transaction.backend_id or 0, charger.reports
        taken = {each.id for _, each in self._known()} | reports.transactions.running_ids()
        if 0 < given <= LARGEST_ID and str(given) not in taken:
            return str(given)
        return str(own_transaction_id(reports, call.payload))
