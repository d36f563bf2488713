"""One transaction: its record, and what its car needs. Energy is as the charger's own meter counts it."""

import hashlib
from dataclasses import dataclass, field, fields, replace

from controller.core.state.energy import Energy
from ocpp_gateway.events import Standing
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
class Session:
    charger: str
    connector: int | None  # None for a stop whose start we never saw
    transaction_id: str
    started_s: float
    energy: Energy
    need: Need = Need()
    stopped_s: float | None = None
    stop_reason: str | None = None
    stop_reported: bool = False  # by the charger, as opposed to inferred from the connector's status
    interrupted: bool = False  # our 0 A has ended it, and its car is still waiting
    stayed: bool = False  # somebody may have meant it to end, and its car is still there
    id_tag: str | None = None
    standing: Standing = "accepted"  # with its charger's back end
    soc_stored_kwh: float = 0.0  # `stored_kwh` when `need.soc` was true
    # The leases that may be in force, reduced to what a restarted controller must assume.
    granted_a: tuple[float, float] | None = None
    fallback_a: float = 0.0
    lease_s: float = 0.0  # the longest that they may last; 0 if that is not known
    phases: int | None = None  # that its car has been seen to use
    # These two say which of its times are off if the host's clock is. Neither outlives this process.
    dated_here: bool = field(default=False, compare=False)
    departure_from_car: bool = field(default=False, compare=False)
    id: str = ""  # made up, unless it is given

    def __post_init__(self) -> None:
        # Chargers use transaction ids again, and these may hold any character.
        key = f"{self.charger}\n{self.transaction_id}\n{self.started_s!r}"
        self.id = self.id or hashlib.sha256(key.encode(errors="replace")).hexdigest()[:16]

    @property
    def active(self) -> bool:
        return self.stopped_s is None

    @property
    def refused(self) -> bool:
        return self.standing != "accepted"

    @property
    def charged_kwh(self) -> float:
        return self.energy.verdict.charged_kwh

    @property
    def discharged_kwh(self) -> float:
        return self.energy.verdict.discharged_kwh

    @property
    def stored_kwh(self) -> float:
        """What the battery has gained."""
        return self.charged_kwh * BATTERY_EFFICIENCY - self.discharged_kwh / BATTERY_EFFICIENCY

    def continue_from(self, former: "Session") -> None:
        """The same car, in a new transaction."""
        need, received_kwh = former.need, former.stored_kwh / BATTERY_EFFICIENCY
        self.need = replace(need, energy_kwh=need.energy_kwh and max(need.energy_kwh - received_kwh, 0.0))
        self.soc_stored_kwh, self.phases = former.soc_stored_kwh - former.stored_kwh, former.phases

    def follow_clock(self, step_s: float) -> bool:
        """Our clock has been set. Whether that changes anything here."""
        if self.dated_here:
            self.started_s, self.stopped_s = (
                self.started_s + step_s,
                self.stopped_s and self.stopped_s + step_s,
            )
        if self.departure_from_car and self.need.departure_s is not None:
            self.need = replace(self.need, departure_s=self.need.departure_s + step_s)
        if self.dated_here or self.active:
            self.energy.follow_clock(step_s)
        return self.dated_here or self.active

    def state(self, news: Need) -> None:
        self.departure_from_car &= news.departure_s is None
        self.need = self.need.updated(news)
        if news.soc is not None:
            self.soc_stored_kwh = self.stored_kwh
