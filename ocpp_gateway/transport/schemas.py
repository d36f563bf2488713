"""The official JSON schemas, as shipped in the `ocpp` package, compiled on first use."""

import json
from functools import cache
from importlib.resources import files
from importlib.resources.abc import Traversable

import jsonschema_rs

from ocpp_gateway.events import Version
from ocpp_gateway.fields import Json


def is_valid_request(version: Version, action: str, payload: Json) -> bool:
    return _is_valid(version, action if version == "1.6" else f"{action}Request", payload)


def is_valid_response(version: Version, action: str, payload: Json) -> bool:
    return _is_valid(version, f"{action}Response", payload)


def has_action(version: Version, action: str) -> bool:
    return f"{action}Response.json" in _names(version)


def _is_valid(version: Version, name: str, payload: Json) -> bool:
    try:
        return _validator(version, name).is_valid(payload)
    except ValueError:  # text that is not Unicode, such as half a surrogate pair
        return False


@cache
def _validator(version: Version, name: str) -> jsonschema_rs.Validator:
    path = _folder(version) / f"{name}.json"
    return jsonschema_rs.validator_for(json.loads(path.read_text(encoding="utf-8-sig")))


@cache
def _names(version: Version) -> frozenset[str]:
    return frozenset(path.name for path in _folder(version).iterdir())


def _folder(version: Version) -> Traversable:
    return files("ocpp") / f"v{version.replace('.', '')}" / "schemas"
