"""A file from a web address, within a size and a time. No message shows more of the address than its host."""

import asyncio
import logging
import re
import ssl
from typing import TYPE_CHECKING
from urllib.parse import unquote, urlsplit

from controller.errors import InputError

if TYPE_CHECKING:
    import httpx

MAX_REDIRECTS = 5
_SHORTEST_SECRET = 8

# These log each request's whole address.
for _library in ("httpx", "httpcore"):
    logging.getLogger(_library).setLevel(logging.WARNING)


def source_name(url: str) -> str:
    return urlsplit(url).hostname or "the URL"


def redacted(text: str, url: str) -> str:
    """A server may echo a token, and a reader's message may then quote it."""
    parts = urlsplit(url)
    values = [pair.partition("=")[2] or pair for pair in parts.query.split("&")]
    for piece in (parts.username or "", parts.password or "", *parts.path.split("/"), *values):
        for spelling in (piece, unquote(piece)):
            if len(spelling) >= _SHORTEST_SECRET:
                # From its beginning on, because a quotation may be cut short.
                text = re.sub(re.escape(spelling[:_SHORTEST_SECRET]) + r"[^\s'\"]*", "***", text)
    return text


async def download(url: str, name: str, max_bytes: int, timeout_s: float) -> bytes:
    """Raises InputError, whose message begins with `name`."""
    # Loading the library and the certificates takes long enough to delay the guard.
    client = await asyncio.to_thread(_client, name)
    import httpx

    try:
        async with client, asyncio.timeout(timeout_s):
            return await _follow(client, url, name, max_bytes)
    except TimeoutError:
        cause = f"no whole answer within {timeout_s:g} s"
    except httpx.ConnectError as error:
        cause = "its certificate is not trusted" if _untrusted(error) else "it cannot be reached"
    except (httpx.HTTPError, httpx.InvalidURL, ValueError) as error:
        cause = f"the request failed ({type(error).__name__})"
    raise InputError(f"{name}: {cause}")


def _client(name: str) -> "httpx.AsyncClient":
    import httpx

    # Uncompressed, so that the limit on its size is one on memory too.
    headers = {"Accept-Encoding": "identity", "User-Agent": "feederwise"}
    try:
        return httpx.AsyncClient(headers=headers, timeout=None)
    except (OSError, ValueError, ImportError, httpx.InvalidURL):
        raise InputError(f"{name}: the environment's proxy or certificate settings cannot be used") from None


async def _follow(client: "httpx.AsyncClient", url: str, name: str, max_bytes: int) -> bytes:
    request = client.build_request("GET", url)
    # By hand, because the library would read the body of a redirect whatever its size.
    for _ in range(MAX_REDIRECTS + 1):
        response = await client.send(request, stream=True)
        try:
            if response.next_request is None:
                return await _body(response, name, max_bytes)
            request = response.next_request
        finally:
            await response.aclose()
    raise InputError(f"{name}: more than {MAX_REDIRECTS} redirects")


async def _body(response: "httpx.Response", name: str, max_bytes: int) -> bytes:
    if response.status_code != 200:
        raise InputError(f"{name}: the server answered with status {response.status_code}")
    body = bytearray()
    async for chunk in response.aiter_raw():
        body += chunk
        if len(body) > max_bytes:
            raise InputError(f"{name}: too large; the limit is {max_bytes:,} bytes")
    return bytes(body)


def _untrusted(error: BaseException | None) -> bool:
    while error is not None and not isinstance(error, ssl.SSLCertVerificationError):
        error = error.__cause__ or error.__context__
    return error is not None
