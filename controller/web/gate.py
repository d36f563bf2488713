"""Who may use the HTTP side."""

import hmac
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from controller.site.fields import Address
from controller.site.schema import HttpConfig

MAX_BODY_BYTES = 65_536
_OPEN_PATHS = ("/healthz", "/readyz")


class Gate:
    def __init__(self, app: ASGIApp, config: HttpConfig) -> None:
        self._app, self._config = app, config

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = None if scope["path"] in _OPEN_PATHS else self._refusal(Headers(scope=scope))
        if refusal is None:
            await self._app(scope, receive, send)
        else:
            challenge = {"WWW-Authenticate": "Bearer"} if refusal[0] == 401 else None
            await JSONResponse({"detail": refusal[1]}, refusal[0], challenge)(scope, receive, send)

    def _refusal(self, headers: Headers) -> tuple[int, str] | None:
        config, host = self._config, headers.get("host", "")
        if config.token is not None:
            given = headers.get("authorization", "").encode("latin-1")
            if not hmac.compare_digest(given, f"Bearer {config.token.get_secret_value()}".encode()):
                return 401, "send the site's http.token as Authorization: Bearer <token>"
        elif not config.allow_anyone and not _names_loopback(host):
            # A web page could otherwise point a name of its own at this machine, and call the API by it.
            return 403, "without http.token, only localhost and loopback addresses are served"
        if headers.get("origin", f"//{host}").partition("//")[2] != host:
            return 403, "requests from other sites' pages are refused"
        if "transfer-encoding" in headers or int(headers.get("content-length", "0")) > MAX_BODY_BYTES:
            return 413, f"a request states its length, which is at most {MAX_BODY_BYTES} bytes"
        return None


def _names_loopback(host: str) -> bool:
    try:
        return Address(urlsplit(f"//{host}").hostname or "", 0).is_loopback
    except ValueError:
        return False
