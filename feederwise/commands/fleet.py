from typing import Annotated

import typer

from controller.errors import InputError
from feederwise.options import SiteFile
from feederwise.output import start_logging


def fleet(
    site_file: SiteFile,
    ocpp: Annotated[
        str, typer.Option(metavar="URL", help="The central system; the charger's id is appended.")
    ],
    mqtt: Annotated[str | None, typer.Option(metavar="URL", help="In place of the site's broker.")] = None,
    delay_s: Annotated[float, typer.Option(help="How long a car takes to follow a limit.")] = 0.0,
) -> None:
    """Simulate the site's chargers and meters, with a hungry car at each connector."""
    import asyncio

    from controller.mqtt.address import parse_broker
    from controller.site.loader import load_site
    from sim_chargers.scenarios.hungry import run_hungry

    site = load_site(site_file)
    if not 0 <= delay_s <= 600:
        raise InputError("--delay-s: must be from 0 to 600")
    try:
        broker = site.mqtt.to_broker() if mqtt is None else parse_broker(mqtt)
    except ValueError as error:
        raise InputError(f"{f'{site_file}: mqtt' if mqtt is None else '--mqtt'}: {error}") from None
    start_logging()
    asyncio.run(run_hungry(site, ocpp, broker, delay_s))
