"""Who may use the HTTP side, and what a browser may do with its answers."""

import hmac
import ipaddress
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from controller.service.controls import ServiceView
from controller.site.fields import Address
from controller.site.schema import HttpConfig

MAX_BODY_BYTES = 65_536
POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
)
_HEADERS = {
    "Content-Security-Policy": POLICY,
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_OPEN_PATHS = ("/healthz", "/readyz", "/", "/driver")  # the pages hold no data
_DRIVERS_PATH = "/api/driver/"  # which checks the token of a charger's link itself
# Nobody can register a name under these.
_PRIVATE_DOMAINS = (".localhost", ".local", ".internal", ".home.arpa")


class Gate:
    def __init__(self, app: ASGIApp, service: ServiceView) -> None:
        self._app, self._service = app, service

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        app = self._app
        if refusal := _refusal(self._service.status.site.http, scope["path"], Headers(scope=scope)):
            challenge = {"WWW-Authenticate": "Bearer"} if refusal[0] == 401 else None
            app = JSONResponse({"detail": refusal[1]}, refusal[0], challenge)
        await app(scope, receive, send_guarded)


def _refusal(config: HttpConfig, path: str, headers: Headers) -> tuple[int, str] | None:
    if path in _OPEN_PATHS or path.startswith("/static/"):
        return None
    if not f"{path}/".startswith(_DRIVERS_PATH) and (refusal := _not_the_operator(config, headers)):
        return refusal
    if _from_another_site(config, headers):
        return 403, "requests from other sites' pages are refused"
    if "transfer-encoding" in headers or int(headers.get("content-length", "0")) > MAX_BODY_BYTES:
        return 413, f"a request states its length, which is at most {MAX_BODY_BYTES} bytes"
    return None


def _not_the_operator(config: HttpConfig, headers: Headers) -> tuple[int, str] | None:
    if config.token is not None:
        given = headers.get("authorization", "").encode("latin-1")
        if hmac.compare_digest(given, f"Bearer {config.token.get_secret_value()}".encode()):
            return None
        return 401, "send the site's http.token as Authorization: Bearer <token>"
    # A web page could otherwise point a name of its own at this machine, and call the API by it.
    name = _host_name(f"//{headers.get('host', '')}")
    if Address(name, 0).is_loopback:
        return None
    if not config.allow_anyone:
        return 403, "without http.token, only localhost and loopback addresses are served"
    if name and (_is_private(name) or name == _host_name(config.public_url or "")):
        return None
    return 403, "without http.token, a public host name is served only if it is that of http.public_url"


def _from_another_site(config: HttpConfig, headers: Headers) -> bool:
    if (origin := headers.get("origin")) is not None:
        own = (headers.get("host", ""), urlsplit(config.public_url or "").netloc)
        return origin.partition("//")[2].lower() not in [each.lower() for each in own if each]
    # An image or a script is fetched with no origin. A link that is followed is harmless.
    foreign = headers.get("sec-fetch-site") in ("cross-site", "same-site")
    return foreign and headers.get("sec-fetch-dest") != "document"


def _host_name(url: str) -> str:
    try:
        return urlsplit(url).hostname or ""
    except ValueError:
        return ""


def _is_private(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return "." not in name or name.endswith(_PRIVATE_DOMAINS)
    return True
