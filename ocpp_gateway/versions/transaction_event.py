"""TransactionEvent, which on OCPP 2.x is a start, a sample, a change of state or a stop."""

from ocpp_gateway.events import State
from ocpp_gateway.fields import Json, connector_number, instant_s, record, text, word
from ocpp_gateway.inbound.meter_values import SAME_MOMENT_S, Dated, end_registers, start_registers
from ocpp_gateway.inbound.reports import Reports, Unsalvageable
from ocpp_gateway.inbound.samples import Sample
from ocpp_gateway.inbound.transactions import Transaction, is_placeholder

_CHARGING_STATES: dict[str, State] = {
    "evconnected": "occupied",
    "charging": "charging",
    "suspendedev": "suspended_ev",
    "suspendedevse": "suspended_evse",
}


def id_token(payload: Json) -> str:
    token = payload.get("idToken")
    return text(token.get("idToken") if isinstance(token, dict) else token)


def transaction_event(reports: Reports, payload: Json) -> Json:
    info, place = record(payload.get("transactionInfo")), record(payload.get("evse"))
    named, kind, id_tag = text(info.get("transactionId")), word(payload.get("eventType")), id_token(payload)
    stamp_s, replayed = instant_s(payload.get("timestamp")), payload.get("offline") in (True, "true")
    evse = connector_number(place.get("id")) or reports.only_connector
    state = _CHARGING_STATES.get(word(info.get("chargingState")))
    samples = reports.samples(payload.get("meterValue"))
    if not named and (kind == "started" or stamp_s is None or not reports.transactions.running_on(evse or 0)):
        raise Unsalvageable("No transactionId")
    if not replayed:
        reports.observe_clock(stamp_s)

    if kind == "ended":
        _end(reports, named, evse, stamp_s, text(info.get("stoppedReason")) or "Local", samples)
        transaction = None
    elif kind == "started":
        transaction = reports.lifecycle.start(named, evse, stamp_s, id_tag, start_registers(samples))
    elif transaction := _updated(reports, named, evse, stamp_s, state):
        reports.lifecycle.identify(transaction, id_tag)
        reports.lifecycle.place(
            transaction, evse or _unnamed_evse(reports, transaction, payload, replayed=replayed)
        )

    if transaction is not None and transaction.connector is not None:
        reports.readings(transaction.connector, transaction, samples, replayed=replayed)
        if (plug := connector_number(place.get("connectorId"))) and not transaction.ended:
            reports.plugs.use(transaction.connector, plug)
        if state and not transaction.ended:
            transaction.state = state
            if not replayed and state != reports.states.get(transaction.connector):
                reports.status(transaction.connector, state)
    return {} if payload.get("idToken") is None else {"idTokenInfo": reports.authorise(id_tag)}


def _updated(
    reports: Reports, named: str, evse: int | None, stamp_s: float | None, state: State | None
) -> Transaction | None:
    """The charger makes the ids, so one that is new to us is a transaction whose start was lost."""
    transactions = reports.transactions
    transaction = transactions.sampled(named, evse, stamp_s) if is_placeholder(named) else None
    if transaction is None and named:
        transaction = transactions.get(named)
    stop_s = transaction.stop[0] if transaction and transaction.stop else None
    in_use = state is not None and state != "occupied"
    if in_use and stamp_s is not None and stop_s is not None and stamp_s > stop_s + SAME_MOMENT_S:
        return reports.lifecycle.start(named, evse, stamp_s, "", Sample())  # and its id is being used again
    return transaction


def _end(
    reports: Reports, named: str, evse: int | None, stamp_s: float | None, reason: str, samples: list[Dated]
) -> None:
    """The token in an end is whoever stopped the transaction, who need not be who began it."""
    registers = end_registers(samples, stamp_s)
    transaction = reports.stopped_transaction(named, (stamp_s, registers.import_wh), evse)
    transaction = transaction or reports.transactions.get(named or "-1")
    reports.lifecycle.place(transaction, evse)
    if transaction.connector is not None:
        reports.readings(transaction.connector, transaction, samples, replayed=True)
    reports.lifecycle.stop(transaction, stamp_s, reason, registers)
    if transaction.connector is not None and not reports.transactions.running_on(transaction.connector):
        reports.plugs.release(transaction.connector)
        # A plug that stays occupied does not say so again.
        if reports.states.get(transaction.connector) in ("charging", "suspended_ev", "suspended_evse"):
            reports.status(transaction.connector, "occupied")


def _unnamed_evse(reports: Reports, transaction: Transaction, payload: Json, *, replayed: bool) -> int | None:
    """A charger names a transaction's EVSE only once, which may have been before our restart."""
    if transaction.connector is not None or replayed or transaction.started_s is not None:
        return None
    if reports.asked_evse is not None and word(payload.get("triggerReason")) == "trigger":
        return reports.asked_evse
    occupied = reports.plugs.occupied(reports.connector_count) or []
    unclaimed = [evse for evse in occupied if not reports.transactions.running_on(evse)]
    if len(unclaimed) > 1:
        reports.on_unplaced(unclaimed)
    return unclaimed[0] if len(unclaimed) == 1 else None
