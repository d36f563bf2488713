"""What a plan would have others do. Feederwise commands only chargers, and no limit may lean on this."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, slots=True)
class Advice:
    """Both by bus id, with one value for each of the plan's slots."""

    taps: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    generation_kw: dict[str, NDArray[np.float64]] = field(default_factory=dict)
