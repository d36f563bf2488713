"""The prices that a site file names."""

from controller.files.prices import Prices, read_prices
from controller.site.schema import Site


def site_prices(site: Site) -> Prices:
    return Prices.flat(0.0) if site.prices is None else read_prices(site.prices.file, site.zone)
