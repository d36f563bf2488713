"""What the gateway remembers of one charger's transactions. The record of sessions is the controller's."""

from dataclasses import dataclass

from ocpp_gateway.events import Started, State

_REMEMBERED = 256
# What chargers write where they have no id, or have lost the one that they were given.
_PLACEHOLDERS = ("", "0", "-1")

Mark = tuple[float | None, float | None]  # a start or a stop as the charger wrote it: time and register
RegistersWh = tuple[float | None, float | None]  # import and export


@dataclass(eq=False, slots=True)
class Transaction:
    """One transaction. If its id is used again, that is another of these."""

    id: str
    connector: int | None = None
    started_s: float | None = None  # None if it began before the gateway did, until the controller says
    start: Mark | None = None  # None if it began before the gateway did
    start_dated: bool = False  # the charger's clock was good enough to place the start
    earlier_start: Mark | None = None  # of the transaction that had this id before
    stop: Mark | None = None
    begin_wh: RegistersWh = (None, None)  # of its latest `Started`
    begin_corrected: bool = False
    id_tag: str | None = None
    state: State | None = None
    ended: bool = False
    unplaced_start: Started | None = None  # waits for the message that names the connector
    alias: str | None = None  # what the charger calls it, if not by its id
    misnamed: bool = False  # so the charger would refuse a profile that names it

    def had_begun(self, stamp_s: float | None, *, strictly: bool) -> bool:
        """Whether it may have been running at this time on the charger's clock."""
        start_s = self.start[0] if self.start else None
        if stamp_s is None or start_s is None:
            return not strictly
        return stamp_s > start_s if strictly else stamp_s >= start_s


def is_placeholder(named: str) -> bool:
    return named in _PLACEHOLDERS


class Transactions:
    def __init__(self) -> None:
        self._by_id: dict[str, Transaction] = {}
        self.accounted_for: set[int] = set()  # connectors that can have none that we have not heard of

    def get(self, transaction_id: str) -> Transaction:
        """The transaction with this id, taken on trust if it is new to us."""
        return self.keep(self._by_id.get(transaction_id) or Transaction(transaction_id))

    def keep(self, transaction: Transaction) -> Transaction:
        """Remember it as the latest, in place of any other with its id."""
        self._by_id.pop(transaction.id, None)
        self._by_id[transaction.id] = transaction
        if len(self._by_id) > _REMEMBERED:
            del self._by_id[next(iter(self._by_id))]
        return transaction

    def follow_clock(self, step_s: float) -> None:
        for transaction in self._by_id.values():
            if transaction.started_s is not None:
                # One that began before the gateway did is dated by the controller, which says so again.
                transaction.started_s = transaction.started_s + step_s if transaction.start else None

    def running_ids(self) -> set[str]:
        return {t.id for t in self._by_id.values() if not t.ended}

    def running_on(self, connector: int) -> list[Transaction]:
        return [t for t in self._by_id.values() if t.connector == connector and not t.ended]

    def sampled(self, named: str, connector: int | None, stamp_s: float | None) -> Transaction | None:
        """The one that a sample is of, whatever id it has. None if it is of none that we know."""
        known = self._by_id.get(named)
        if known and not known.ended and (connector is None or known.connector in (None, connector)):
            if known.alias is not None:  # only its first samples came before it had read its id
                known.alias, known.misnamed = None, False
            return self.keep(known)
        running = self.running_on(connector) if connector else []
        if len(running) != 1 or not _may_be_meant(running[0], named, stamp_s):
            return known
        if named:
            running[0].alias, running[0].misnamed = named, True
        return self.keep(running[0])

    def stopped(self, named: str, stop: Mark, connectors: set[int]) -> Transaction | None:
        """The one that a stop on one of these connectors is of, whatever id it has. None if not known."""
        known = self._by_id.get(named)
        if known and not known.ended:
            return known
        for transaction in self._by_id.values():
            if transaction.stop == stop and (transaction is known or named == transaction.alias):
                return transaction  # the same stop again
        running = [t for connector in connectors for t in self.running_on(connector)]
        if not is_placeholder(named) and len(called := [t for t in running if t.alias == named]) == 1:
            return called[0]
        if len(running) != 1 or connectors - self.accounted_for - {running[0].connector}:
            return known
        if not _may_be_meant(running[0], named, stop[0]):
            return known
        running[0].alias = named
        return running[0]

    def charger_name(self, transaction_id: str) -> str:
        """The id by which the charger knows a transaction, unless it calls another the same."""
        alias = self.get(transaction_id).alias
        namesakes = sum(t.alias == alias and not t.ended for t in self._by_id.values())
        return alias if alias and namesakes == 1 else transaction_id


def _may_be_meant(running: Transaction, named: str, stamp_s: float | None) -> bool:
    """Any id but a placeholder may be one from before our restart, unless we saw this one start since."""
    return running.had_begun(stamp_s, strictly=not is_placeholder(named))
