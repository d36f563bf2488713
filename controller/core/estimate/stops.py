"""Who has ended a transaction. Some chargers end one whose limit is 0 A, and give any reason for it."""

from controller.core.estimate.connector import Connector
from ocpp_gateway.events import Stopped

DRIVERS_REASONS = ("EVDisconnected", "Local", "Remote", "DeAuthorized", "EmergencyStop", "StoppedByEV")
FAULT_REASONS = ("PowerLoss", "Reboot", "HardReset", "SoftReset", "ImmediateReset")  # nobody meant it to stop
# A stop for a `Local` reason is the charger's within the first of these after our 0 A, and the driver's after
# the second. In between it may be either, so the car is not started again and the operator is told.
CHARGERS_S, DRIVERS_S = 20.0, 120.0


def _left_unseen(connector: Connector, event: Stopped) -> bool:
    """Its car was unplugged while we had no link, so one that is there now may well be the next."""
    charger = connector.charger
    return event.reason == "EVDisconnected" and (charger.ready is None or event.at_s < charger.ready_s)


def causes(connector: Connector, event: Stopped) -> tuple[bool, bool]:
    """Whether our 0 A may have ended it, and whether somebody may have whose car is still here."""
    assert connector.session is not None
    if event.reason in FAULT_REASONS or _left_unseen(connector, event):
        return False, False
    if connector.setpoint.current_a or connector.status is None or connector.session.refused:
        return False, True
    if event.reason != "Local":
        return event.reason not in DRIVERS_REASONS, event.reason in DRIVERS_REASONS
    after_s = event.at_s - max(connector.switched_s, connector.session.started_s)
    return after_s <= DRIVERS_S, after_s > CHARGERS_S
