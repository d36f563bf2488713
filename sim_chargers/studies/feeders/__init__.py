"""The public feeders that the studies use, as site files."""

from functools import cache
from importlib.resources import files

from controller.site.loader import parse_site
from solver.grid import Grid


@cache
def feeder(name: str) -> Grid:
    return parse_site(files(__package__).joinpath(f"{name}.yaml").read_text(), f"{name}.yaml").network
