"""Requests that come over MQTT. A retained message is of unknown age, which each kind allows for."""

from typing import Annotated, TypeVar

from pydantic import Field, ValidationError

from controller.errors import InputError
from controller.service.controls import ServiceView
from controller.service.requests import CapIn, NeedIn, in_words, seconds
from controller.site.chargers import MAX_CONNECTORS
from controller.site.fields import Name, Section

MAX_BYTES = 4096
ALERT_S = 3600.0
LIVE_CAP, RETAINED_CAP = "mqtt", "mqtt-retained"

Request = TypeVar("Request", bound=Section)


class NeedMessage(NeedIn):
    charger: Name
    connector: Annotated[int, Field(ge=1, le=MAX_CONNECTORS)] = 1


def receive(service: ServiceView, topic: str, payload: bytes, retained: bool) -> None:
    """A refusal is an alert, until the next good message on its topic or for an hour."""
    problem = None
    try:
        HANDLERS[topic.rpartition("/")[2]](service, payload, retained)
    except InputError as error:
        problem = f"a message on {topic} was refused: {str(error)[:500]}"
    except Exception:
        problem = f"a message on {topic} could not be handled; the log has the cause"
        raise
    finally:
        service.status.report("message_refused", topic, problem, ALERT_S)


def _cap(service: ServiceView, payload: bytes, retained: bool) -> None:
    zone, now_s, caps = service.status.site.zone, service.status.clock.now(), service.status.snapshot().caps()
    request = _parsed(CapIn, payload) if payload.strip() else None
    if not retained:
        service.controls.set_cap(
            LIVE_CAP, request.cap(zone, now_s) if request else None, timed=bool(request and request.for_s)
        )
        service.controls.set_cap(RETAINED_CAP, None)
        return
    if request is None or request.until is None:
        raise InputError("a retained cap must give until, since for_s would begin again at each reconnection")
    # It may be older or newer than the last that came live, so both hold.
    if seconds(request.until, zone) > now_s and (cap := request.cap(zone, now_s)) != caps.get(LIVE_CAP):
        service.controls.set_cap(RETAINED_CAP, cap)


def _need(service: ServiceView, payload: bytes, retained: bool) -> None:
    if not payload:
        return  # a retained one is being cleared
    if retained:
        raise InputError("a need must not be retained, since it would pass to the next car")
    request = _parsed(NeedMessage, payload)
    snapshot, place = service.status.snapshot(), (request.charger, request.connector)
    if not snapshot.places(request.charger):
        raise InputError(f"there is no charger {request.charger}")
    if snapshot.session(place) is None:
        raise InputError(f"charger {request.charger} has no session at connector {request.connector}")
    service.controls.change_need(place, request.changes(service.status.site.zone, service.status.clock.now()))


def _prices(service: ServiceView, payload: bytes, retained: bool) -> None:
    if payload:
        service.controls.tell_prices(payload)


def _parsed(model: type[Request], payload: bytes) -> Request:
    if len(payload) > MAX_BYTES:
        raise InputError(f"too large; the limit is {MAX_BYTES:,} bytes")
    try:
        return model.model_validate_json(payload.removeprefix(b"\xef\xbb\xbf"))
    except ValidationError as error:
        raise InputError(in_words(error.errors())) from None


HANDLERS = {"cap": _cap, "need": _need, "prices": _prices}
