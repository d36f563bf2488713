"""How the site's loads and generators vary in time."""

import math
import re
from collections.abc import Sequence
from datetime import datetime
from functools import lru_cache
from typing import Annotated, Self
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, model_validator

from controller.errors import InputError
from controller.files.profiles import DAY_S, Shape, read_shapes
from controller.site.fields import File, Name, NonNegative, Section
from solver.grid import Grid, Phasors

Reals = NDArray[np.float64]

# A time this close before a step counts as being in it, so that rounding cannot name the same change twice.
_EARLY_S = 1e-4


class ProfileConfig(Section):
    id: Name
    daily: Annotated[tuple[NonNegative, ...], Field(min_length=1, max_length=1440)] | None = None
    file: File | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.daily is None) == (self.file is None):
            raise ValueError("give either daily, a list of factors, or file")
        if self.file is not None and re.sub(r"[\W_]+", "", self.id.casefold()) in ("", "time"):
            raise ValueError(f"the id names the file's column of factors, so it cannot be {self.id!r}")
        return self


class ProfileError(InputError):
    def __init__(self, index: int, cause: str) -> None:
        super().__init__(cause)
        self.index = index  # in `grid.profiles`


class Profiles:
    def __init__(self, configs: Sequence[ProfileConfig], zone: ZoneInfo) -> None:
        self._zone = zone
        shapes: dict[str, Shape] = {}
        for i, config in enumerate(configs):
            if config.daily is not None:
                edges_s = np.linspace(0, DAY_S, len(config.daily) + 1)
                shapes[config.id] = Shape(edges_s, np.array(config.daily), daily=True)
            elif config.file is not None and config.id not in shapes:
                names = [other.id for other in configs if other.file == config.file]
                try:
                    shapes |= read_shapes(config.file, names, zone)
                except InputError as error:
                    raise ProfileError(i, str(error)) from None
        self._curves = {name: _Curve(shape) for name, shape in shapes.items()}
        self.factor_range = {
            name: (float(shape.factors.min()), float(shape.factors.max())) for name, shape in shapes.items()
        }

    def mean_factors(self, edges_s: ArrayLike) -> dict[str, Reals]:
        """[slot], for each profile. A slot of no length has the factor of that moment."""
        edges_s = np.asarray(edges_s, dtype=np.float64)
        # Between these cuts the local clock runs evenly.
        cuts_s = np.union1d(edges_s, self._clock_changes_s(edges_s[0], edges_s[-1]))
        offsets_s = np.array([self._offset_s(cut_s) for cut_s in cuts_s])
        at = np.searchsorted(cuts_s, edges_s)
        lengths_s = np.diff(edges_s)
        means = {}
        for name, curve in self._curves.items():
            shifts_s = offsets_s * curve.daily
            areas_s = curve.area_s(cuts_s[:-1] + shifts_s[:-1], cuts_s[1:] + shifts_s[:-1])
            slot_areas_s = np.diff(np.concatenate([[0], np.cumsum(areas_s)])[at])
            at_starts = curve.factor((cuts_s + shifts_s)[at[:-1]])
            means[name] = np.divide(slot_areas_s, lengths_s, out=at_starts, where=lengths_s > _EARLY_S)
        return means

    def departure_kva(self, grid: Grid, edges_s: ArrayLike) -> Phasors | None:
        """[slot, bus, phase], the mean departure from `grid.nominal_kva`; None if no load has a profile."""
        names, nodes, following_kva = _following(grid)
        if not names:
            return None
        means = self.mean_factors(edges_s)
        departures = np.array([means[name] for name in names]).T - 1
        kva = np.zeros((len(departures), grid.present.size), dtype=np.complex128)
        kva[:, nodes] = departures @ following_kva
        return kva.reshape(len(kva), *grid.present.shape)

    def next_change_s(self, grid: Grid, now_s: float) -> float:
        """Later than now, and no later than the next change of any load. Infinite if none ever changes."""
        curves = [curve for name in _following(grid)[0] if (curve := self._curves[name]).varies]
        if not curves:
            return math.inf
        offset_s = self._offset_s(now_s)
        change_s = min(
            curve.next_edge_s(now_s + offset_s * curve.daily) - offset_s * curve.daily for curve in curves
        )
        return min([change_s, *self._clock_changes_s(now_s, change_s)])

    def _offset_s(self, at_s: float) -> float:
        offset = datetime.fromtimestamp(math.floor(at_s), self._zone).utcoffset()
        return offset.total_seconds() if offset else 0.0

    def _clock_changes_s(self, from_s: float, to_s: float) -> list[float]:
        changes_s = []
        for before_s in range(math.floor(from_s), math.floor(to_s), int(DAY_S)):
            after_s, offset_s = min(before_s + int(DAY_S), math.floor(to_s)), self._offset_s(before_s)
            if self._offset_s(after_s) != offset_s:
                while after_s - before_s > 1:
                    middle_s = (before_s + after_s) // 2
                    unchanged = self._offset_s(middle_s) == offset_s
                    before_s, after_s = (middle_s, after_s) if unchanged else (before_s, middle_s)
                changes_s.append(float(after_s))
        return changes_s


class _Curve:
    """A shape repeated without end, on the shape's own clock."""

    def __init__(self, shape: Shape) -> None:
        self.daily = shape.daily
        self.varies = bool(np.ptp(shape.factors))
        starts_step = np.concatenate([[True], np.diff(shape.factors) != 0])
        self._first_s = float(shape.edges_s[0])
        self._edges_s = shape.edges_s[np.append(starts_step, True)] - self._first_s
        self._factors = shape.factors[starts_step]
        self._period_s = float(self._edges_s[-1])
        self._areas_s = np.concatenate([[0], np.cumsum(self._factors * np.diff(self._edges_s))])

    def factor(self, at_s: Reals) -> Reals:
        within_s = (at_s + _EARLY_S - self._first_s) % self._period_s
        steps = np.searchsorted(self._edges_s[:-1], within_s, side="right") - 1
        return np.asarray(self._factors[steps])

    def area_s(self, from_s: Reals, to_s: Reals) -> Reals:
        periods, within_s = np.divmod(np.array([from_s, to_s]) - self._first_s, self._period_s)
        areas_s = np.interp(within_s, self._edges_s, self._areas_s)
        return np.asarray((periods[1] - periods[0]) * self._areas_s[-1] + areas_s[1] - areas_s[0])

    def next_edge_s(self, at_s: float) -> float:
        periods, within_s = divmod(at_s + _EARLY_S - self._first_s, self._period_s)
        edge_s = float(self._edges_s[np.searchsorted(self._edges_s[:-1], within_s, side="right")])
        return self._first_s + periods * self._period_s + edge_s


@lru_cache(maxsize=8)
def _following(grid: Grid) -> tuple[list[str], NDArray[np.intp], Phasors]:
    """The profiles in use, the nodes (3 * bus + phase) that they move, and their power [profile, node]."""
    by_profile = grid.kva_by_profile()
    kva = np.array(list(by_profile.values()), dtype=np.complex128).reshape(len(by_profile), grid.present.size)
    nodes = np.flatnonzero(kva.any(axis=0))
    return list(by_profile), nodes, kva[:, nodes]
