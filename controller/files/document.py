"""A file that is being tried against several formats."""

import json
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from zoneinfo import ZoneInfo

from controller.errors import InputError
from controller.files.text import read_text
from controller.files.times import DateOrder

MAX_BYTES = 64_000_000

_JSON_START = re.compile(r"\s*(\{|\[\s*([\[\]{]|$))")  # and not a title such as [Prices]


@dataclass(frozen=True, slots=True)
class Remedies:
    """How the user settles an ambiguous file, which depends on where its name was given."""

    dates: str = "write dates as YYYY-MM-DD"
    area: str = "keep only one"


FLAGS = Remedies("say which with --dates dmy or --dates mdy", "say which with --area")
SITE_KEYS = Remedies(
    "say which with prices.dates in the site file, as dmy or mdy",
    "say which with prices.area in the site file",
)


@dataclass(frozen=True)
class Document:
    name: str  # for messages
    text: str
    zone: ZoneInfo  # of the times that have no offset
    dates: DateOrder | None
    area: str | None = None  # the price zone that is wanted
    remedies: Remedies = FLAGS
    counted_in: str = "line"

    def __post_init__(self) -> None:
        if not self.text.strip():
            raise InputError(f"{self.name}: the file is empty")

    @classmethod
    def read(
        cls,
        path: str | Path,
        zone: ZoneInfo,
        dates: DateOrder | None,
        area: str | None = None,
        remedies: Remedies = FLAGS,
    ) -> "Document":
        return cls(str(path), read_text(path, MAX_BYTES), zone, dates, area, remedies)

    def error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.name}, {self.counted_in} {line}: {cause}")

    @cached_property
    def json(self) -> object:
        """The parsed content, or None if it does not begin like JSON."""
        if not _JSON_START.match(self.text):
            return None
        try:
            return json.loads(self.text)
        except json.JSONDecodeError as error:
            cause = f"not valid JSON at column {error.colno}: {error.msg}"
            raise InputError(f"{self.name}, line {error.lineno}: {cause}") from None
        except (RecursionError, ValueError):
            raise InputError(f"{self.name}: the JSON is nested too deeply or has an absurd number") from None
