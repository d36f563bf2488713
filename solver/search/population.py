"""Candidate plans, side by side."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from solver.model.fleet import Indices, Mask, Reals


@dataclass(frozen=True, slots=True)
class Genomes:
    p_kw: Reals  # [member, demand, slot]
    q_kvar: Reals  # [member, demand, slot]
    order: Indices  # [member, demand], who is served first when repair must choose
    room: Reals  # [member, slot, row], as the AC flow has corrected it for this member

    def __len__(self) -> int:
        return len(self.p_kw)

    def take(self, members: Indices | Mask | slice) -> Self:
        return type(self)(*(getattr(self, field.name)[members] for field in fields(self)))

    def join(self, *others: Self) -> Self:
        parts = (self, *others)
        return type(self)(
            *(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(self))
        )


@dataclass(frozen=True, slots=True)
class Population(Genomes):
    """Repaired genomes and their scores, each [member]."""

    broken_kwh: Reals  # beyond limits that would hold without the cars
    unmet: Reals  # weighted shortfall, and what is left of the excess that other load causes
    expense: Reals  # the other terms that the relaxation can see
    penalty: Reals  # the terms that the relaxation cannot see
    cap_kw: Reals

    @property
    def score(self) -> Reals:
        return self.unmet + self.expense + self.penalty

    def fittest(self, count: int) -> Self:
        """The best first, without twins, which would soon crowd out all others."""
        score = self.score
        ranked = np.lexsort((score, self.broken_kwh))
        distinct = np.abs(np.diff(score[ranked], prepend=np.inf)) > 1e-9
        return self.take(ranked[distinct][:count])
