"""Tabu search, GRASP and their hybrid, from Bañol Arias, Franco, Lavorato and Romero (2017)."""

import numpy as np

from solver.algorithms.draft import Draft
from solver.algorithms.published.arias_cost import OperatingCost
from solver.algorithms.published.arias_schedule import Schedule, SlotShift
from solver.algorithms.published.budget import iterations
from solver.model.fleet import Fleet, Mask, Reals
from solver.search.context import Search

ALPHA = 0.5
# The paper stops on time alone, and gives none of these three.
MOVES = 1000
_TENURE = (5, 15)  # moves for which a switch may not be undone
_PATIENCE = 30  # moves without a gain that end one tabu search

_GAIN = 1e-7


def tabu(search: Search, moves: int = MOVES) -> Draft:
    run = _Run(search, moves)
    schedule = run.begin(uncoordinated(search.fleet))
    while not run.over and run.tabu_search(schedule):
        pass
    return run.draft()


def grasp(search: Search, moves: int = MOVES) -> Draft:
    return _restarts(search, moves, with_tabu=False)


def hybrid(search: Search, moves: int = MOVES) -> Draft:
    return _restarts(search, moves, with_tabu=True)


def uncoordinated(fleet: Fleet) -> Mask:
    """[demand, slot]. Priority cars take their first slots, and the others their cheapest (section 3.1.2)."""
    key = np.where((fleet.at_once | fleet.priority)[:, None], fleet.edges_h[:-1], fleet.problem.price)
    order = np.argsort(key, axis=1, kind="stable")
    kwh = np.take_along_axis(fleet.cars.hours, order, axis=1) * fleet.cars.max_kw[:, None]
    on = np.zeros_like(fleet.present)
    np.put_along_axis(on, order, kwh.cumsum(axis=1) - kwh < fleet.cars.need_kwh[:, None] - 1e-9, axis=1)
    return on & fleet.present


def _restarts(search: Search, moves: int, *, with_tabu: bool) -> Draft:
    run = _Run(search, moves)
    index = _Sensitivity(run.cost)
    while True:
        schedule = run.begin(index.construct(search, run.rng))
        moved = run.tabu_search(schedule) if with_tabu else run.descend(schedule)
        if run.over or not moved:
            return run.draft()


class _Run:
    """The budget, and the best schedule that it has bought."""

    def __init__(self, search: Search, moves: int) -> None:
        self.cost, self.rng = OperatingCost(search.fleet), np.random.default_rng(search.seed)
        self._stop, self._moves = search.stop, iterations(search, moves)
        self._best_kw, self._progress = np.zeros(search.fleet.present.shape), list[float]()

    @property
    def over(self) -> bool:
        return len(self._progress) > self._moves or self._stop()

    def begin(self, on: Mask) -> Schedule:
        schedule = Schedule(self.cost, on)
        self._note(schedule)
        return schedule

    def descend(self, schedule: Schedule) -> bool:
        """Steepest descent. Says whether the schedule had any neighbour."""
        while not self.over and (move := schedule.best_move()) and move.gain > _GAIN:
            schedule.make(move)
            self._note(schedule)
        return self._close(schedule)

    def tabu_search(self, schedule: Schedule) -> bool:
        """Like `descend`, but it also climbs, and may undo a switch early only for a new best."""
        free_from = np.zeros(schedule.on.shape, dtype=np.int64)
        step, best_step, best = 0, 0, schedule.value
        while not self.over and step - best_step < _PATIENCE:
            move: SlotShift | None = schedule.best_move()
            if move and schedule.value - move.gain > best - _GAIN:
                move = schedule.best_move(free_from > step)
            if move is None:
                break
            schedule.make(move)
            self._note(schedule)
            step += 1
            free_from[move.car, [move.source, move.target]] = step + self.rng.integers(*_TENURE)
            if schedule.value < best - _GAIN:
                best_step, best = step, schedule.value
        return self._close(schedule)

    def draft(self) -> Draft:
        self.cost.dispatch(self._best_kw)
        return Draft(self._best_kw, advice=self.cost.advice(), progress={0: self._progress})

    def _close(self, schedule: Schedule) -> bool:
        schedule.redispatch()
        self._note(schedule)
        return schedule.best_move() is not None

    def _note(self, schedule: Schedule) -> None:
        best = self._progress[-1] if self._progress else np.inf
        if schedule.value < best:
            best, self._best_kw = schedule.value, schedule.p_kw
        self._progress.append(best)


class _Sensitivity:
    """The index of eq. 15: what one more charging slot costs in energy and losses, less its reward."""

    def __init__(self, cost: OperatingCost) -> None:
        self._fleet = fleet = cost.fleet
        probe, alone_kw = cost.probe, np.diag(fleet.cars.max_kw)
        drawn_kw = np.empty(fleet.present.shape)
        for slot in probe.slots:
            flow = probe.flow(slot, alone_kw)
            drawn_kw[:, slot] = flow.source_kw - probe.idle.source_kw[slot]
        # [demand, demand]. Resistance that two cars share shows in the sag that one causes at the other,
        # and adds twice that to the losses when both charge. So construction needs no power flow.
        sag_pu = (probe.idle.v_pu[-1] - flow.v_pu)[:, fleet.bus]
        self._shared_kw: Reals = 2 * np.vecdot(sag_pu, fleet.shares.real) * fleet.cars.max_kw
        self._per_kw = fleet.problem.price * fleet.cars.hours
        self._kwh = fleet.cars.max_kw[:, None] * fleet.cars.hours
        self._index = self._per_kw * drawn_kw - cost.reward_per_kwh * self._kwh

    def construct(self, search: Search, rng: np.random.Generator) -> Mask:
        """Draw from the restricted candidate list (eqs. 16 to 18) until every car has its slots."""
        fleet, index = self._fleet, self._index.copy()
        on, missing_kwh = np.zeros_like(fleet.present), fleet.cars.need_kwh.copy()
        allowed = (self._kwh > 0) & (missing_kwh > 1e-9)[:, None]
        weight = np.cumsum(1 / np.arange(1, index.size + 1))
        while len(cells := np.flatnonzero(allowed)):
            if search.stop():
                return uncoordinated(fleet)
            # By the hour, or on a rolling horizon the shortest slots would always look the cheapest.
            values = index.ravel()[cells] / fleet.cars.hours.ravel()[cells]
            listed = np.count_nonzero(values <= values.min() + ALPHA * np.ptp(values))
            rank = int(np.searchsorted(weight, rng.random() * weight[listed - 1]))
            car, slot = divmod(int(cells[np.argpartition(values, rank)[rank]]), index.shape[1])
            on[car, slot], allowed[car, slot] = True, False
            index[:, slot] += self._per_kw[:, slot] * self._shared_kw[car]
            missing_kwh[car] -= self._kwh[car, slot]
            if missing_kwh[car] <= 1e-9:
                allowed[car] = False
        return on
