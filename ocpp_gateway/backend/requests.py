"""A back end's calls. Each goes on to the charger as it is, unless the table here says otherwise."""

import asyncio
from collections.abc import Awaitable, Callable

from ocpp_gateway.backend import configuration, smart_charging
from ocpp_gateway.backend.courier import BOOT
from ocpp_gateway.backend.messages import digest, tag_info, tag_of, with_transaction_id
from ocpp_gateway.backend.passing import Passing, answered, refused
from ocpp_gateway.backend.profiles import Unfit
from ocpp_gateway.fields import connector_number, integer, records, text, word
from ocpp_gateway.transport import schemas
from ocpp_gateway.transport.frames import Response, encode, payload_of
from ocpp_gateway.versions.mapping import VENDOR_ID

REMOTE_STOPS = ("RemoteStopTransaction", "RequestStopTransaction")
_TAGS_PER_TURN = 50


async def _remote_start(passing: Passing) -> Response:
    link, payload = passing.link, passing.call.payload
    tag, rest = tag_of(payload), {key: value for key, value in payload.items() if key != "chargingProfile"}
    place = digest(tag), connector_number(payload.get("connectorId", payload.get("evseId"))) or 0
    link.profiles.clear(lambda held, _: (held.tag, held.connector) == place)
    if payload.get("chargingProfile") is not None:
        try:
            smart_charging.hold(passing, payload["chargingProfile"], digest(tag))
        except Unfit as reason:
            return refused(passing, str(reason))
    link.authority.grant(tag)  # before it is asked, since the start may overtake the answer
    await link.store.saved()
    response = await passing.ask(encode(rest))
    if response.failed or word(payload_of(response.text).get("status")) != "accepted":
        link.profiles.clear(lambda held, _: (held.tag, held.connector) == place)
        link.authority.use_grant(tag)
    else:
        link.authority.learn(tag, {"status": "Accepted"})
    return response


async def _remote_stop_16(passing: Passing) -> Response:
    named, link = integer(passing.call.payload.get("transactionId")), passing.link
    meant = next((each for each in link.transactions.running if each.id and each.backend_id == named), None)
    if meant is None:
        # Its number may by chance be the charger's for another transaction.
        taken = any(each.id == str(named) for each in link.transactions.running)
        return refused(passing) if taken or link.retired else await passing.ask()
    name = integer(passing.charger.reports.transactions.charger_name(meant.id))
    return await passing.ask(with_transaction_id(passing.call.text, name or 0))


async def _remote_stop(passing: Passing) -> Response:
    link, named = passing.link, text(passing.call.payload.get("transactionId"))
    if link.retired and all(each.id != named for each in link.transactions.running):
        return refused(passing)
    return await passing.ask()


async def _trigger(passing: Passing) -> Response:
    """Heartbeats and boots reach the back end from here, and a triggered boot would look like a real one."""
    wanted, link = passing.call.payload.get("requestedMessage"), passing.link
    if wanted == "Heartbeat":
        link.courier.send_heartbeat()
    elif wanted == BOOT and link.record.boot is not None:
        link.courier.send_boot(asked=True)
    else:
        link.sampled_s.clear()
        return await passing.ask()
    return answered("Accepted")


async def _local_list(passing: Passing) -> Response:
    link, payload = passing.link, passing.call.payload
    if word(payload.get("updateType")) == "full":
        link.record.list_replaced_s = passing.now_s
        link.store.touch()
    for count, entry in enumerate(records(payload.get("localAuthorizationList")), 1):
        link.authority.learn(tag_of(entry), tag_info(entry), "list")
        if not count % _TAGS_PER_TURN:
            await asyncio.sleep(0)
    return await passing.ask()


async def _clear_cache(passing: Passing) -> Response:
    passing.link.authority.clear_cache()
    passing.link.store.touch()
    return await passing.ask()


async def _transaction_status(passing: Passing) -> Response:
    """What waits in our journal is in a queue too, as the back end sees it."""
    response, backlog = await passing.ask(), passing.link.backlog
    if response.failed or not (backlog or backlog.set_aside):
        return response
    return Response.result(payload_of(response.text) | {"messagesInQueue": True})


async def _data_transfer(passing: Passing) -> Response:
    ours = word(passing.call.payload.get("vendorId")) == VENDOR_ID
    return refused(passing) if ours else await passing.ask(passing.call.text)


async def _new_address(passing: Passing) -> Response:
    return refused(passing, "InvalidConfSlot")


async def _signed_certificate(passing: Passing) -> Response:
    """The charger shows it to us, and we do not trust the back end's authority."""
    tls, kind = passing.charger.settings.tls, word(passing.call.payload.get("certificateType"))
    if tls is not None and tls.client_ca is not None and not kind.startswith("v2g"):
        return refused(passing, "InvalidCertificate")
    return await passing.ask()


async def _delete_certificate(passing: Passing) -> Response:
    """A root for central systems may be the one by which the charger trusts us."""
    if passing.charger.settings.tls is not None:
        is_16 = passing.version == "1.6"
        wanted = {"certificateType": "CentralSystemRootCertificate" if is_16 else ["CSMSRootCertificate"]}
        listed = await passing.ask(encode(wanted), "GetInstalledCertificateIds")
        found = {} if listed.failed else payload_of(listed.text)
        chains = records(found.get("certificateHashDataChain"))
        roots = [root for each in (found, *chains) for root in records(each.get("certificateHashData"))]
        doomed = records(passing.call.payload.get("certificateHashData"))
        serials = [
            {word(each.get("serialNumber")).lstrip("0") for each in group} for group in (roots, doomed)
        ]
        if serials[0] & serials[1]:
            return answered("Failed")
    return await passing.ask()


_HANDLERS: dict[str, Callable[[Passing], Awaitable[Response]]] = {
    "CertificateSigned": _signed_certificate,
    "ChangeConfiguration": configuration.change_key,
    "ClearCache": _clear_cache,
    "ClearChargingProfile": smart_charging.clear_profiles,
    "DataTransfer": _data_transfer,
    "DeleteCertificate": _delete_certificate,
    "ExtendedTriggerMessage": _trigger,
    "GetChargingProfiles": smart_charging.report_profiles,
    "GetCompositeSchedule": smart_charging.composite_schedule,
    "GetConfiguration": configuration.get_keys,
    "GetTransactionStatus": _transaction_status,
    "GetVariables": configuration.get_variables,
    "RemoteStartTransaction": _remote_start,
    "RemoteStopTransaction": _remote_stop_16,
    "RequestStartTransaction": _remote_start,
    "RequestStopTransaction": _remote_stop,
    "SendLocalList": _local_list,
    "SetChargingProfile": smart_charging.set_profile,
    "SetNetworkProfile": _new_address,
    "SetVariables": configuration.set_variables,
    "TriggerMessage": _trigger,
    "UpdateDynamicSchedule": smart_charging.update_profile,
    "UsePriorityCharging": smart_charging.priority_charging,
}
# Neither another spelling nor a signature gets one of these past the table.
_DISGUISES = {name.lower() + suffix for name in _HANDLERS for suffix in ("", "-signed")}


async def answer_request(passing: Passing) -> Response:
    """Raises Unanswered."""
    action = passing.call.action
    if passing.link.retired and action not in REMOTE_STOPS:
        return Response.error("NotSupported", "This charger no longer has this back end")
    if action in _HANDLERS and schemas.has_action(passing.version, action):
        return await _HANDLERS[action](passing)
    if action.strip().lower() in _DISGUISES:
        return Response.error("NotImplemented", "This action is not implemented")
    return await passing.ask(passing.call.text)
