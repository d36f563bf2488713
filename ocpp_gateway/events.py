"""What chargers tell us, in the same words for every OCPP version.

Times are seconds since the epoch on the controller's clock. Power drawn from the grid is positive,
discharge negative, and absorbed reactive power positive. Connectors count from 1; in OCPP 2.x they are
the EVSEs. None means "not reported", never zero.
"""

from dataclasses import dataclass
from typing import Literal

from ocpp_gateway.cap_profiles import CapProfile

Version = Literal["1.6", "2.0.1", "2.1"]
State = Literal[
    "available",
    "occupied",
    "charging",
    "suspended_ev",
    "suspended_evse",
    "finishing",
    "unavailable",
    "faulted",
]

# One value for each of the charger's own terminals L1, L2, L3.
Terminals = tuple[float | None, float | None, float | None]
UNREPORTED: Terminals = (None, None, None)


@dataclass(frozen=True, slots=True)
class Dialect:
    """How one charger wants to be given limits. None leaves a choice to discovery."""

    unit: Literal["A", "W"] | None = None
    purpose: Literal["TxProfile", "TxDefaultProfile"] | None = None
    kind: Literal["Absolute", "Relative"] | None = None
    stack_level: int | None = None
    probe: bool | None = None  # False: neither read nor change its configuration


@dataclass(frozen=True, slots=True)
class Connected:
    charger: str
    version: Version


@dataclass(frozen=True, slots=True)
class Disconnected:
    charger: str


@dataclass(frozen=True, slots=True)
class Booted:
    """The charger has restarted, and may have lost its profiles."""

    charger: str
    vendor: str = ""
    model: str = ""


# What a charger has shown that it cannot do.
Lack = Literal[
    "smart_charging",  # it takes no charging profile at all
    "periods",  # it takes one period in a schedule, so a lease needs two profiles
    "fallback",  # nor can it stack two: a lease runs out into the default instead of its last period
    "reports",  # it answers our calls, and makes none of its own
]


@dataclass(frozen=True, slots=True)
class Ready:
    """Set-up is over and the charger takes limits. Follows every connection and every boot."""

    charger: str
    unit: Literal["A", "W"] = "A"
    takes_discharge: bool = False
    takes_reactive: bool = False
    lacks: frozenset[Lack] = frozenset()


@dataclass(frozen=True, slots=True)
class Learned:
    """What worked with this charger, to be remembered across restarts."""

    charger: str
    dialect: Dialect


@dataclass(frozen=True, slots=True)
class ClockMeasured:
    """The charger's clock is ahead by `skew_s`. Profiles sent from now on are shifted to match."""

    charger: str
    skew_s: float


@dataclass(frozen=True, slots=True)
class Status:
    charger: str
    connector: int
    state: State


@dataclass(frozen=True, slots=True)
class Started:
    """A transaction began. A charger may say so more than once, with the same id."""

    charger: str
    connector: int
    transaction_id: str
    at_s: float
    id_tag: str | None = None
    import_wh: float | None = None
    export_wh: float | None = None


@dataclass(frozen=True, slots=True)
class Identified:
    """The idTag of a transaction that began before it was authorised."""

    charger: str
    transaction_id: str
    id_tag: str


# `refused`: its charger was told so. `revoked`: it was let run, and the back end has refused it since.
Standing = Literal["accepted", "refused", "revoked"]


@dataclass(frozen=True, slots=True)
class Authorised:
    """A change in whether a billed transaction may have current. Each begins as accepted."""

    charger: str
    transaction_id: str
    standing: Standing


@dataclass(frozen=True, slots=True)
class Capped:
    """All the charging profiles that the charger's back end has set, in place of any before."""

    charger: str
    profiles: tuple[CapProfile, ...]


@dataclass(frozen=True, slots=True)
class Reading:
    """One sample of a connector's own meter. `import_wh` and `export_wh` are registers."""

    charger: str
    connector: int
    transaction_id: str | None
    at_s: float
    live: bool = True  # False for a replayed or misdated sample: its registers count, its currents do not
    current_a: Terminals = UNREPORTED  # negative while discharging; all None on DC
    voltage_v: Terminals = UNREPORTED  # to neutral; all None on DC
    power_w: float | None = None
    reactive_var: float | None = None
    import_wh: float | None = None
    export_wh: float | None = None
    soc: float | None = None  # 0 to 1


@dataclass(frozen=True, slots=True)
class Stopped:
    """A transaction ended, perhaps one whose start we never saw."""

    charger: str
    connector: int | None
    transaction_id: str
    at_s: float
    import_wh: float | None = None
    export_wh: float | None = None
    reason: str = ""
    # From its start, by the charger's own clock. Given only where that clock is too far off to date the two.
    lasted_s: float | None = None


@dataclass(frozen=True, slots=True)
class Needs:
    """What the car itself asks for. `energy_kwh` counts from now."""

    charger: str
    connector: int
    departure_s: float | None = None
    energy_kwh: float | None = None
    capacity_kwh: float | None = None
    soc: float | None = None
    min_soc: float | None = None
    max_a: float | None = None
    phase_count: int | None = None
    discharge_kw: float | None = None


Outcome = Literal["accepted", "rejected", "unsent", "unknown"]
# Why a command was not accepted, where that is known.
Cause = Literal[
    "",
    "awaiting_needs",  # an ISO 15118 car has yet to state its needs
    "rate_limit",  # the charger takes no more profiles for now
    "no_smart_charging",
    "fault",  # of our own
]


@dataclass(frozen=True, slots=True)
class Answered:
    """The end of a command. After `unknown` (a time-out, a lost link) it may or may not be in force."""

    charger: str
    serial: int
    outcome: Outcome
    cause: Cause = ""


@dataclass(frozen=True, slots=True)
class Cleared:
    """A cut waits for its turn. All limits before it are gone, and its car has the default meanwhile."""

    charger: str
    connector: int
    serial: int


@dataclass(frozen=True, slots=True)
class Violation:
    """A frame broke the standard or one of our limits. `kind` comes from a small fixed set."""

    charger: str
    kind: str


Event = (
    Connected
    | Disconnected
    | Booted
    | Ready
    | Learned
    | ClockMeasured
    | Status
    | Started
    | Identified
    | Authorised
    | Capped
    | Reading
    | Stopped
    | Needs
    | Answered
    | Cleared
    | Violation
)
