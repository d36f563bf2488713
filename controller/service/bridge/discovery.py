"""Home Assistant's MQTT discovery: one retained message for each sensor."""

import hashlib
import json
import re
from collections.abc import Iterator
from typing import NamedTuple

from controller.service.bridge.outbox import connector_topic
from controller.site.schema import Site


class Sensor(NamedTuple):
    name: str
    value: str  # within the state's JSON
    device_class: str | None = None
    unit: str | None = None
    state_class: str | None = None


_OF_SITE = (
    Sensor("Power", "power_kw", "power", "kW", "measurement"),
    Sensor("Charging power", "charging_kw", "power", "kW", "measurement"),
    *(Sensor(f"L{p + 1} current", f"current_a[{p}]", "current", "A", "measurement") for p in range(3)),
    Sensor("Cap", "cap_kw", "power", "kW"),
    Sensor("Price", "price", state_class="measurement"),
    Sensor("Mode", "mode"),
    Sensor("Alerts", "alert_count", state_class="measurement"),
)
_OF_CONNECTOR = (
    Sensor("Activity", "activity"),
    Sensor("Reason", "reason"),
    Sensor("Power", "power_kw", "power", "kW", "measurement"),
    Sensor("Limit", "limit_a", "current", "A", "measurement"),
    # With no state class: it restarts with each car and falls in a discharge, so it must not be summed.
    Sensor("Session energy", "energy_kwh", "energy", "kWh"),
    Sensor("Expected finish", "finish", "timestamp"),
)


def node_id(root: str) -> str:
    return f"feederwise_{_identifier(root)}"


def configurations(site: Site, root: str, prefix: str) -> Iterator[tuple[str, str]]:
    """Topics and payloads."""
    node = node_id(root)

    def sensors(
        each: tuple[Sensor, ...], owner: str, state_topic: str, device: dict[str, str]
    ) -> Iterator[tuple[str, str]]:
        for sensor in each:
            name = f"{owner}_{re.sub(r'[^a-z0-9_]', '', sensor.value)}"
            config = {
                "name": sensor.name,
                "unique_id": f"{node}_{name}",
                "state_topic": state_topic,
                "value_template": f"{{{{ value_json.{sensor.value} }}}}",
                "availability_topic": f"{root}/status",
                "device_class": sensor.device_class,
                "unit_of_measurement": sensor.unit,
                "state_class": sensor.state_class,
                "device": {"identifiers": [f"{node}_{owner}"], **device},
            }
            stated = {key: value for key, value in config.items() if value is not None}
            yield f"{prefix}/sensor/{node}/{name}/config", json.dumps(stated)

    yield from sensors(_OF_SITE, "site", f"{root}/state", {"name": site.name, "model": "Feederwise"})
    for charger in site.chargers:
        for connector in range(1, charger.connectors + 1):
            name = charger.id if charger.connectors == 1 else f"{charger.id} connector {connector}"
            owner, topic = (
                f"{_identifier(charger.id)}_{connector}",
                connector_topic(root, charger.id, connector),
            )
            yield from sensors(_OF_CONNECTOR, owner, topic, {"name": name, "via_device": f"{node}_site"})


def _identifier(text: str) -> str:
    """Home Assistant allows few characters. The hash keeps names apart that differ only in others."""
    return f"{re.sub(r'[^a-zA-Z0-9]', '_', text)[:40]}_{hashlib.sha256(text.encode()).hexdigest()[:8]}"
