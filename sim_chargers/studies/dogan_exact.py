"""The cheapest answer to one of Dogan's choices: a mixed-integer program, with cuts from the AC flow.

Voltage sag and the source's power are convex in the load, so no tangent cuts off a sound answer. The first
optimum that the AC flow accepts is therefore the true one.
"""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from sim_chargers.studies.dogan_system import MAX_KW
from solver.algorithms.published.dogan import DELAY_PER_KWH, DISCHARGE_PER_KWH, Choice
from solver.algorithms.published.probe import GridProbe
from solver.model.fleet import Fleet, Reals

_STEP_KW = 1.0
_KW_PER_PU = 1e4  # puts the voltage rows on the scale of the power row, for the solver's tolerances
_MAX_CUTS = 50


def cheapest(fleet: Fleet, probe: GridProbe, choice: Choice) -> Reals:
    """[demand]. Like cars at one bus are counted together: how many wait, and how many discharge."""
    traits = np.column_stack((fleet.bus, choice.hours, choice.charge_kw, choice.wait_kw, choice.least_kw))
    _, first, group, size = np.unique(
        traits, axis=0, return_index=True, return_inverse=True, return_counts=True
    )
    charge_kw, wait_kw, least_kw = choice.charge_kw[first], choice.wait_kw[first], choice.least_kw[first]
    relief_kw = np.concatenate((charge_kw - wait_kw, (charge_kw - least_kw) * (least_kw < 0)))
    per_h = np.concatenate(
        (DELAY_PER_KWH * (charge_kw - wait_kw), DISCHARGE_PER_KWH * np.maximum(-least_kw, 0))
    )
    place = np.array([np.count_nonzero(group[:car] == group[car]) for car in range(len(group))])
    constraints = [LinearConstraint(np.tile(np.eye(len(first)), 2), ub=size)]
    counts, p_kw = np.zeros(len(relief_kw)), choice.charge_kw
    for _ in range(_MAX_CUTS):
        steps_kw = _STEP_KW * np.eye(len(group))[first]
        flow = probe.flow(choice.slot, np.vstack((p_kw + steps_kw, p_kw - steps_kw, p_kw)))
        sag = _KW_PER_PU * (probe.grid.limits.v_min_pu - flow.v_pu[..., 0])
        over = np.column_stack((sag, flow.source_kw - MAX_KW))  # [case, limit]
        broken = over[-1] > 1e-5
        if not broken.any():
            return p_kw
        more, less = np.split(over[:-1, broken], 2)
        eased = np.tile((more - less).T / (2 * _STEP_KW), 2) * relief_kw
        constraints.append(LinearConstraint(eased, lb=over[-1, broken] + eased @ counts))
        solved = milp(
            per_h * np.tile(choice.hours[first], 2),
            integrality=np.ones(len(counts), dtype=np.int64),
            bounds=Bounds(0, np.tile(size, 2) * (relief_kw > 0)),
            constraints=constraints,
            options={"mip_rel_gap": 1e-6},
        )
        if solved.x is None:
            break
        counts = solved.x.round()
        waiting, giving = counts.reshape(2, -1)[:, group]
        p_kw = np.select(
            [place < giving, place < giving + waiting], [choice.least_kw, choice.wait_kw], choice.charge_kw
        )
    raise RuntimeError(f"no exact answer was found for slot {choice.slot}")
