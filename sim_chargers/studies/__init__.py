"""The studies of five papers, rerun beside the default planner."""

from importlib import import_module
from typing import TYPE_CHECKING

from controller.errors import InputError

if TYPE_CHECKING:
    from sim_chargers.studies.study import Study

NAMES = ("hajforoosh", "dogan", "arias", "yang", "two-stage")


def find(name: str, full: bool) -> "Study":
    """`full` asks for the paper's size."""
    if name not in NAMES:
        raise InputError(f"unknown study {name!r}; choose from {', '.join(NAMES)}")
    study: Study = import_module(f"{__name__}.{name.replace('-', '_')}").study(full)
    return study
