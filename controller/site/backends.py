"""`ocpp.backend` and `chargers[].backend`: the billing back end that a charger is passed on to."""

from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, model_validator

from controller.site.fields import File, Name, Section
from ocpp_gateway.settings import BackendSettings, OfflineRule

_FOR_ANY_URL = {"offline", "wait_s", "journal_mb"}


def _websocket_url(secret: SecretStr) -> SecretStr:
    text = secret.get_secret_value().strip().rstrip("/")
    try:
        url = urlsplit(text)
        usable = url.scheme in ("ws", "wss") and bool(url.hostname) and url.port != 0 and not url.fragment
    except ValueError:
        usable = False
    if not usable or not text.isprintable() or " " in text:
        raise ValueError(
            "must be an address such as wss://billing.example.org/ocpp, without the charger's id"
        )
    if "@" in url.netloc:
        raise ValueError("must not hold a name or a password; those go in the keys id and password")
    return SecretStr(text)


Url = Annotated[SecretStr, AfterValidator(_websocket_url)]  # some providers put a token in it


class _BackendKeys(Section):
    former_url: Url | None = None
    password: Annotated[SecretStr, Field(min_length=1)] | None = None
    ca: File | None = None
    cert: File | None = None
    key: File | None = None
    offline: OfflineRule = "known"
    wait_s: Annotated[float, Field(ge=1, le=60)] = 8.0
    journal_mb: Annotated[float, Field(ge=0.01, le=100)] = 4.0

    @model_validator(mode="after")
    def _key_has_cert(self) -> Self:
        if self.key is not None and self.cert is None:
            raise ValueError("key needs the key cert")
        return self


class BackendConfig(_BackendKeys):
    url: Url


class ChargerBackend(_BackendKeys):
    url: Url | None = None
    id: Name | None = None

    def settings(self, charger: str, site: BackendConfig | None) -> BackendSettings | None:
        """Keys that it lacks are the site's. Credentials are meant for one address, and go to no other."""
        keys = self
        if site is not None:
            shared = site.model_fields_set if self.url in (None, site.url) else _FOR_ANY_URL
            shared = shared - self.model_fields_set - ({"key"} if self.cert else set())
            keys = self.model_copy(update={name: getattr(site, name) for name in shared})
        if keys.url is None:
            return None
        return BackendSettings(
            url=keys.url.get_secret_value(),
            id=self.id or charger,
            password=keys.password.get_secret_value() if keys.password else None,
            ca=keys.ca,
            cert=keys.cert,
            key=keys.key,
            offline=keys.offline,
            wait_s=keys.wait_s,
            journal_bytes=round(keys.journal_mb * 1e6),
            former_url=keys.former_url.get_secret_value() if keys.former_url else None,
        )


def _false_is_local(value: object) -> object:
    if isinstance(value, dict | ChargerBackend):
        return value
    if (said := str(value).lower()) not in ("true", "false", "yes", "no", "on", "off"):
        raise ValueError("must be false, or a set of keys such as {id: DE-0042}")
    return {"id": None} if said in ("true", "yes", "on") else None


ChargerBackendOrLocal = Annotated[ChargerBackend | None, BeforeValidator(_false_is_local)]
