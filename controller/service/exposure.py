"""Nothing listens beyond loopback without credentials, unless the site file says so."""

from controller.site.schema import Site

_SHOWN = 5


def unprotected(site: Site) -> list[str]:
    """Each listener that anyone on the network could use, and the way to close it."""
    faults = []
    ocpp, http = site.ocpp, site.http
    bare = [c.id for c in site.chargers if c.password is None or not c.password.get_secret_value()]
    certified = ocpp.tls is not None and ocpp.tls.client_ca is not None
    if bare and not (ocpp.listen.is_loopback or certified or ocpp.allow_anyone):
        names = ", ".join(bare[:_SHOWN]) + (f" and {len(bare) - _SHOWN} more" if len(bare) > _SHOWN else "")
        remedy = "give each a password, set ocpp.tls.client_ca, or write ocpp.allow_anyone: true"
        faults.append(f"ocpp.listen is {ocpp.listen}, where anyone could connect as {names}; {remedy}")
    if http.token is None and not (http.listen.is_loopback or http.allow_anyone):
        remedy = "set http.token, or write http.allow_anyone: true"
        faults.append(f"http.listen is {http.listen}, where anyone could control charging; {remedy}")
    return faults + open_broker(site)


def open_broker(site: Site) -> list[str]:
    mqtt = site.mqtt
    if mqtt.embedded is None or mqtt.password or mqtt.embedded.is_loopback or mqtt.allow_anyone:
        return []
    remedy = "set mqtt.username and mqtt.password, or write mqtt.allow_anyone: true"
    return [f"mqtt.embedded is {mqtt.embedded}, where anyone could pose as a meter; {remedy}"]
