from pathlib import Path
from typing import Annotated

import typer

from feederwise.output import note


def import_(
    file: Annotated[Path, typer.Argument(help="An OpenDSS script, or pandapower's JSON.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="SITE", help="The site file to write.")],
) -> None:
    """Turn an OpenDSS or pandapower feeder into a site file."""
    from controller.feeders.importing import import_feeder

    for line in import_feeder(file, output):
        note(line)
