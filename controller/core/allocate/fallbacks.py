"""The limits that connectors drop to without us: safe all together, with other load at its declared most."""

from collections.abc import Sequence

import numpy as np

from controller.core.estimate.values import Reals
from controller.core.grid.room import Room
from controller.core.grid.slopes import Slopes
from controller.site.chargers import ChargerConfig


def fallbacks_a(
    configs: Sequence[ChargerConfig],
    rated_a: Reals,
    defaults_a: Reals,
    slopes: Slopes,
    room: Reals,
    generous: bool,
) -> list[float]:
    """[connector]. Unless `generous`, none gets more than a car's minimum.

    `slopes` must be for unknown phases, since the next car may use others.
    """
    floor_a = np.minimum([config.in_steps(config.floor_a, up=True) for config in configs], rated_a)
    highest_a = np.maximum(np.maximum(rated_a, defaults_a), [config.fallback_a or 0.0 for config in configs])
    rows = np.flatnonzero(slopes.reach(highest_a) > room)
    harm = np.maximum(slopes.on(rows), 0)
    shared = Room(harm, room[rows] - defaults_a @ harm, defaults_a)
    on = np.zeros(len(configs), dtype=bool)
    for i, config in enumerate(configs):
        if config.fallback_a and len(who := shared.admit(np.array([i]), floor_a[[i]])):
            shared.share(who, np.array([config.fallback_a]), np.ones(1))
            on[i] = True
    free = sorted(
        (i for i, config in enumerate(configs) if config.fallback_a is None), key=lambda i: configs[i].pause
    )
    who = shared.admit(np.array(free, dtype=np.intp), floor_a[free])
    on[who] = True
    if generous:
        shared.share(who, rated_a[who], np.ones(len(who)))
    most_a = [
        min(a, c.fallback_a or (a if generous else c.floor_a))
        for a, c in zip(shared.given_a.tolist(), configs, strict=True)
    ]
    return [
        max(config.in_steps(a), least_a) * given
        for config, a, least_a, given in zip(configs, most_a, floor_a.tolist(), on.tolist(), strict=True)
    ]
