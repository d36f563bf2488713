"""Who may connect, and with which version: OCPP security profiles 1, 2 and 3."""

import asyncio
import base64
import hmac
import json
import logging
import secrets
import ssl
from collections import defaultdict
from collections.abc import Sequence
from http import HTTPStatus
from urllib.parse import unquote

from websockets.asyncio.server import ServerConnection
from websockets.http11 import Request, Response
from websockets.typing import Subprotocol

from ocpp_gateway.clock import Clock
from ocpp_gateway.events import Version
from ocpp_gateway.passwords import HEX_KEY, is_hashed, verify_password
from ocpp_gateway.settings import Admission, Settings, Tls
from ocpp_gateway.transport.rate import RateLimit

logger = logging.getLogger(__name__)

# Fixed, so that a charger which offers several gets the same one on every connection.
_PREFERENCE: tuple[Version, ...] = ("2.1", "2.0.1", "1.6")
_REPEAT_LOG_AFTER_S = 60
_LOG_BURST = 20
_CONCURRENT_HASHES = 2
_LONGEST_ID = 100


def tls_context(tls: Tls) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    # With a password given, an encrypted key is an error rather than a prompt on the terminal.
    context.load_cert_chain(tls.cert, tls.key, password="")
    if tls.client_ca is not None:
        context.load_verify_locations(tls.client_ca)
        context.verify_mode = ssl.CERT_REQUIRED
    return context


def charger_id(request: Request) -> str:
    """The last segment of the path, so that a proxy may put anything before it."""
    return unquote(request.path.partition("?")[0].rstrip("/").rpartition("/")[2])


def select_subprotocol(_: ServerConnection, offered: Sequence[Subprotocol]) -> Subprotocol | None:
    by_name = {name.lower(): name for name in offered}
    return next((by_name[f"ocpp{v}"] for v in _PREFERENCE if f"ocpp{v}" in by_name), None)


def version_of(request: Request, admission: Admission) -> Version | None:
    header = ",".join(request.headers.get_all("Sec-WebSocket-Protocol"))
    offered = {name.strip().lower() for name in header.split(",")} - {""}
    if not offered:
        return admission.assume_version
    return next((version for version in _PREFERENCE if f"ocpp{version}" in offered), None)


class Doorkeeper:
    def __init__(self, settings: Settings, clock: Clock) -> None:
        self._admissions = {admission.id: admission for admission in settings.chargers}
        self._needs_certificate = settings.tls is not None and settings.tls.client_ca is not None
        self._entry_keys = settings.entry_keys
        self._clock = clock
        self._log_rate = RateLimit(clock, 1, _LOG_BURST)
        self._logged_s: dict[str, float] = {}
        self._hashing = asyncio.Semaphore(_CONCURRENT_HASHES)
        self._turns: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._digest_key = secrets.token_bytes(32)
        self._verified: dict[str, bytes] = {}

    async def check(self, socket: ServerConnection, request: Request) -> Response | None:
        """The HTTP response that refuses a connection, or None to let it in."""
        name = charger_id(request)
        quoted = json.dumps(name[:_LONGEST_ID], ensure_ascii=not name.isprintable())
        admission = self._admissions.get(name)
        if admission is None:
            line = f"- {{id: {quoted}, {self._entry_keys}}}  # correct these to its wiring, then reload"
            self._log(f"Refused unknown charger {quoted}. To admit it, add under chargers: {line}")
            return socket.respond(HTTPStatus.NOT_FOUND, "Unknown charger.\n")
        if self._needs_certificate and _common_names(socket) != [name]:
            self._log(f"Refused charger {quoted}: its certificate's common name is not its id")
            return socket.respond(HTTPStatus.FORBIDDEN, "The certificate is for another charger.\n")
        if not await self._has_password(admission, request):
            self._log(
                f"Refused charger {quoted}: wrong or missing password, or a user name that is not its id"
            )
            response = socket.respond(HTTPStatus.UNAUTHORIZED, "Wrong or missing credentials.\n")
            response.headers["WWW-Authenticate"] = 'Basic realm="ocpp", charset="UTF-8"'
            return response
        if version_of(request, admission) is None:
            self._log(
                f"Refused charger {quoted}: it offers none of the subprotocols ocpp1.6, ocpp2.0.1 and "
                'ocpp2.1. If it offers none at all, give it ocpp: {assume_version: "1.6"}'
            )
            return socket.respond(HTTPStatus.BAD_REQUEST, "Offer ocpp1.6, ocpp2.0.1 or ocpp2.1.\n")
        return None

    async def _has_password(self, admission: Admission, request: Request) -> bool:
        if admission.password is None:
            return True
        offered = _basic_password(request, admission.id)
        if offered is None:
            return False
        stored, spellings = admission.password, _spellings(offered)
        if not is_hashed(stored):
            stored = stored.lower() if HEX_KEY.fullmatch(stored) else stored
            return any([verify_password(text, stored) for text in spellings])  # noqa: C419 (constant time)
        digests = [hmac.digest(self._digest_key, text.encode(), "sha256") for text in spellings]
        if (verified := self._verified.get(admission.id)) is not None:
            return any(hmac.compare_digest(digest, verified) for digest in digests)
        for text, digest in zip(spellings, digests, strict=True):
            # One turn for each id, so that guesses at one charger's password do not keep the rest waiting.
            async with self._turns[admission.id], self._hashing:
                if await asyncio.to_thread(verify_password, text, stored):
                    self._verified[admission.id] = digest
                    return True
        return False

    def _log(self, message: str) -> None:
        if self._log_rate.exhausted:
            return
        now_s = self._clock.steady()
        self._logged_s = {m: at_s for m, at_s in self._logged_s.items() if now_s - at_s < _REPEAT_LOG_AFTER_S}
        if message not in self._logged_s:
            self._logged_s[message] = now_s
            self._log_rate.spend()
            logger.warning("%s", message)


def _common_names(socket: ServerConnection) -> list[str]:
    subject = (socket.transport.get_extra_info("peercert") or {}).get("subject", ())
    return [value for part in subject for key, value in part if key == "commonName"]


def _basic_password(request: Request, user: str) -> bytes | None:
    scheme, _, token = next(iter(request.headers.get_all("Authorization")), "").partition(" ")
    try:
        credentials = base64.b64decode(token)
    except ValueError:
        return None
    prefix = f"{user}:".encode()
    if scheme.lower() != "basic" or not credentials.startswith(prefix):
        return None
    return credentials.removeprefix(prefix)


def _spellings(password: bytes) -> list[str]:
    """Each way in which the site file may have what a charger sent.

    A 1.6 AuthorizationKey is configured in hexadecimal. Some chargers send that text, and others the bytes
    that it stands for, which may happen to be valid text too. A hash matches only one case.
    """
    try:
        text = password.decode()
    except UnicodeDecodeError:
        return list(dict.fromkeys([password.hex(), password.hex().upper()]))
    keys = [key for key in (text, password.hex()) if HEX_KEY.fullmatch(key)]
    return list(dict.fromkeys([text, *(case for key in keys for case in (key.lower(), key.upper()))]))
