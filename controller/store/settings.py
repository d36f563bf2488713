"""What is set while the controller runs, and must outlive it."""

import json
import secrets
from collections.abc import Iterable

from pydantic import BaseModel, Field

from controller.core.caps import Cap
from controller.store.rows import Row
from solver.problem import Mode


class StoredSettings(BaseModel):
    caps: dict[str, Cap] = {}
    mode: tuple[Mode, Mode] | None = None  # the operator's, and the site file's that it stands in for
    link_key: str = Field(default_factory=lambda: secrets.token_hex(32), repr=False)
    link_renewals: dict[str, int] = {}  # by charger


def settings_rows(settings: StoredSettings) -> list[Row]:
    return [(name, json.dumps(value)) for name, value in settings.model_dump().items()]


def to_settings(rows: Iterable[Row]) -> StoredSettings:
    return StoredSettings.model_validate({name: json.loads(value) for name, value in rows})
