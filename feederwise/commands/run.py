from feederwise.options import SiteFile
from feederwise.output import start_logging


def run(site_file: SiteFile) -> None:
    """Run the controller. SIGHUP reloads the site file."""
    import asyncio

    from controller.live import serve

    start_logging()
    asyncio.run(serve(site_file))
