"""Calls the API of the controller that runs a site."""

import json
import ssl
import time
import urllib.error
import urllib.request
from collections.abc import Callable
from typing import Any

from controller.errors import InputError
from controller.site.schema import Site

POLL_S = 1.0
TIMEOUT_S = 10.0


def call(site: Site, method: str, path: str) -> Any:
    http, context = site.http, None
    if http.tls is not None:
        # The site file names the very certificate that is served, so that one is trusted under any name.
        context = ssl.create_default_context(cafile=http.tls.cert)
        context.check_hostname = False
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    url = f"http{'s' if context else ''}://{http.listen.from_here()}"
    headers = {} if http.token is None else {"Authorization": f"Bearer {http.token.get_secret_value()}"}
    opener = urllib.request.build_opener(
        urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=context)
    )
    try:
        with opener.open(
            urllib.request.Request(url + path, None, headers, method=method), timeout=TIMEOUT_S
        ) as answer:
            return json.load(answer)
    except urllib.error.HTTPError as error:
        raise InputError(
            f"the controller at {url} refuses: {error.read(500).decode(errors='replace')}"
        ) from None
    except (OSError, ValueError) as error:
        raise InputError(f"no controller answers at {url} ({error}); start it with feederwise run") from None


def run_commissioning(site: Site, tell: Callable[[str], None]) -> list[dict[str, Any]]:
    path = "/api/commissioning"
    progress, told = call(site, "POST", path), None
    try:
        while progress["running"]:
            if progress["testing"] not in (told, None):
                tell(f"stepping {(told := progress['testing'])}")
            time.sleep(POLL_S)
            progress = call(site, "GET", path)
    except KeyboardInterrupt:
        call(site, "DELETE", path)
        raise
    return list(progress["findings"])
