"""Round the relaxation step by step, letting it rearrange everything else after each step."""

import numpy as np

from solver.model.fleet import Indices, Reals
from solver.search.relaxation import OFF, Relaxation, Relaxed

# Below a half, because a remainder that is rounded down only turns up again in another slot.
_ROUND_UP_FROM = 0.35

# The part of the gap that one step may use up without a second try.
_STEP_SHARE = 0.03


def dive(
    relaxation: Relaxation, state: Indices, min_kw: Reals, solves: int, gap: float, rng: np.random.Generator
) -> Relaxed | None:
    """Decide, in `state` [demand, slot], the powers that lie between 0 and `min_kw` [demand].

    Several are rounded at once while that costs little next to `gap`, a share of the objective. One that
    costs more is tried both ways. If `solves` run out, some stay undecided, for repair to round.
    """
    relaxed, batch = relaxation.restricted(state), 4
    while relaxed is not None and solves > 0:
        size_kw = np.abs(relaxed.p_kw)
        demand, slot = np.nonzero((size_kw > 1e-6) & (size_kw < min_kw[:, None] - 1e-6))
        if not len(demand):
            break
        share = size_kw[demand, slot] / min_kw[demand] + rng.normal(0, 0.05, len(demand))
        clearest = np.argsort(-np.abs(share - _ROUND_UP_FROM))[:batch]
        cells = demand[clearest], slot[clearest]
        on = np.sign(relaxed.p_kw[cells]).astype(np.int64)
        up = share[clearest] > _ROUND_UP_FROM

        before = state[cells]
        state[cells] = np.where(up, on, OFF)
        trial = relaxation.restricted(state)
        solves -= 1
        if trial is not None and trial.value - relaxed.value <= _STEP_SHARE * gap * abs(relaxed.value):
            relaxed, batch = trial, 2 * len(clearest)
        elif len(clearest) > 1:
            state[cells], batch = before, len(clearest) // 2
        else:
            state[cells] = np.where(up, OFF, on)
            relaxed = relaxation.restricted(state)
            solves -= 1
            if trial is not None and (relaxed is None or trial.value < relaxed.value):
                state[cells], relaxed = np.where(up, on, OFF), trial
    return relaxed
