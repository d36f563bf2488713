"""What the gateway is told at start-up."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from ocpp_gateway.events import Dialect, Started, Version

CALL_TIMEOUT_S = 10.0  # also the longest that a back end's call keeps a limit from its charger
OfflineRule = Literal["known", "any", "none"]


@dataclass(frozen=True, slots=True)
class Admission:
    """One charger that may connect."""

    id: str
    connectors: int = 1
    password: str | None = field(default=None, repr=False)  # plain, or a hash from `hash_password`
    dialect: Dialect = field(
        default_factory=Dialect
    )  # the operator's overrides: discovery never changes them
    remembered: Dialect = field(default_factory=Dialect)  # from an earlier `Learned`
    dc: bool = False
    v2g: bool = False  # its cars may discharge, until `AllowDischarge` says otherwise
    assume_version: Version | None = None  # when no subprotocol is offered
    negative_limit: bool = False  # discharge on 1.6 and 2.0.1
    reactive_data_transfer: bool = False  # reactive power on 1.6 and 2.0.1


@dataclass(frozen=True, slots=True)
class Tls:
    cert: Path
    key: Path
    client_ca: Path | None = None  # security profile 3: a certificate's common name must be the charger id


@dataclass(frozen=True, slots=True)
class BackendSettings:
    """How one charger is passed on to its back end."""

    url: str = field(repr=False)  # without the id. Some providers put a token in it
    id: str
    password: str | None = field(default=None, repr=False)
    ca: Path | None = None  # None trusts the system's authorities
    cert: Path | None = None
    key: Path | None = None
    offline: OfflineRule = "known"
    wait_s: float = 8.0  # that a charger waits for a decision of the back end's
    journal_bytes: int = 4_000_000
    former_url: str | None = field(default=None, repr=False)  # of the same back end, which has moved


@dataclass(frozen=True, slots=True)
class Settings:
    host: str
    port: int
    chargers: tuple[Admission, ...]
    id_tags: frozenset[str] | None = field(default=None, repr=False)  # None accepts any
    reading_interval_s: int = 10
    heartbeat_s: int = 60
    call_timeout_s: float = CALL_TIMEOUT_S
    boot_grace_s: float = 5
    tls: Tls | None = None
    # What follows the id in the logged line that would admit an unknown charger.
    entry_keys: str = "bus: <bus>, phases: [L1, L2, L3], max_a: 16"
    messages_per_s: float = 100  # for each charger, once its burst is spent
    message_burst: int = 10_000  # a night's offline queue fits
    backends: Mapping[str, BackendSettings] = field(default_factory=dict)  # by charger; the others are local
    running: tuple[Started, ...] = ()  # sessions under way whose start was seen, for a back end that is new
