"""A site's chargers on the wall clock, each connector with a car that takes all it is given."""

import math
from urllib.parse import urlsplit

from controller.errors import InputError
from controller.mqtt.address import Broker
from controller.service.jobs import until_signalled
from controller.service.service import background
from controller.site.schema import Site
from ocpp_gateway.clock import Clock, WallClock
from ocpp_gateway.passwords import is_hashed
from sim_chargers.devices.car import CarSpec
from sim_chargers.replay.fleet import NetworkedSite
from sim_chargers.world.world import Scenario, Stay, World

METER_PERIOD_S = 1.0
FIRST_ARRIVAL_S = 2.0  # time for the central system to set its default profile
BATTERY = (100.0, 0.5)  # capacity in kWh and state of charge, for cars that can discharge


def hungry_fleet(
    site: Site, clock: Clock, ocpp_url: str, broker: Broker | None, delay_s: float
) -> NetworkedSite:
    now_s = clock.now()
    stays: list[Stay] = []
    for config in site.chargers:
        for connector in range(1, config.connectors + 1):
            capacity_kwh, soc = BATTERY if config.discharge_kw else (None, None)
            rated_a = config.rated_a(site.nominal_v(config.bus))
            name = (
                f"car-{len(stays) + 1}" if site.ocpp.id_tags is None else next(iter(site.ocpp.id_tags), "car")
            )
            car = CarSpec(
                name, math.inf, None, capacity_kwh, soc, max_a=rated_a, delay_s=delay_s, tells_needs=bool(soc)
            )
            stays.append(Stay(config.id, connector, now_s + FIRST_ARRIVAL_S, math.inf, car))
    passwords = {c.id: c.password.get_secret_value() for c in site.chargers if c.password is not None}
    for name, password in passwords.items():
        if is_hashed(password):
            raise InputError(f"charger {name}: a simulated charger needs the password itself, not its hash")
    world = World(Scenario(site, now_s, stays, meter_period_s=METER_PERIOD_S))
    return NetworkedSite(world, clock, _base_url(ocpp_url), broker, passwords, validate=True)


async def run_hungry(site: Site, ocpp_url: str, broker: Broker | None, delay_s: float) -> None:
    fleet = hungry_fleet(site, WallClock(), ocpp_url, broker, delay_s)
    async with fleet.connected(), background(fleet.follow_clock()):
        await until_signalled()


def _base_url(url: str) -> str:
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("ws", "wss") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable:
        raise InputError("--ocpp: must look like ws://127.0.0.1:9000/ocpp; each charger's id is appended")
    return url.rstrip("/")
