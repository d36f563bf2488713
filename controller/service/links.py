"""The secret in each charger's link for drivers."""

import base64
import hashlib
import hmac
from collections.abc import Iterable

from controller.store.settings import StoredSettings

TOKEN_BYTES = 15


def link_token(settings: StoredSettings, charger: str) -> str:
    message = f"{settings.link_renewals.get(charger, 0)}\n{charger}".encode()
    digest = hmac.digest(settings.link_key.encode(), message, "sha256")
    return base64.urlsafe_b64encode(digest[:TOKEN_BYTES]).decode()


class Links:
    def __init__(self, settings: StoredSettings, chargers: Iterable[str]) -> None:
        # By hash, so that how long a look-up takes says nothing of a token.
        self._chargers = {_hashed(link_token(settings, name)): name for name in chargers}

    def charger(self, token: str) -> str | None:
        return self._chargers.get(_hashed(token))


def _hashed(token: str) -> bytes:
    return hashlib.sha256(token.encode()).digest()
