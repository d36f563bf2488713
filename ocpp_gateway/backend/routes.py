"""Who answers each call of a charger that has a back end."""

from typing import Literal

Route = Literal[
    "here",  # the back end never sees it
    "boot",  # answered here, since the charger must work without the back end; that gets it too
    "authorise",  # by the back end, or by the `offline` rule
    "transaction",  # journaled; the back end's answer if that comes in time
    "status",  # the same, and a full journal may thin it
    "notice",  # the same, and never thinned
    "copy",  # answered here, since it is about charging profiles; the back end gets it too
    "live",  # of no use later: the back end's answer, or a refusal from here
]

_ACTIONS: dict[Route, tuple[str, ...]] = {
    "here": ("Heartbeat", "PullDynamicScheduleUpdate", "ReportChargingProfiles"),
    "boot": ("BootNotification",),
    "authorise": ("Authorize",),
    "transaction": ("MeterValues", "StartTransaction", "StopTransaction", "TransactionEvent"),
    "status": ("NotifyEvent", "StatusNotification"),
    "notice": (
        "BatterySwap",
        "ClearedChargingLimit",
        "ClosePeriodicEventStream",
        "DiagnosticsStatusNotification",
        "FirmwareStatusNotification",
        "LogStatusNotification",
        "NotifyChargingLimit",
        "NotifyDERAlarm",
        "NotifyDERStartStop",
        "NotifyPriorityCharging",
        "NotifySettlement",
        "PublishFirmwareStatusNotification",
        "ReservationStatusUpdate",
        "SecurityEventNotification",
        "SignedFirmwareStatusNotification",
    ),
    "copy": ("NotifyEVChargingNeeds", "NotifyEVChargingSchedule"),
}
_ROUTES = {action: route for route, actions in _ACTIONS.items() for action in actions}


def route_of(action: str) -> Route:
    return _ROUTES.get(action, "live")
