"""The site file, turned into what each part of the service is started with."""

import contextlib
import errno
import json
import os
import ssl
from collections.abc import Callable, Iterable, Iterator

from controller.errors import InputError
from controller.meters.reader import MeterReader
from controller.site.fields import Address
from controller.site.schema import Site
from ocpp_gateway.events import Dialect, Started
from ocpp_gateway.settings import Admission, Settings, Tls


def gateway_settings(
    site: Site, dialect: Callable[[str], Dialect], least_heartbeat_s: int, running: Iterable[Started] = ()
) -> Settings:
    admissions = tuple(
        Admission(
            id=charger.id,
            connectors=charger.connectors,
            password=None if charger.password is None else charger.password.get_secret_value(),
            dialect=charger.ocpp.to_dialect(),
            remembered=dialect(charger.id),
            dc=charger.dc,
            v2g=charger.v2g and charger.discharge_kw > 0,
            assume_version=charger.ocpp.assume_version,
            negative_limit=charger.ocpp.negative_limit,
            reactive_data_transfer=charger.ocpp.reactive_data_transfer,
        )
        for charger in site.chargers
    )
    ocpp, root = site.ocpp, json.dumps(site.network.buses[0].id, ensure_ascii=False)
    return Settings(
        host=ocpp.listen.host,
        port=ocpp.listen.port,
        chargers=admissions,
        id_tags=None if ocpp.id_tags is None else frozenset(ocpp.id_tags),
        reading_interval_s=site.control.reading_interval_s,
        heartbeat_s=max(least_heartbeat_s, round(site.control.usual_lease_s / 3)),
        tls=None if ocpp.tls is None else Tls(ocpp.tls.cert, ocpp.tls.key, ocpp.tls.client_ca),
        entry_keys=f"bus: {root}, phases: [L1, L2, L3], max_a: 16",
        backends={c.id: backend for c in site.chargers if (backend := site.backend_of(c))},
        running=tuple(running),
    )


def meter_readers(site: Site) -> list[MeterReader]:
    return [
        MeterReader(meter, site.nominal_v(meter.bus), site.meter_timeout_s(meter)) for meter in site.meters
    ]


def check_algorithm(name: str) -> None:
    if name != "ga":  # the default needs no check, which spares the controller the solver's imports
        from solver.algorithms import find

        try:
            find(name)
        except ValueError as error:
            raise InputError(str(error)) from None


@contextlib.contextmanager
def listening(section: str, address: Address) -> Iterator[None]:
    """Says in plain words why a listener could not start."""
    try:
        yield
    except (ssl.SSLError, FileNotFoundError, IsADirectoryError):
        raise InputError(f"{section}.tls: its files must exist, be unencrypted PEM, and match") from None
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else str(error)
        cause = "the port is already in use" if error.errno == errno.EADDRINUSE else cause
        raise InputError(f"{section}: cannot listen on {address}: {cause}") from None
