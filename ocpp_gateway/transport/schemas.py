"""The official JSON schemas, as shipped in the `ocpp` package, compiled on first use."""

import json
from functools import cache
from importlib.resources import files

import jsonschema_rs

from ocpp_gateway.events import Version
from ocpp_gateway.fields import Json


def is_valid_request(version: Version, action: str, payload: Json) -> bool:
    return _is_valid(version, action if version == "1.6" else f"{action}Request", payload)


def is_valid_response(version: Version, action: str, payload: Json) -> bool:
    return _is_valid(version, f"{action}Response", payload)


def _is_valid(version: Version, name: str, payload: Json) -> bool:
    try:
        return _validator(version, name).is_valid(payload)
    except ValueError:  # text that is not Unicode, such as half a surrogate pair
        return False


@cache
def _validator(version: Version, name: str) -> jsonschema_rs.Validator:
    path = files("ocpp") / f"v{version.replace('.', '')}" / "schemas" / f"{name}.json"
    return jsonschema_rs.validator_for(json.loads(path.read_text(encoding="utf-8-sig")))
