"""What is stored of a link to a back end. These fields are a stored format: add to them, with a default."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from pydantic import TypeAdapter

from ocpp_gateway.events import Standing, Version
from ocpp_gateway.settings import BackendSettings
from ocpp_gateway.versions.mapping import Setting

# `kept` is any other message that is never dropped, such as a signed value.
EntryKind = Literal["start", "stop", "kept", "sample", "status"]
THINNABLE: tuple[EntryKind, ...] = ("sample", "status")  # in the order in which a full journal thins them


class JournalEntry(NamedTuple):
    """One message of a charger's that its back end has yet to acknowledge."""

    link: str
    number: int
    at_s: float
    version: Version
    action: str
    payload: str  # as the charger wrote it
    kind: EntryKind
    series: str = ""  # of like messages, among which it may be thinned
    transaction_number: int | None = None  # of its `BilledTransaction`
    set_aside: bool = False  # the back end keeps refusing it, so it no longer holds up the others


@dataclass(eq=False, slots=True)
class BilledTransaction:
    number: int  # unique in its link, as ids are not
    id: str = ""  # as the charger knows it; on 1.6 it has none until its start is answered
    backend_id: int | None = None  # on 1.6, once the back end has answered its start
    connector: int | None = None
    start_mark: str = ""  # these two tell a start or a stop that the charger repeats
    stop_mark: str = ""
    tag: str = ""  # a digest
    asked: int = 0  # the number of the entry that carries that tag
    verdict: str = ""  # the back end's status for it
    told: bool = False  # the charger has been given a status for it
    standing: Standing = "accepted"
    adopted: bool = False  # it began before the charger had this back end, which cannot end it
    ended: bool = False
    last_entry: int = 0


@dataclass(slots=True)
class HeldProfile:
    version: Version
    connector: int
    text: str  # JSON, as the back end set it
    set_s: float
    transaction_id: str | None = None  # of a TxProfile
    tag: str = ""  # a digest: it came with a remote start, and waits for that transaction


@dataclass(slots=True)
class LinkRecord:
    key: str
    charger: str
    settings: BackendSettings  # stored without its password
    reached: bool = False  # the back end has taken something, so its address is not a mistake
    given_up: bool = False  # it only keeps its running transactions from being taken for another's
    boot: tuple[Version, str] | None = None  # the charger's latest BootNotification
    registered: Version | None = None  # on which the back end has accepted a boot
    heartbeat_s: float = 300.0
    wishes: dict[Setting, str] = field(default_factory=dict)
    profiles: list[HeldProfile] = field(default_factory=list)
    transactions: list[BilledTransaction] = field(default_factory=list)
    cache_cleared_s: float = 0.0  # tags that were learnt before these two no longer count here
    list_replaced_s: float = 0.0
    revoked_s: float | None = None  # when a tag was last refused after its car had been let charge

    def dump(self) -> str:
        return _LINK.dump_json(self, exclude_defaults=True, exclude={"settings": {"password"}}).decode()

    @staticmethod
    def load(text: str) -> "LinkRecord":
        """Raises ValueError."""
        return _LINK.validate_json(text)


class KnownTag(NamedTuple):
    accepted: bool
    answered_s: float | None = None  # when the back end last gave a status for it
    listed_s: float | None = None  # when it last put it on a local list
    expires_s: float | None = None
    group: str = ""  # JSON: its parentIdTag or groupIdToken


_LINK = TypeAdapter(LinkRecord)
