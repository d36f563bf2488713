"""Sessions, chargers, meters and load history as database rows, and back."""

import json
from dataclasses import asdict
from typing import Any

from controller.core.state.energy import Verdict
from controller.core.state.memory import ChargerMemory, MeterMemory
from controller.core.state.session import Need, Session
from controller.forecast.load import Quarter
from controller.store.evidence import energy_json, to_energy
from ocpp_gateway.events import Dialect

Row = tuple[Any, ...]

_PLAIN_STATE = ("stop_reported", "soc_stored_kwh", "fallback_a")


def session_row(session: Session) -> Row:
    state = {
        name: getattr(session, name)
        for name in (*_PLAIN_STATE, "granted_a", "phases", "interrupted", "stayed", "lease_s", "standing")
    }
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
        json.dumps({name: getattr(session.need, name) for name in Need.__slots__}),
        json.dumps(state | {"energy": energy_json(session.energy)}, allow_nan=False),
        session.energy.verdict.estimated,
    )


def to_session(row: Row) -> Session:
    id, charger, connector, transaction_id, id_tag, started_s, stopped_s, reason = row[:8]
    charged_kwh, discharged_kwh, need, state_text, estimated = row[8:]
    state = json.loads(state_text)
    energy = to_energy(state, started_s, stopped_s)
    energy.decided = Verdict(charged_kwh, discharged_kwh, bool(estimated))
    return Session(
        charger=charger,
        connector=connector,
        transaction_id=transaction_id,
        started_s=started_s,
        energy=energy,
        need=Need(**json.loads(need)),
        stopped_s=stopped_s,
        stop_reason=reason,
        id_tag=id_tag,
        granted_a=state["granted_a"] and tuple(state["granted_a"]),
        phases=state.get("phases"),
        interrupted=state.get("interrupted", False),
        stayed=state.get("stayed", False),
        lease_s=state.get("lease_s", 0.0),
        standing=state.get("standing", "accepted"),
        id=id,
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


def _storable(text: str | None) -> str | None:
    """JSON can carry half a surrogate pair, which SQLite cannot."""
    return text and text.encode(errors="replace").decode()
