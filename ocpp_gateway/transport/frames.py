"""OCPP-J framing."""

import json
import re
from dataclasses import dataclass

from ocpp_gateway.fields import Json, record, word

MAX_FRAME_BYTES = 2**20
MAX_NESTING = 32
UNKNOWN_ID = "-1"

_CALL, _RESULT, _ERROR, _RESULT_ERROR, _SEND = 2, 3, 4, 5, 6
_MAX_ID_LENGTH = 128
_HEAD = re.compile(r'\s*\[\s*(\d)\s*,\s*"([^"\\]{1,128})"')
_decode = json.JSONDecoder(parse_constant=lambda _: None, strict=False).decode
_encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


@dataclass(frozen=True, slots=True)
class Call:
    id: str
    action: str
    payload: Json


@dataclass(frozen=True, slots=True)
class Answer:
    """A CALLRESULT, or a CALLERROR with its code in lower case."""

    id: str
    payload: Json
    error: str | None = None


@dataclass(frozen=True, slots=True)
class Unanswerable:
    """A SEND or a CALLRESULTERROR of OCPP 2.1. Neither may be replied to."""

    refuses_result: bool


@dataclass(frozen=True, slots=True)
class Malformed:
    """`call_id` is None when the frame was not meant as a call: an error for it could start a ping-pong."""

    call_id: str | None
    code: str = "RpcFrameworkError"


Frame = Call | Answer | Unanswerable | Malformed


def parse(message: str | bytes) -> Frame:
    source = message if isinstance(message, str) else message.decode(errors="replace")
    try:
        items = _decode(source)
    except (ValueError, RecursionError):
        return _unreadable(source)
    if not isinstance(items, list) or len(items) < 2:
        return _unreadable(source)
    if source.count("{") + source.count("[") > MAX_NESTING and _too_deep(items):
        return _unreadable(source)

    kind, raw_id, third, fourth, *_ = *items, None, None
    readable = type(raw_id) in (str, int) and len(str(raw_id)) <= _MAX_ID_LENGTH
    message_id = str(raw_id) if readable else UNKNOWN_ID
    if kind == _CALL:
        if not readable or not isinstance(third, str):
            return Malformed(message_id)
        # Some firmware writes an empty payload as null or as an empty list.
        if isinstance(fourth, dict) or fourth in (None, []):
            return Call(message_id, third, record(fourth))
        return Malformed(message_id, "FormatViolation")
    if kind == _RESULT:
        return Answer(message_id, record(third))
    if kind == _ERROR:
        return Answer(message_id, {}, word(third) or "genericerror")
    if kind in (_RESULT_ERROR, _SEND):
        return Unanswerable(refuses_result=kind == _RESULT_ERROR)
    return Malformed(message_id, "MessageTypeNotSupported")


def call(message_id: str, action: str, payload: Json) -> str:
    return _encode([_CALL, message_id, action, payload])


def result(message_id: str, payload: Json) -> str:
    return _encode([_RESULT, message_id, payload])


def error(message_id: str, code: str, description: str) -> str:
    return _encode([_ERROR, message_id, code, description, {}])


def _unreadable(source: str) -> Malformed:
    head = _HEAD.match(source)
    if head is None:
        return Malformed(UNKNOWN_ID)
    return Malformed(head[2] if head[1] == str(_CALL) else None)


def _too_deep(items: list[object]) -> bool:
    level: list[list[object] | Json] = [items]
    for _ in range(MAX_NESTING):
        level = [
            child
            for parent in level
            for child in (parent.values() if isinstance(parent, dict) else parent)
            if isinstance(child, (dict, list))
        ]
        if not level:
            return False
    return True
