"""The messages that tell the site's state, and their topics."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import asdict, fields

from pydantic_core import to_json

from controller.service.status import ServiceStatus
from controller.snapshot.cars import CarState, ConnectorState, moment
from controller.snapshot.snapshot import Snapshot

BATCH = 100  # connectors that are read between two turns of the event loop
_NO_CAR = dict.fromkeys(field.name for field in fields(CarState)) | {"power_kw": 0.0}


def connector_topic(root: str, charger: str, connector: int) -> str:
    level = re.sub("[%/+#]", lambda found: f"%{ord(found[0]):02X}", charger)
    return f"{root}/chargers/{level}/{connector}"


def messages(status: ServiceStatus, root: str) -> Iterator[tuple[str, bytes]]:
    snapshot, site = status.snapshot(), status.site
    state, top = asdict(status.summary()), snapshot.buses()[0]
    for key, values in (("current_a", top.current_a), ("voltage_v", top.voltage_v)):
        state[key] = [value and round(value, 1) for value in values]
    yield f"{root}/state", to_json(state, inf_nan_mode="null")
    if advice := _advice(snapshot):
        yield f"{root}/advice", to_json(advice, inf_nan_mode="null")
    places = snapshot.places()
    for first in range(0, len(places), BATCH):
        if status.site is not site:
            return
        states = list(map(status.snapshot().state, places[first : first + BATCH]))
        yield from ((connector_topic(root, each.charger, each.connector), _flat(each)) for each in states)


def _flat(state: ConnectorState) -> bytes:
    """Every key is always there, so that a template needs no test."""
    values = {field.name: getattr(state, field.name) for field in fields(state) if field.name != "car"}
    car = _NO_CAR if state.car is None else {name: getattr(state.car, name) for name in _NO_CAR}
    return to_json(values | car)


def _advice(snapshot: Snapshot) -> dict[str, object] | None:
    plan = snapshot.plan
    if plan is None or not (plan.advice.taps or plan.advice.generation_kw):
        return None
    times = [moment(edge_s, snapshot.site.zone) for edge_s in plan.edges_s.tolist()]
    return {
        "slots": [{"start": start, "end": end} for start, end in itertools.pairwise(times)],
        "taps": {bus: taps.tolist() for bus, taps in plan.advice.taps.items()},
        "generation_kw": {bus: kw.round(3).tolist() for bus, kw in plan.advice.generation_kw.items()},
    }
