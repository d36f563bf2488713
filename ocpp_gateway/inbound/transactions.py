"""What the gateway remembers of one charger's transactions. The record of sessions is the controller's."""

from dataclasses import dataclass, field

from ocpp_gateway.events import Started, State
from ocpp_gateway.inbound.registers import ImportRegister

_REMEMBERED = 256


@dataclass(slots=True)
class Transaction:
    id: str
    connector: int | None = None
    started_s: float | None = None  # None if it began before the gateway did
    start_stamp_s: float | None = None  # as the charger wrote it
    register: ImportRegister = field(default_factory=ImportRegister)
    id_tag: str | None = None
    state: State | None = None
    ended: bool = False
    unplaced_start: Started | None = None  # waits for the message that names the connector


class Transactions:
    def __init__(self) -> None:
        self._by_id: dict[str, Transaction] = {}

    def get(self, transaction_id: str) -> Transaction:
        """The transaction with this id, taken on trust if it is new to us."""
        transaction = self._by_id.pop(transaction_id, None) or Transaction(transaction_id)
        self._by_id[transaction_id] = transaction
        if len(self._by_id) > _REMEMBERED:
            del self._by_id[next(iter(self._by_id))]
        return transaction

    def running_on(self, connector: int) -> list[Transaction]:
        return [t for t in self._by_id.values() if t.connector == connector and not t.ended]
