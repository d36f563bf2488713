from feederwise.options import SiteFile
from feederwise.output import start_logging


def run(site_file: SiteFile) -> None:
    """Run the controller."""
    import asyncio

    from controller.service.live import serve
    from controller.site.loader import load_site

    start_logging()
    asyncio.run(serve(load_site(site_file)))
