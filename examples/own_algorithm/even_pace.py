"""Each car charges at one steady rate over its whole stay.

pip install ./examples/own_algorithm
feederwise simulate SITE --sessions F --mode overnight --algorithm even-pace
"""

import numpy as np

from solver.problem import Problem


def schedule(problem: Problem) -> np.ndarray:
    """Kilowatts for each demand and slot. Feederwise cuts them to the limits, and fills what is missing."""
    p_kw = np.zeros((len(problem.demands), len(problem.edges_s) - 1))
    for row, car in zip(p_kw, problem.demands, strict=True):
        hours = np.diff(problem.edges_s.clip(car.arrival_s, car.departure_s)) / 3600
        if hours.any():
            row[hours > 0] = max(car.energy_kwh / hours.sum(), car.min_kw)
    return p_kw
