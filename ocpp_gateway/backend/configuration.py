"""A back end's changes to a charger's settings. Most are its own, a few are shared, and a few are ours.

Of a shared one the charger gets the shorter interval or the union of the measurands, and the back end reads
back what it asked for. Ours could take the charger away from us, or stop its limits or its samples.
"""

import re

from ocpp_gateway.backend.courier import HEARTBEAT_S
from ocpp_gateway.backend.passing import Passing, answered
from ocpp_gateway.fields import LONGEST_VALUE, Json, integer, records, text, word
from ocpp_gateway.transport.calls import Reply
from ocpp_gateway.transport.frames import Response, encode, payload_of
from ocpp_gateway.versions import v16
from ocpp_gateway.versions.mapping import Setting, present
from ocpp_gateway.versions.v201 import setting_of, variable_of

# Each is matched against a 1.6 key, or a 2.x component and variable, in lower case and with only its letters.
# OCPP 1.6 has no key for the address, and every maker has made up its own.
_SECRET = re.compile("authorizationkey|basicauthpassword|(ocpp|backend|server|websocket)passw")
_OURS = re.compile(
    f"{_SECRET.pattern}|securityprofile|securityctrlridentity|networkconfiguration"
    "|charge(box|point|r)id(entity)?$|(smartcharging|sampleddata)ctrlrenabled"
    "|(backend|backoffice|centralsystem|csms|cms|ocpp)(server)?(url|uri|addr|host|port|path|endpoint|domain)"
    "|^(server|websocket|ws)(url|uri|addr|host|port|path|endpoint)"
)
_ADDRESS = re.compile(r"\bwss?://", re.IGNORECASE)
_SHARED_KEYS = {key.lower(): setting for setting, key in v16.SETTINGS.items()}


def _letters(*names: str) -> str:
    return re.sub("[^a-z]", "", "".join(names).lower())


def _is_ours(name: str, value: object) -> bool:
    return bool(_OURS.search(name) or _ADDRESS.search(text(value, LONGEST_VALUE)))


async def _set_shared(passing: Passing, setting: Setting, wish: str) -> str:
    """The status to answer with."""
    link, mapping, interval_s = passing.link, passing.charger.mapping, integer(wish)
    if setting.endswith("interval") and (interval_s is None or interval_s < 0):
        return "Rejected"
    for value in passing.charger.setup.values_with(setting, wish):
        request = mapping.configure(setting, value)
        response = await passing.ask(encode(request.payload), request.action)
        payload = {} if response.failed else payload_of(response.text)
        if mapping.is_configured(Reply("accepted", word(payload.get("status")), payload)):
            link.record.wishes[setting] = wish
            if setting == "heartbeat_interval" and interval_s:
                link.record.heartbeat_s = min(max(interval_s, HEARTBEAT_S[0]), HEARTBEAT_S[1])
                link.courier.send_heartbeat()
            link.store.touch()
            await link.store.saved()
            return "RebootRequired" if "rebootrequired" in response.text.lower() else "Accepted"
    return "Rejected"


async def change_key(passing: Passing) -> Response:
    key, value = word(passing.call.payload.get("key")), passing.call.payload.get("value")
    if setting := _SHARED_KEYS.get(key):
        return answered(await _set_shared(passing, setting, text(value, LONGEST_VALUE)))
    return answered("Rejected") if _is_ours(_letters(key), value) else await passing.ask()


async def get_keys(passing: Passing) -> Response:
    response, wishes = await passing.ask(), passing.link.record.wishes
    if response.failed:
        return response
    payload = payload_of(response.text)
    for entry in records(payload.get("configurationKey")):
        key = word(entry.get("key"))
        if _SECRET.search(_letters(key)):
            entry.pop("value", None)
        elif (setting := _SHARED_KEYS.get(key)) and setting in wishes:
            entry["value"] = wishes[setting]
    return Response.result(payload)


def _shared_setting(entry: Json) -> Setting | None:
    return setting_of(entry) if word(entry.get("attributeType")) in ("", "actual") else None


async def set_variables(passing: Passing) -> Response:
    payload, results, others = passing.call.payload, [], []
    for entry in records(payload.get("setVariableData")):
        value = entry.get("attributeValue")
        if setting := _shared_setting(entry):
            status = await _set_shared(passing, setting, text(value, LONGEST_VALUE))
        elif _is_ours(_letters(*variable_of(entry)), value):
            status = "Rejected"
        else:
            others.append(entry)
            continue
        named = {key: entry.get(key) for key in ("attributeType", "component", "variable")}
        results.append(present(named) | {"attributeStatus": status})
    if not results:
        return await passing.ask()
    if others:
        if (response := await passing.ask(encode(payload | {"setVariableData": others}))).failed:
            return response
        results += records(payload_of(response.text).get("setVariableResult"))
    return Response.result({"setVariableResult": results})


async def get_variables(passing: Passing) -> Response:
    response, wishes = await passing.ask(), passing.link.record.wishes
    if response.failed:
        return response
    payload = payload_of(response.text)
    for entry in records(payload.get("getVariableResult")):
        if _SECRET.search(_letters(*variable_of(entry))) and entry.pop("attributeValue", None) is not None:
            entry["attributeStatus"] = "Rejected"
        elif (setting := _shared_setting(entry)) and setting in wishes and "attributeValue" in entry:
            entry["attributeValue"] = wishes[setting]
    return Response.result(payload)
