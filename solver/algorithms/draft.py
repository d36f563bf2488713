"""A plan as a method from outside wishes it, and the step that makes it one the site can follow."""

from dataclasses import dataclass, field

import numpy as np

from solver.advice import Advice
from solver.model.fleet import Reals
from solver.search.context import Search
from solver.search.population import Population


@dataclass(frozen=True, slots=True)
class Draft:
    p_kw: Reals  # [demand, slot]
    q_kvar: Reals | None = None
    advice: Advice = field(default_factory=Advice)
    # The best objective after each step of a search: by slot, or under 0 for a search of the whole horizon.
    progress: dict[int, list[float]] = field(default_factory=dict)


def adopt(search: Search, draft: Draft) -> Population:
    """Cut the draft to the limits, with taps and generators as the site declares them, and fill the cars."""
    genome = search.scorer.blank(search.scorer.by_laxity)
    genome.p_kw[0] = draft.p_kw
    if draft.q_kvar is not None:
        genome.q_kvar[0] = draft.q_kvar
    network = search.scorer.network
    # The rows are straight lines, and would cut a draft that holds the true limits with little to spare.
    excess = network.excess(genome.p_kw, genome.q_kvar)
    sound = (excess <= network.allowed).all(axis=2, keepdims=True)
    exact = network.calibrated(genome.room, genome.p_kw, genome.q_kvar, excess)
    genome.room[:] = np.where(sound, exact, genome.room)
    search.advice = draft.advice
    return search.scorer.settle(genome)
