"""A back end's calls about charging profiles, all answered here. It sees and clears only its own."""

import json
from dataclasses import replace
from itertools import groupby

from ocpp_gateway.backend.composite import composite
from ocpp_gateway.backend.passing import Passing, answered, refused
from ocpp_gateway.backend.profiles import PURPOSES, Unfit, read_profile
from ocpp_gateway.backend.records import HeldProfile
from ocpp_gateway.cap_profiles import CapProfile
from ocpp_gateway.fields import Json, connector_number, integer, iso_time, record, records, text, word
from ocpp_gateway.outbound.profile import Unit
from ocpp_gateway.transport.frames import Call, Response, encode
from ocpp_gateway.versions.mapping import plain_period

LONGEST_COMPOSITE_S = 7 * 86_400
_SOURCE = "CSO"  # of every limit that a back end sets


def _connector(payload: Json) -> object:
    return payload.get("connectorId", payload.get("evseId"))


def hold(passing: Passing, fields: object, tag: str = "") -> None:
    """Take a profile as a cap, at once or for the transaction that a tag is to start. Raises Unfit."""
    charger, named = passing.charger, _connector(passing.call.payload)
    connector = connector_number(0 if named is None and tag else named)
    if connector is None or connector > charger.reports.admission.connectors:
        raise Unfit("UnknownEvse")
    if charger.abilities.lacks_smart_charging:
        raise Unfit("NotEnabled")
    held = HeldProfile(passing.version, connector, encode(record(fields)), passing.now_s, tag=tag)
    cap = read_profile(held)
    if charger.reports.admission.dc and cap.rates[0].unit == "A":
        raise Unfit("UnsupportedRateUnit")
    if tag and cap.purpose != "TxProfile":
        raise Unfit("InvalidProfile")
    if cap.purpose == "TxProfile" and not tag:
        held.transaction_id = _transaction(passing, connector, text(record(fields).get("transactionId")))
    passing.link.profiles.set(held)


def _transaction(passing: Passing, connector: int, named: str) -> str:
    """As the charger knows it."""
    for each in reversed(passing.link.transactions.running):
        theirs = str(each.backend_id) if passing.version == "1.6" else each.id
        if each.id and (theirs == named if named else each.connector) and each.connector in (None, connector):
            return each.id
    raise Unfit("TxNotFound")


async def _accepted(passing: Passing) -> Response:
    await passing.link.store.saved()
    return answered("Accepted")


async def set_profile(passing: Passing) -> Response:
    payload = passing.call.payload
    try:
        hold(passing, payload.get("csChargingProfiles", payload.get("chargingProfile")))
    except Unfit as reason:
        return refused(passing, str(reason))
    return await _accepted(passing)


async def update_profile(passing: Passing) -> Response:
    payload, profiles = passing.call.payload, passing.link.profiles
    for held, cap in profiles.in_force():
        fields = json.loads(held.text)
        if (
            cap.id == integer(payload.get("chargingProfileId"))
            and word(fields["chargingProfileKind"]) == "dynamic"
        ):
            period = records(records(fields["chargingSchedule"])[0]["chargingSchedulePeriod"])[0]
            period |= record(payload.get("scheduleUpdate"))
            try:
                profiles.set(replace(held, text=encode(fields), set_s=passing.now_s))
            except Unfit as reason:
                return refused(passing, str(reason))
            return await _accepted(passing)
    return refused(passing, "InvalidProfile")


async def priority_charging(passing: Passing) -> Response:
    return answered("NoProfile")


def _meets(cap: CapProfile, criteria: Json) -> bool:
    connector, level, purpose = (
        _connector(criteria),
        criteria.get("stackLevel"),
        criteria.get("chargingProfilePurpose"),
    )
    return (
        (connector is None or integer(connector) == cap.connector)
        and (level is None or integer(level) == cap.stack_level)
        and (purpose is None or PURPOSES.get(word(purpose)) == cap.purpose)
    )


async def clear_profiles(passing: Passing) -> Response:
    payload = passing.call.payload
    wanted, criteria = (
        payload.get("id", payload.get("chargingProfileId")),
        record(payload.get("chargingProfileCriteria", payload)),
    )
    passing.link.profiles.in_force()
    cleared = passing.link.profiles.clear(
        lambda _, cap: _meets(cap, criteria) if wanted is None else cap.id == integer(wanted)
    )
    return await _accepted(passing) if cleared else answered("Unknown")


async def report_profiles(passing: Passing) -> Response:
    payload, link = passing.call.payload, passing.link
    criteria = record(payload.get("chargingProfile")) | {"evseId": payload.get("evseId")}
    ids, sources = criteria.get("chargingProfileId"), criteria.get("chargingLimitSource")
    found = [
        held
        for held, cap in link.profiles.in_force()
        if held.version == passing.version and _meets(cap, criteria)
        if (not isinstance(ids, list) or cap.id in ids)
        and (not isinstance(sources, list) or _SOURCE in sources)
    ]
    found.sort(key=lambda held: held.connector)
    for connector, group in groupby(found, key=lambda held: held.connector):
        report = {
            "requestId": integer(payload.get("requestId")) or 0,
            "chargingLimitSource": _SOURCE,
            "evseId": connector,
            "chargingProfile": [json.loads(held.text) for held in group],
            "tbc": connector != found[-1].connector,
        }
        link.post(passing.version, Call("", "ReportChargingProfiles", report), "status", "profiles")
        link.backlog.secure()
    return answered("Accepted" if found else "NoProfiles")


async def composite_schedule(passing: Passing) -> Response:
    payload, charger = passing.call.payload, passing.charger
    connector, duration_s = connector_number(_connector(payload)), integer(payload.get("duration"))
    if connector is None or connector > charger.reports.admission.connectors:
        return refused(passing, "UnknownEvse")
    dc, asked = charger.reports.admission.dc, word(payload.get("chargingRateUnit"))
    if duration_s is None or duration_s < 0 or (dc and asked == "a"):
        return refused(passing, "InvalidValue")
    duration_s, start_s = min(duration_s, LONGEST_COMPOSITE_S), int(passing.now_s)
    unit: Unit = "W" if dc or asked == "w" else "A"
    periods = composite(charger, passing.link.profiles.caps(), connector, start_s, duration_s, unit)
    if not periods:
        return refused(passing, "NoProfile")
    start = iso_time(start_s)
    schedule = {
        "duration": duration_s,
        "chargingRateUnit": unit,
        "chargingSchedulePeriod": [plain_period(period, unit) for period in periods],
    }
    if passing.version == "1.6":
        fields = {
            "connectorId": connector,
            "scheduleStart": start,
            "chargingSchedule": schedule | {"startSchedule": start},
        }
    else:
        fields = {"schedule": schedule | {"evseId": connector, "scheduleStart": start}}
    return Response.result({"status": "Accepted", **fields})
