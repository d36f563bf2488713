"""Where a broker is, and how to be let in."""

from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote, urlsplit

_DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883}


@dataclass(frozen=True, slots=True)
class Broker:
    host: str
    port: int = 1883
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: bool = False
    ca: Path | None = None  # None: the system's authorities
    cert: Path | None = None
    key: Path | None = None  # None: in the file of `cert`

    def __str__(self) -> str:
        """The URL without credentials, fit for a log."""
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"


def parse_broker(
    url: str,
    username: str | None = None,
    password: str | None = None,
    ca: str | Path | None = None,
    cert: str | Path | None = None,
    key: str | Path | None = None,
) -> Broker:
    """Credentials given apart take precedence over those in the URL.

    Raises ValueError, whose message never quotes the URL because that may hold a password.
    """
    try:
        parts = urlsplit(url.strip())
    except ValueError:
        raise ValueError("the broker's URL cannot be read; it looks like mqtt://127.0.0.1:1883") from None
    if parts.scheme not in _DEFAULT_PORTS:
        raise ValueError("the broker's URL must begin with mqtt:// or mqtts://, as in mqtt://127.0.0.1:1883")
    if parts.path.strip("/") or parts.query or parts.fragment:
        raise ValueError(
            "the broker's URL must end after the port; "
            "a password that holds /, ? or # goes in the key password, or is percent-encoded"
        )
    try:
        port = _DEFAULT_PORTS[parts.scheme] if parts.port is None else parts.port
    except ValueError:
        port = 0
    if port == 0:
        raise ValueError("the broker's port must be a number from 1 to 65535")
    if not parts.hostname or not _is_host(parts.hostname):
        raise ValueError("the broker's URL names no valid host; it looks like mqtt://127.0.0.1:1883")

    if username is None and parts.username:
        username = unquote(parts.username)
    if password is None and parts.password:
        password = unquote(parts.password)
    if password is not None and not username:
        raise ValueError("the broker has a password but no username")
    tls = parts.scheme == "mqtts"
    if not tls and (ca or cert or key):
        raise ValueError("ca, cert and key are for TLS, so the broker's URL must begin with mqtts://")
    if key and not cert:
        raise ValueError("the broker has a key but no cert")
    ca_path, cert_path, key_path = (Path(name) if name else None for name in (ca, cert, key))
    return Broker(parts.hostname, port, username, password, tls, ca_path, cert_path, key_path)


def _is_host(name: str) -> bool:
    try:
        name.encode("idna")
    except UnicodeError:
        return False
    return name.isprintable() and " " not in name
