"""A file that is being tried against several formats."""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from zoneinfo import ZoneInfo

from controller.errors import InputError
from controller.files.text import read_text
from controller.files.times import DateOrder

MAX_BYTES = 64_000_000


@dataclass(frozen=True)
class Document:
    name: str  # for messages
    text: str
    zone: ZoneInfo  # of the times that have no offset
    dates: DateOrder | None

    @classmethod
    def read(cls, path: str | Path, zone: ZoneInfo, dates: DateOrder | None) -> "Document":
        text = read_text(path, MAX_BYTES)
        if not text.strip():
            raise InputError(f"{path}: the file is empty")
        return cls(str(path), text, zone, dates)

    def error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.name}, line {line}: {cause}")

    @cached_property
    def json(self) -> object:
        """The parsed content, or None if it does not begin like JSON."""
        if not self.text.lstrip().startswith(("{", "[")):
            return None
        try:
            return json.loads(self.text)
        except json.JSONDecodeError as error:
            raise self.error(error.lineno, f"not valid JSON at column {error.colno}: {error.msg}") from None
        except (RecursionError, ValueError):
            raise InputError(f"{self.name}: the JSON is nested too deeply or has an absurd number") from None
