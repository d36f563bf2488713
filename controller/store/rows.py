"""Sessions, chargers, meters and load history as database rows, and back."""

import json
from dataclasses import asdict
from typing import Any

from controller.core.state.memory import ChargerMemory, MeterMemory
from controller.core.state.session import Need, Register, Session
from controller.forecast.load import Quarter
from ocpp_gateway.events import Dialect

Row = tuple[Any, ...]

_PLAIN_STATE = ("stop_reported", "metered_import_kwh", "metered_export_kwh", "soc_stored_kwh", "fallback_a")


def session_row(session: Session) -> Row:
    state = {name: getattr(session, name) for name in (*_PLAIN_STATE, "granted_a", "phases")}
    state |= {"imported": _fields(session.imported), "exported": _fields(session.exported)}
    return (
        session.id,
        session.charger,
        session.connector,
        _storable(session.transaction_id),
        _storable(session.id_tag),
        session.started_s,
        session.stopped_s,
        _storable(session.stop_reason),
        session.charged_kwh,
        session.discharged_kwh,
        json.dumps(_fields(session.need)),
        json.dumps(state),
    )


def to_session(row: Row) -> Session:
    _, charger, connector, transaction_id, id_tag, started_s, stopped_s, reason, _, _, need, state_text = row
    state = json.loads(state_text)
    return Session(
        charger=charger,
        connector=connector,
        transaction_id=transaction_id,
        started_s=started_s,
        imported=Register(**state["imported"]),
        exported=Register(**state["exported"]),
        need=Need(**json.loads(need)),
        stopped_s=stopped_s,
        stop_reason=reason,
        id_tag=id_tag,
        granted_a=state["granted_a"] and tuple(state["granted_a"]),
        phases=state.get("phases"),
        **{name: state[name] for name in _PLAIN_STATE},
    )


def charger_row(memory: ChargerMemory) -> Row:
    return memory.id, memory.default_a, json.dumps(asdict(memory.dialect))


def to_memory(row: Row) -> ChargerMemory:
    return ChargerMemory(row[0], row[1], Dialect(**json.loads(row[2])))


def meter_row(memory: MeterMemory) -> Row:
    return memory.id, _storable(memory.source), memory.least_delay_s, memory.most_delay_s


def to_meter(row: Row) -> MeterMemory:
    return MeterMemory(row[0], row[1], float(row[2]), float(row[3]))


def quarter_row(quarter: Quarter) -> Row:
    return quarter.start_s, quarter.bus, *quarter.other_a, quarter.total_kw


def to_quarter(row: Row) -> Quarter:
    start_s, bus, l1_a, l2_a, l3_a, total_kw = row
    return Quarter(bus, start_s, (l1_a, l2_a, l3_a), total_kw)


def _fields(flat: Need | Register) -> dict[str, object]:
    """As `asdict`, without its deep copies."""
    return {name: getattr(flat, name) for name in flat.__slots__}


def _storable(text: str | None) -> str | None:
    """JSON can carry half a surrogate pair, which SQLite cannot."""
    return text and text.encode(errors="replace").decode()
