"""What the gateway remembers of one charger's transactions. The record of sessions is the controller's."""

from dataclasses import dataclass

from ocpp_gateway.events import Started, State

_REMEMBERED = 256
_LARGEST_SESSION_WH = 5e5


@dataclass(slots=True)
class Transaction:
    id: str
    connector: int | None = None
    started_s: float | None = None  # None if it began before the gateway did
    start_stamp_s: float | None = None  # as the charger wrote it
    start_wh: float | None = None
    id_tag: str | None = None
    state: State | None = None
    ended: bool = False
    unplaced_start: Started | None = None  # waits for the message that names the connector

    def in_scale_wh(self, register_wh: float) -> float:
        """Put right a register in kWh labelled Wh, or the reverse: it cannot stray far from its start."""
        if not self.start_wh or self.start_wh < 1000:
            return register_wh
        for candidate_wh in (register_wh, register_wh * 1000, register_wh / 1000):
            if 0.9 * self.start_wh <= candidate_wh <= self.start_wh + _LARGEST_SESSION_WH:
                return candidate_wh
        return register_wh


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
