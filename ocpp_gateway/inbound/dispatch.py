"""From a frame that answers no call of ours to its events and its reply."""

from ocpp_gateway.inbound.reports import Reports, Unsalvageable
from ocpp_gateway.transport import frames, schemas
from ocpp_gateway.transport.frames import Response
from ocpp_gateway.versions.mapping import Mapping


def dispatch(frame: frames.Frame, mapping: Mapping, reports: Reports) -> Response | None:
    """The reply, if one is due. The events are left in `reports`."""
    match frame:
        case frames.Call():
            return _answer(frame, mapping, reports)
        case frames.Answer():
            reports.violation("unexpected_answer")
        case frames.Unanswerable() if mapping.version != "2.1":
            reports.violation("frame")
        case frames.Unanswerable(refuses_result=True):
            reports.violation("result_refused")
        case frames.Malformed():
            reports.violation("frame")
            if frame.id is not None:
                return Response.error(mapping.error_code(frame.code), "Not a well-formed call")
    return None


def _answer(call: frames.Call, mapping: Mapping, reports: Reports) -> Response:
    handler = mapping.handlers.get(call.action)
    if handler is None:
        reports.violation("unknown_action")
        return Response.error("NotImplemented", "This action is not implemented")
    if not schemas.is_valid_request(mapping.version, call.action, call.payload):
        reports.violation("schema")
    try:
        return Response.result(handler(reports, call.payload))
    except Unsalvageable as cause:
        return Response.error(mapping.error_code("FormatViolation"), str(cause))
