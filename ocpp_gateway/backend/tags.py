"""Who may charge while a back end is away: the `offline` rule, and the tags that it goes by."""

import json
import math
from typing import Literal

from ocpp_gateway.backend.messages import digest
from ocpp_gateway.backend.records import KnownTag, LinkRecord
from ocpp_gateway.backend.store import BackendStore
from ocpp_gateway.clock import Clock
from ocpp_gateway.events import Version
from ocpp_gateway.fields import Json, instant_s, word
from ocpp_gateway.transport.frames import encode

MAX_TAGS = 50_000
REMEMBERED_S = 90 * 86_400.0
GRANT_S = 900.0  # from an authorisation or a remote start to the transaction that it is for
_MAX_GRANTS = 16
_LONGEST_GROUP = 400

Source = Literal["answer", "list"]


class KnownTags:
    """What back ends have said of tags, for the whole site. A tag is held only as a digest."""

    def __init__(self, store: BackendStore, tags: dict[str, KnownTag]) -> None:
        self._store = store
        self._tags = tags

    def get(self, url: str, tag: str) -> KnownTag | None:
        return self._tags.get(digest(url, tag))

    def put(self, url: str, tag: str, known: KnownTag) -> None:
        key = digest(url, tag)
        self._tags.pop(key, None)
        self._tags[key] = known
        self._store.keep_tag(key, known)
        if len(self._tags) > MAX_TAGS:
            del self._tags[oldest := next(iter(self._tags))]
            self._store.keep_tag(oldest, None)


class OfflineAuthority:
    """Stands in for one charger's back end."""

    def __init__(self, tags: KnownTags, record: LinkRecord, clock: Clock) -> None:
        self._tags = tags
        self._record = record
        self._clock = clock
        self._grants: dict[str, float] = {}  # until when, by tag

    def learn(self, tag: str, info: Json, source: Source = "answer") -> None:
        """An empty `info` takes it off the list."""
        known, now_s = self._known(tag), self._clock.now()
        if info:
            expires_s = instant_s(info.get("expiryDate", info.get("cacheExpiryDateTime")))
            group = encode(info.get("parentIdTag", info.get("groupIdToken")))
            known = KnownTag(
                word(info.get("status")) in ("accepted", "concurrenttx"),  # the second is a good tag, in use
                now_s if source == "answer" else known and known.answered_s,
                now_s if source == "list" else known and known.listed_s,
                expires_s,
                group if group != "null" and len(group) <= _LONGEST_GROUP else "",
            )
        elif known is not None and source == "list":
            known = known._replace(answered_s=None, listed_s=None)
        if known is not None and not known.accepted:
            self.use_grant(tag)
        if tag and known is not None:
            self._tags.put(self._record.settings.url, tag, known)

    def grant(self, tag: str) -> None:
        """The back end has just let it start, and need not be there for the start itself."""
        self._grants[tag] = self._clock.steady() + GRANT_S
        if len(self._grants) > _MAX_GRANTS:
            del self._grants[next(iter(self._grants))]

    def use_grant(self, tag: str) -> None:
        self._grants.pop(tag, None)

    def clear_cache(self) -> None:
        self._record.cache_cleared_s = self._clock.now()
        self._grants.clear()

    def allows(self, tag: str) -> bool:
        record, known, now_s = self._record, self._known(tag), self._clock.now()
        if self._clock.steady() < self._grants.get(tag, -math.inf):
            return True
        if known is None or record.settings.offline == "none":
            return record.settings.offline == "any"
        answered = (known.answered_s or -math.inf) >= max(record.cache_cleared_s, now_s - REMEMBERED_S)
        listed = (known.listed_s or -math.inf) >= record.list_replaced_s
        if record.settings.offline == "any":
            return known.accepted or not (answered or listed)
        return known.accepted and (answered or listed) and now_s < (known.expires_s or math.inf)

    def info(self, tag: str, status: str, version: Version) -> Json:
        """With its group, by which another card of the same owner may stop its transaction."""
        known = self._known(tag)
        group = json.loads(known.group) if known and known.group else None
        key, shape = ("parentIdTag", str) if version == "1.6" else ("groupIdToken", dict)
        return {"status": status, key: group} if isinstance(group, shape) else {"status": status}

    def _known(self, tag: str) -> KnownTag | None:
        settings = self._record.settings
        return self._tags.get(settings.url, tag) or self._tags.get(settings.former_url or "", tag)
