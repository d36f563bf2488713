"""Where each lever should end up, and how far it may move now."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controller.core.guard.headroom import EPSILON, Claim, Effects, Headroom, round_down

ROUNDS = 4


@dataclass(slots=True)
class Position:
    """One lever as the guard finds it. Currents are signed amperes."""

    step_a: float
    floor_a: float
    limit_a: float  # as last commanded
    low_a: float  # the budget: everything that it may draw before new limits run out
    high_a: float
    responsive: bool
    stuck_a: float = 0.0
    excess_a: float = 0.0
    can_draw_a: float = 0.0  # what it could be asked for, to relieve a limit
    can_give_a: float = 0.0
    may_linger: bool = False  # it can give no more, but need not stop before those who lean on it have
    shares_with: int | None = None  # for a reactive lever, the active one on the same inverter
    rated_a: float = math.inf
    shown_a: float = 0.0  # as last measured
    harmless_a: float = math.inf  # a limit above this is a rise, even within the budget

    @property
    def sure_a(self) -> float:
        """What it is seen and bound to draw: all that others may lean on."""
        return min(max(0.0, self.low_a), self.high_a)


def share(
    positions: Sequence[Position], claims: Sequence[Claim], effects: Effects, room: NDArray[np.float64]
) -> Headroom:
    """Serve the claims as if every responsive lever will obey, and the rest will do their worst."""
    reserved_a = [max(p.stuck_a if p.responsive else p.high_a, 0.0) for p in positions]
    beyond_a = np.array([p.excess_a if p.responsive else 0.0 for p in positions])
    giving_a = np.array([0.0 if p.responsive else p.low_a for p in positions])
    room = room - effects.harm(giving_a, beyond_a + reserved_a)

    # One lever's help counts only as far as it is measured and will go on, which depends on the outcome.
    leaned_a = [p.sure_a for p in positions]
    for rounds_left in reversed(range(ROUNDS)):
        made = effects.help(np.array(leaned_a))
        headroom = Headroom(effects, room + made, reserved_a)
        for claim in claims:
            if claim.leans:
                headroom.serve(claim)
        # Nobody's battery is drained for a wish that the plan has not weighed.
        lent_a = [
            a if a < 0 and p.shares_with is None else 0.0 for p, a in zip(positions, leaned_a, strict=True)
        ]
        lent = effects.help(np.array(lent_a))
        headroom.room -= lent
        for claim in claims:
            if not claim.leans:
                headroom.serve(claim)
        headroom.room += lent
        _fit_inverters(positions, headroom.granted_a)
        if not made.any():
            break
        leaned_a = [
            min(max(granted_a, min(lean_a, 0.0)), max(lean_a, 0.0)) if p.responsive else lean_a
            for p, lean_a, granted_a in zip(positions, leaned_a, headroom.granted_a, strict=True)
        ]
        lost = made - effects.help(np.array(leaned_a))
        left = headroom.room
        if not ((left - lost < -EPSILON) & (lost > EPSILON) & (left < room + made)).any():
            headroom.room -= lost
            break
        if rounds_left == 1:
            leaned_a = [0.0 if p.responsive else p.sure_a for p in positions]
    return headroom


def support(
    positions: Sequence[Position], claims: Sequence[Claim], effects: Effects, room: NDArray[np.float64]
) -> list[Claim]:
    """Claims for the reactive power that would let the others be served whole on the rows of `effects`.

    They follow from the wishes and not from who is being cut, so they last for as long as they are leaned on.
    """
    wanted_a = np.array([0.0 if p.responsive else p.high_a for p in positions])
    for claim in claims:
        if positions[claim.lever].responsive and abs(claim.current_a) > abs(wanted_a[claim.lever]):
            wanted_a[claim.lever] = claim.current_a
    short = effects.of(wanted_a) - room
    free = {i for i, p in enumerate(positions) if p.shares_with is not None and p.responsive and p.can_give_a}
    found = []
    while free and short.max(initial=0.0) > EPSILON:
        row = int(short.argmax())
        # Those that already help go first, so that the work does not keep changing hands.
        ways = [
            (sign, i, per_a[i, row])
            for i in free
            for sign, per_a in ((1, effects.drawing), (-1, effects.giving))
        ]
        ways = [way for way in ways if way[2] < 0 and way[0] * wanted_a[way[1]] >= 0]
        if not ways:
            short[row] = 0.0
            continue
        sign, i, effect = min(
            ways, key=lambda way: way[2] * (2 if way[0] * positions[way[1]].limit_a > 0 else 1)
        )
        p, had_a = positions[i], abs(wanted_a[i])
        current_a = min(had_a + short[row] / -effect + p.step_a, p.can_give_a)
        short += (effects.drawing if sign > 0 else effects.giving)[i] * (current_a - had_a)
        found.append(Claim(i, sign * current_a, 0.0, p.step_a))
        free.remove(i)
    return found


def relieve(
    positions: Sequence[Position],
    headroom: Headroom,
    effects: Effects,
    to_limit: NDArray[np.float64],
    margin: NDArray[np.float64],
) -> None:
    """Where other load alone breaks a limit, push against it: reactive power first, then the batteries.

    `to_limit` is the room on each row before any charger. Those that already give go first, then the last.
    """
    granted_a = headroom.granted_a
    order = sorted(
        range(len(positions)),
        key=lambda i: (positions[i].shares_with is None, min(positions[i].limit_a, 0), -i),
    )
    able = [i for i in order if positions[i].responsive and positions[i].can_draw_a + positions[i].can_give_a]

    def excess(row: int) -> float:
        currents_a = [a if p.responsive else p.sure_a for p, a in zip(positions, granted_a, strict=True)]
        return float(effects.of(np.array(currents_a))[row] + margin[row] - to_limit[row])

    for row in np.flatnonzero(to_limit < 0)[np.argsort(to_limit[to_limit < 0])].tolist():
        over = excess(row)
        for i in able:
            if over <= EPSILON:
                break
            p = positions[i]
            ways = ((1, effects.drawing[i, row], p.can_draw_a), (-1, effects.giving[i, row], p.can_give_a))
            for sign, effect, most_a in ways:
                if effect < 0 and most_a:
                    wanted_a = max(abs(granted_a[i]) + over / -effect + p.step_a, p.floor_a)
                    headroom.serve(Claim(i, sign * min(wanted_a, most_a), p.floor_a, p.step_a))
                    _fit_inverters(positions, granted_a)
                    over = excess(row)


def _fit_inverters(positions: Sequence[Position], granted_a: list[float]) -> None:
    for i, p in enumerate(positions):
        if p.shares_with is not None and granted_a[i]:
            left_a = math.sqrt(max(p.rated_a**2 - granted_a[p.shares_with] ** 2, 0.0))
            granted_a[i] = math.copysign(min(abs(granted_a[i]), round_down(left_a, p.step_a)), granted_a[i])


class Transition:
    """Down before up: a lever leaves its budget only into room that no other lever can still be using."""

    def __init__(
        self,
        positions: Sequence[Position],
        effects: Effects,
        room: NDArray[np.float64],
        doubt: NDArray[np.float64],
        margin: NDArray[np.float64],
    ) -> None:
        """On each row, moves not yet measured may do more than `effects` says, by the share `doubt`.

        That much more may use the row's `margin`.
        """
        low_a, high_a, shown_a = np.array([(p.low_a, p.high_a, p.shown_a) for p in positions]).T
        worst = effects.worst(low_a, high_a)
        left = room - worst
        if doubt.any():
            unmeasured = np.maximum(worst - effects.of(shown_a), 0)
            left = np.minimum(left, (left + margin - doubt * unmeasured) / (1 + doubt))
        self._positions, self._effects, self._headroom = positions, effects, Headroom(effects, left, [])

    def allow_no_rise(self) -> None:
        np.minimum(self._headroom.room, 0.0, out=self._headroom.room)

    @property
    def left(self) -> NDArray[np.float64]:
        return self._headroom.room

    def stays(self, i: int) -> bool:
        """Whether keeping its limit needs no room."""
        p = self._positions[i]
        return p.limit_a <= p.high_a - p.excess_a + EPSILON

    def may_be_leaned_on(self, i: int) -> bool:
        return self._positions[i].low_a < 0 and not self._headroom.fits(-self._effects.giving[i], 0.0)

    def move(self, i: int, target_a: float) -> float:
        p, effects = self._positions[i], self._effects
        if max(p.limit_a, p.shown_a) < min(target_a, 0.0):
            # To give less is to draw more: it waits for whoever leaned on it.
            eased_a = max(min(target_a, 0.0) - p.high_a, 0.0)
            if (p.can_give_a or p.may_linger) and not self._headroom.fits(-effects.giving[i], eased_a):
                return p.limit_a if p.may_linger else max(p.limit_a, -round_down(p.can_give_a, p.step_a))
            self._headroom.pay(-effects.giving[i], eased_a)
        sign = math.copysign(1.0, target_a)
        budgeted_a = max(p.high_a - p.excess_a if sign > 0 else -p.low_a, 0.0)
        if target_a > p.harmless_a and not self._headroom.fits(effects.drawing[i], 0.0):
            harmless_a = round_down(p.harmless_a, p.step_a)
            target_a = harmless_a if harmless_a >= p.floor_a else 0.0
        if abs(target_a) <= budgeted_a + EPSILON:
            return target_a
        per_a = (effects.drawing if sign > 0 else effects.giving)[i]
        reached_a = round_down(
            budgeted_a + self._headroom.stretch(per_a, abs(target_a) - budgeted_a), p.step_a
        )
        if reached_a < p.floor_a - EPSILON:
            return max(sign * p.limit_a, 0.0) * sign
        self._headroom.pay(per_a, max(reached_a - budgeted_a, 0.0))
        return sign * reached_a
