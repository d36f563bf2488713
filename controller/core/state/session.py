"""One transaction: its record, and what its car needs. Energy is as the charger's own meter counts it."""

import hashlib
from dataclasses import dataclass, field, fields, replace

from solver.problem import Mode

BATTERY_EFFICIENCY = 0.92  # one way, from the charger's meter to the cells


@dataclass(frozen=True, slots=True)
class Need:
    """What a car or its driver has said. None leaves the charger's configured default."""

    departure_s: float | None = None
    energy_kwh: float | None = None  # for the whole session
    capacity_kwh: float | None = None
    soc: float | None = None
    min_soc: float | None = None
    v2g: bool | None = None
    mode: Mode | None = None
    priority: int | None = None
    max_a: float | None = None
    discharge_kw: float | None = None
    boost: bool | None = None  # at once and ahead of the others, whatever `mode` and `priority` say
    paused: bool | None = None

    def updated(self, news: "Need") -> "Need":
        stated = {each.name: getattr(news, each.name) for each in fields(news)}
        return replace(self, **{name: value for name, value in stated.items() if value is not None})


@dataclass(slots=True)
class Register:
    """A meter register over a session. Samples may come twice, late or out of order."""

    first_wh: float | None = None
    last_wh: float | None = None
    last_s: float = 0.0
    carried_wh: float = 0.0  # counted before the register was reset

    @property
    def kwh(self) -> float | None:
        if self.first_wh is None or self.last_wh is None:
            return None
        return (self.carried_wh + self.last_wh - self.first_wh) / 1000

    def begin(self, value_wh: float | None) -> None:
        if value_wh is not None and not self.carried_wh:
            self.first_wh = value_wh if self.first_wh is None else min(self.first_wh, value_wh)
            self.last_wh = value_wh if self.last_wh is None else self.last_wh

    def read(self, value_wh: float | None, at_s: float, live: bool) -> None:
        if value_wh is None:
            return
        if self.first_wh is None or self.last_wh is None:
            self.first_wh = value_wh
        elif value_wh < self.last_wh:
            # A zero is how many chargers say "no value"; anything else that is new and lower is a reset.
            if not (live and at_s > self.last_s and 0 < value_wh < self.first_wh):
                return
            self.carried_wh += self.last_wh - self.first_wh
            self.first_wh = value_wh
        elif self.carried_wh and at_s < self.last_s:
            return
        self.last_wh, self.last_s = value_wh, max(at_s, self.last_s)


@dataclass(slots=True)
class Session:
    charger: str
    connector: int | None  # None for a stop whose start we never saw
    transaction_id: str
    started_s: float
    imported: Register
    exported: Register
    need: Need = Need()
    stopped_s: float | None = None
    stop_reason: str | None = None
    stop_reported: bool = False  # by the charger, as opposed to inferred from the connector's status
    id_tag: str | None = None
    metered_import_kwh: float = 0.0  # summed from power, for chargers that send no registers
    metered_export_kwh: float = 0.0
    soc_stored_kwh: float = 0.0  # `stored_kwh` when `need.soc` was true
    # The leases that may be in force, reduced to what a restarted controller must assume.
    granted_a: tuple[float, float] | None = None
    fallback_a: float = 0.0
    phases: int | None = None  # that its car has been seen to use
    id: str = field(init=False)

    def __post_init__(self) -> None:
        # Transaction ids are unique only on one charger, and may hold any character.
        key = f"{self.charger}\n{self.transaction_id}"
        self.id = hashlib.sha256(key.encode(errors="replace")).hexdigest()[:16]

    @property
    def active(self) -> bool:
        return self.stopped_s is None

    @property
    def charged_kwh(self) -> float:
        return self.imported.kwh or self.metered_import_kwh

    @property
    def discharged_kwh(self) -> float:
        return self.exported.kwh or self.metered_export_kwh

    @property
    def stored_kwh(self) -> float:
        """What the battery has gained."""
        return self.charged_kwh * BATTERY_EFFICIENCY - self.discharged_kwh / BATTERY_EFFICIENCY

    def state(self, news: Need) -> None:
        self.need = self.need.updated(news)
        if news.soc is not None:
            self.soc_stored_kwh = self.stored_kwh
