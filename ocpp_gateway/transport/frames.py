"""OCPP-J framing."""

import json
import re
import uuid
from dataclasses import dataclass, field
from typing import NamedTuple

from ocpp_gateway.fields import Json, record, word

MAX_FRAME_BYTES = 2**20
MAX_NESTING = 32
UNKNOWN_ID = "-1"

_CALL, _RESULT, _ERROR, _RESULT_ERROR, _SEND = 2, 3, 4, 5, 6
_MAX_ID_LENGTH = 128
_HEAD = re.compile(r'\s*\[\s*(\d)\s*,\s*"([^"\\]{1,128})"')
_STRING = r'\s*"(?:[^"\\]|\\.)*"\s*'
_AFTER_ID = re.compile(rf"\s*\[\s*\d\s*,(?:{_STRING}|\s*-?\d+\s*),", re.DOTALL)
_AFTER_ACTION = re.compile(rf"{_AFTER_ID.pattern}{_STRING},", re.DOTALL)
_decode = json.JSONDecoder(parse_constant=lambda _: None, strict=False).decode
_encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


def encode(value: object) -> str:
    """JSON has no infinity, and yet a peer's 1e999 is read as one. That is written as null."""
    try:
        return _encode(value)
    except ValueError:
        return _encode(_decode(json.dumps(value)))


@dataclass(frozen=True, slots=True)
class Call:
    id: str
    action: str
    payload: Json
    source: str = field(default="", compare=False, repr=False)  # the whole frame, if it is regular

    @classmethod
    def of(cls, action: str, payload_text: str) -> "Call":
        return cls("", action, payload_of(payload_text), call("", action, payload_text))

    @property
    def text(self) -> str:
        """Its payload as it was written, for passing it on."""
        return _rest(_AFTER_ACTION, self.source) or encode(self.payload)


@dataclass(frozen=True, slots=True)
class Answer:
    """A CALLRESULT, or a CALLERROR with its code in lower case."""

    id: str
    payload: Json
    error: str | None = None
    source: str = field(default="", compare=False, repr=False)


class Response(NamedTuple):
    """An answer that has yet to be given the id of its call."""

    failed: bool
    text: str  # all that follows the id

    @classmethod
    def result(cls, payload: Json) -> "Response":
        return cls(False, encode(payload))

    @classmethod
    def error(cls, code: str, description: str) -> "Response":
        return cls(True, encode([code, description, {}])[1:-1])

    @classmethod
    def passing(cls, answer: Answer) -> "Response":
        """As it was written."""
        if text := _rest(_AFTER_ID, answer.source):
            return cls(answer.error is not None, text)
        return cls.error("GenericError", "") if answer.error else cls.result(answer.payload)

    def to(self, message_id: str) -> str:
        return f"[{_ERROR if self.failed else _RESULT},{encode(message_id)},{self.text}]"


@dataclass(frozen=True, slots=True)
class Unanswerable:
    """A SEND or a CALLRESULTERROR of OCPP 2.1. Neither may be replied to."""

    refuses_result: bool
    source: str = field(default="", compare=False, repr=False)

    def passing(self) -> str | None:
        """A SEND under a new id."""
        rest = None if self.refuses_result else _rest(_AFTER_ID, self.source)
        return rest and f'[{_SEND},"{uuid.uuid4()}",{rest}]'


@dataclass(frozen=True, slots=True)
class Malformed:
    """`id` is None when the frame was not meant as a call: an error for it could start a ping-pong."""

    id: str | None
    code: str = "RpcFrameworkError"


Frame = Call | Answer | Unanswerable | Malformed
INTERNAL_ERROR = Response.error("InternalError", "The message could not be processed")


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
            return Call(message_id, third, record(fourth), source if _is_regular(items, 4) else "")
        return Malformed(message_id, "FormatViolation")
    if kind == _RESULT:
        return Answer(message_id, record(third), None, source if _is_regular(items, 3) else "")
    if kind == _ERROR:
        return Answer(message_id, {}, word(third) or "genericerror", source if _is_regular(items, 5) else "")
    if kind in (_RESULT_ERROR, _SEND):
        return Unanswerable(kind == _RESULT_ERROR, source if _is_regular(items, 4) else "")
    return Malformed(message_id, "MessageTypeNotSupported")


def call(message_id: str, action: str, payload_text: str) -> str:
    return f"[{_CALL},{encode(message_id)},{encode(action)},{payload_text}]"


def payload_of(text: str) -> Json:
    """The reverse of `Call.text`."""
    return record(_decode(text))


def _is_regular(items: list[object], count: int) -> bool:
    return len(items) == count and isinstance(items[-1], dict)


def _rest(head: re.Pattern[str], source: str) -> str | None:
    found = head.match(source)
    return found and source[found.end() : source.rindex("]")]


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
