"""Users' own algorithms: functions from a `Problem` to wished powers, named by an entry point."""

from collections.abc import Callable
from importlib.metadata import EntryPoint, entry_points

import numpy as np

from solver.algorithms.draft import Draft, adopt
from solver.errors import PluginError
from solver.search.context import Search
from solver.search.population import Population

GROUP = "feederwise.algorithms"


def offered() -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group=GROUP)}


def load(entry: EntryPoint) -> Callable[[Search], Population]:
    """Raises PluginError, and so does the result if the function's answer is not a plan."""
    who = f"the algorithm {entry.name!r} ({entry.value})"
    try:
        function = entry.load()
    except Exception as error:
        raise PluginError(f"{who} cannot be loaded: {type(error).__name__}: {error}") from error
    if not callable(function):
        raise PluginError(f"{who} is not a function")

    def run(search: Search) -> Population:
        answer, shape = function(search.fleet.problem), search.fleet.present.shape
        try:
            kva = np.asarray(answer, dtype=np.complex128)
        except (TypeError, ValueError):
            kva = np.empty(0, dtype=np.complex128)
        if kva.shape != shape or not np.isfinite(kva).all():
            raise PluginError(f"{who} must return finite powers for {shape[0]} demands by {shape[1]} slots")
        return adopt(search, Draft(kva.real, kva.imag))

    return run
