"""What passing a message on needs to know of it, on any version."""

import hashlib
import re
from typing import NamedTuple

from ocpp_gateway.backend.records import EntryKind
from ocpp_gateway.events import Started, Version
from ocpp_gateway.fields import Json, connector_number, instant_s, iso_time, record, records, text, word
from ocpp_gateway.transport.frames import Call
from ocpp_gateway.versions.transaction_event import id_token
from ocpp_gateway.versions.v16 import named_transaction

_SIGNED = ("signed", "signature", "ocmf|", "4f434d46", "t0nnr")  # the last two are OCMF in hex and base64
_BOUNDARY = re.compile(r"Transaction\.(?:Begin|End)")
_ID_VALUE = re.compile(r'("transactionId"\s*:\s*)(?:"[^"\\]*"|[^\s,}\[{"]+)')
_KINDS: dict[str, EntryKind] = {"started": "start", "ended": "stop"}
_KINDS |= {"StartTransaction": "start", "StopTransaction": "stop"}
BLANK_TAG = "\0"  # an empty one, as of a charger that needs no card. A back end may refuse that too
_SAMPLE_REASONS = ("metervalueperiodic", "metervalueclock", "trigger")


class TransactionMessage(NamedTuple):
    """A start, a stop, or anything between."""

    kind: EntryKind
    named: str  # its transaction's id, or ""
    connector: int | None
    tag: str
    stamp_s: float | None
    context: str = ""  # of a sample
    mark: str = ""  # of a start or a stop: the same if the charger repeats it

    @classmethod
    def read(cls, call: Call) -> "TransactionMessage":
        payload, tag = call.payload, tag_of(call.payload)
        if is_event := call.action == "TransactionEvent":
            named = text(record(payload.get("transactionInfo")).get("transactionId"))
            connector = connector_number(record(payload.get("evse")).get("id"))
        else:
            named = named_transaction(payload)
            connector = connector_number(payload.get("connectorId", payload.get("evseId")))
        stamp_s = instant_s(payload.get("timestamp"))
        if kind := _KINDS.get(word(payload.get("eventType")) if is_event else call.action):
            own = [payload.get(key) for key in ("timestamp", "seqNo", "meterStart", "meterStop")]
            return cls(kind, named, connector, tag, stamp_s, mark=digest(named, connector, tag, *own))
        is_sample = not is_event or (word(payload.get("triggerReason")) in _SAMPLE_REASONS and not tag)
        if not is_sample or is_signed(written := call.text) or _BOUNDARY.search(written):
            return cls("kept", named, connector, tag, stamp_s)
        values = records(payload.get("meterValue"))
        contexts = {word(each.get("context")) for v in values for each in records(v.get("sampledValue"))}
        stamp_s = instant_s(values[-1].get("timestamp")) if values else stamp_s
        return cls("sample", named, connector, "", stamp_s, text(",".join(sorted(contexts)), 40))


def is_signed(payload_text: str) -> bool:
    """Whether it may hold a signed meter value. In doubt it does."""
    return any(map(payload_text.lower().__contains__, _SIGNED))


def digest(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:32]


def tag_of(payload: Json) -> str:
    """Case-folded, as OCPP compares them. "" if it has none."""
    if payload.get("idTag") is None and payload.get("idToken") is None:
        return ""
    return (text(payload.get("idTag")) or id_token(payload)).casefold() or BLANK_TAG


def tag_info(payload: Json) -> Json:
    return record(payload.get("idTagInfo", payload.get("idTokenInfo")))


def with_tag_info(payload: Json, info: Json) -> Json:
    """In place of the one that it has, if it has one."""
    return payload | {key: info for key in ("idTagInfo", "idTokenInfo") if key in payload}


def with_transaction_id(payload_text: str, transaction_id: int) -> str:
    """Of a 1.6 message. Every other byte stays, since a signature may cover it."""
    return _ID_VALUE.sub(rf"\g<1>{transaction_id}", payload_text)


def belated_start(version: Version, started: Started) -> Call:
    """For a transaction that began before its charger had a back end."""
    stamp, tag, start_wh = iso_time(started.at_s), started.id_tag or "", started.import_wh
    if version == "1.6":
        fields = {"connectorId": started.connector, "idTag": tag[:20], "meterStart": round(start_wh or 0)}
        return Call("", "StartTransaction", fields | {"timestamp": stamp})
    event: Json = {
        "eventType": "Started",
        "timestamp": stamp,
        "triggerReason": "Authorized" if tag else "CablePluggedIn",
        "seqNo": 0,
        "offline": True,
        "transactionInfo": {"transactionId": started.transaction_id},
        "evse": {"id": started.connector},
    }
    if tag:
        event["idToken"] = {"idToken": tag, "type": "ISO14443"}
    if start_wh is not None:
        sample = {"value": start_wh, "context": "Transaction.Begin"}
        event["meterValue"] = [{"timestamp": stamp, "sampledValue": [sample]}]
    return Call("", "TransactionEvent", event)


def is_same_payload(one: Json, other: Json) -> bool:
    """A charger may mark as `offline` what it repeats."""
    return one | {"offline": None} == other | {"offline": None}
