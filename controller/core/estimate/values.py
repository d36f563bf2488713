"""What the estimate stage hands on. Currents are amperes on each phase, negative for discharge."""

import enum
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.core.leases import Lease, Setpoint
from controller.core.state.session import Need
from controller.site.chargers import ChargerConfig
from controller.site.schema import ControlConfig
from solver.problem import Battery, Mode

Reals = NDArray[np.float64]

IDLE_A = 1.0  # below this a car is not charging
TURN_S = 900.0  # of charging, where not all minimums fit
TOLERANCE = 0.25  # of a margin: limits that are off by less are left as they are
KEPT_FREE = 1 - TOLERANCE  # so only this much of it is sure to spare a fuse
UNTRIED_EXCESS_A = 0.5  # what a car may draw over its limit, until it has shown how it follows


def most_drawn_a(rated_a: float) -> float:
    """What a connector can show on one phase, with its car's excess and its meter's error."""
    return 1.1 * rated_a + IDLE_A


def first_after(times_s: Sequence[float], now_s: float) -> float:
    """Infinite if all are over."""
    return min([time_s for time_s in times_s if time_s > now_s], default=math.inf)


class EvState(enum.Enum):
    STARTING = "starting"  # it is taken to want current, and has none yet
    FOLLOWING = "following"
    SELF_LIMITED = "limited by itself"
    WAITING = "waiting"  # it takes nothing, and has hardly charged: a timer, or asleep
    FULL = "full"  # it has charged, and takes no more
    DISOBEDIENT = "disobedient"


IDLE_STATES = (EvState.WAITING, EvState.FULL)


class Bias(NamedTuple):
    """How a car's draw differs from its limit. Where that is in doubt, the draw is put on the high side.

    A car that draws 15 A of 16 A may be reading the pilot low, or be at its own maximum. So under a limit of
    10 A it is taken to draw 10 A, until it has been seen to stay under a second limit too; then 9.4 A.
    """

    least_a: float
    offset_a: float | None = 0.0  # its draw less its limit; None until it has been measured
    at_a: float = math.inf  # that limit
    sure_share: float = 0.0  # of a limit, that it has left unused at two different ones

    def draw_a(self, limit_a: float) -> float:
        offset_a = self.offset_a
        if offset_a == 0 or limit_a <= 0:
            return limit_a
        if offset_a is None:
            return limit_a + min(UNTRIED_EXCESS_A, max(limit_a - self.least_a, 0.0))
        if offset_a > 0:
            return limit_a + offset_a * max(limit_a / self.at_a, 1.0)
        if limit_a >= self.at_a:
            return limit_a + offset_a
        return min(self.at_a + offset_a, limit_a * (1 - self.sure_share))

    def limit_a(self, draw_a: float) -> float:
        """The inverse."""
        offset_a = self.offset_a
        if offset_a == 0 or draw_a <= 0:
            return draw_a
        if offset_a is None:
            return draw_a - min(UNTRIED_EXCESS_A, max(draw_a - self.least_a, 0.0) / 2)
        if offset_a > 0:
            return min(draw_a - offset_a, draw_a / (1 + offset_a / self.at_a))
        if draw_a >= self.at_a + offset_a - 1e-6:
            return draw_a - offset_a
        return draw_a / (1 - self.sure_share)


class ConnectorEstimate(NamedTuple):
    """One connector. The fields before `reserved_range_a` say what it should get, the rest how."""

    id: int
    config: ChargerConfig
    state: EvState
    commandable: bool  # it has a session, and its charger is connected
    responsive: bool  # and it takes its limits
    phases: int | None  # for its commands
    sure_phases: int | None  # for its effect on the grid; with None, each constraint takes the worst count
    phases_assumed: bool  # and a reading may yet show them
    kw_per_a: float
    least_a: float  # the smallest limit that is sure to charge
    rated_a: float
    cap_a: float  # the highest limit that its back end allows: 0, or at least `least_a`
    ev_max_a: float  # the highest limit that its car has a use for
    max_shown: bool  # it has been seen to take all that it can
    reactive_max_a: float
    fallback_a: float
    bias: Bias
    stuck_a: float  # what it goes on drawing, whatever its limit
    running: bool
    switched_s: float  # when it last began or ceased to run; minus infinity for a car that was never tried
    rests_until_s: float
    offer_s: float  # when a car that takes nothing is next offered current, ahead of others
    reserved_range_a: tuple[float, float]  # all that it may draw until limits given now run out
    reactive_range_a: tuple[float, float]
    drawn_a: float | None  # as last measured
    drawn_reactive_a: float
    setpoint: Setpoint  # as last commanded
    harmless_a: float  # the highest limit under which it draws no more than now
    moving: bool  # no reading has yet shown where its last change has ended up
    resumed: bool  # its lease is from before a restart
    connected_s: float

    @property
    def floor_draw_a(self) -> float:
        return self.bias.draw_a(self.least_a)

    @property
    def top_a(self) -> float:
        return min(self.rated_a, self.cap_a)

    @property
    def obeys(self) -> bool:
        return self.responsive and not self.stuck_a

    @property
    def idle(self) -> bool:
        return self.state in IDLE_STATES

    def limit_for(self, draw_a: float) -> float:
        """The limit, in steps, under which it draws no more than this; never between 0 and its least."""
        if draw_a <= 0:
            return draw_a and -max(
                self.config.in_steps(-draw_a), self.config.in_steps(self.config.floor_a, up=True)
            )
        return max(self.config.in_steps(min(self.bias.limit_a(draw_a), self.top_a)), self.least_a)


class LeaseState(NamedTuple):
    """What a connector has been sent, and how it has answered."""

    config: ChargerConfig
    number: int
    transaction_id: str
    started_s: float
    voltage_v: float
    in_watts: bool
    skew_s: float
    least_a: float
    latest: Lease
    setpoint: Setpoint  # what that comes to now
    untold: bool  # it is not known to have that lease
    awaiting: bool  # an answer
    refused_a: float | None
    retry_s: float
    changed_s: float
    recent_writes: float
    cut_waits: bool = False  # an unanswered cut was sent as one that can wait
    divides_watts: bool = False  # its charger does, among all of its phases


class SessionDemand(NamedTuple):
    """How much a session still needs, and how soon. Energy is on the grid side of the charger."""

    id: str
    need: Need  # as stated
    started_s: float
    mode: Mode
    priority: int
    at_once: bool  # its mode lets it wait for nothing but room
    informed: bool  # its need is stated, or in a mode that waits is estimated from past sessions
    remaining_kwh: float
    departure_s: float
    max_a: float  # the highest limit
    rate_a: float  # what it is counted on to draw under that
    charging_s: float  # to fill it at that rate
    taper_s: float  # the part of that time which its taper adds
    soc: float | None
    battery: Battery | None  # None without consent, the means or a known state of charge
    discharge_a: float  # the most that it may give right now
    could_give_s: float  # until when it was fit to discharge
    parked_until_s: float  # it has its energy, and wants nothing before then
    caps_a: tuple[tuple[float, float], ...] = ()  # its back end's until it leaves, each from its time on
    capped_s: float = 0.0  # the time at `rate_a` that those take from its stay

    @property
    def start_by_s(self) -> float:
        """The latest that it could begin, if the time that it is capped came first."""
        return self.departure_s - self.charging_s - self.capped_s


@dataclass(frozen=True, slots=True)
class Estimate:
    """The site at one moment. Only constraints that could bind are in it.

    The variables are each connector's active current, then the currents that those in `reactive` absorb, then
    those that they supply.
    """

    now_s: float
    control: ControlConfig
    connectors: tuple[ConnectorEstimate, ...]
    demands: tuple[SessionDemand | None, ...]  # [connector]
    reactive: tuple[int, ...]  # places in `connectors`
    constraints: NDArray[np.intp]  # [constraint]: its place among all of the site's
    per_a: Reals  # [variable, constraint]
    harm: Reals  # its positive part
    room: Reals  # [constraint]: the limit, less its margin and other load
    unsure: Reals  # what other load may be higher by: it allows no rise, and calls for no cut
    relief: Reals  # where other load alone breaks the limit, the negative room that it leaves now; else 0
    margin: Reals
    on_voltage: NDArray[np.bool_]
    doubt: Reals  # the share by which a move may do more than `per_a` says
    surplus_kw: float  # what the site would export with no charging
    steady_surplus_kw: float  # the same, with load that comes and goes taken to stay
    awaiting_meters: bool  # the controller has just started, and a meter has yet to speak
    ceilings_a: Mapping[int, float]  # by connector's id, while a meter is being probed

    @property
    def tolerance(self) -> Reals:
        return TOLERANCE * self.margin

    def spread(self, by_connector: list[bool]) -> NDArray[np.bool_]:
        """[variable]"""
        return np.array(by_connector + [by_connector[i] for i in self.reactive] * 2, dtype=bool)

    def reactive_by_place(self, currents_a: Reals) -> dict[int, float]:
        """Signed, from [variable]."""
        absorbed_a, supplied_a = currents_a[len(self.connectors) :].reshape(2, -1)
        return dict(zip(self.reactive, (absorbed_a - supplied_a).tolist(), strict=True))

    def by_variable(self, active_a: list[float], reactive_a: list[float]) -> Reals:
        """From signed currents by connector."""
        absorbed_a = [reactive_a[i] for i in self.reactive]
        return np.array([*active_a, *(max(a, 0.0) for a in absorbed_a), *(max(-a, 0.0) for a in absorbed_a)])

    def drawn_under(self, setpoints: Sequence[Setpoint]) -> Reals:
        """[variable], from one for each connector."""
        active_a = [c.bias.draw_a(each.current_a) for c, each in zip(self.connectors, setpoints, strict=True)]
        return self.by_variable(active_a, [each.reactive_a for each in setpoints])

    def flowing_a(self) -> Reals:
        """[variable], as last measured."""
        connectors = self.connectors
        return self.by_variable(
            [c.drawn_a or 0.0 for c in connectors], [c.drawn_reactive_a for c in connectors]
        )

    def reserved_a(self) -> tuple[Reals, Reals]:
        """[variable]: the least and the most that may flow."""
        low_a, high_a = (
            np.array([c.reserved_range_a[end] for c in self.connectors], dtype=np.float64) for end in (0, 1)
        )
        if not self.reactive:
            return low_a, high_a
        least_a, most_a = np.array([self.connectors[i].reactive_range_a for i in self.reactive]).T
        lows_a, highs_a = np.maximum([least_a, -most_a], 0), np.maximum([most_a, -least_a], 0)
        return np.append(low_a, lows_a), np.append(high_a, highs_a)

    def worst(self, low_a: Reals, high_a: Reals) -> Reals:
        """[constraint], with each variable wherever in its range hurts that one most."""
        count, widths_a = len(self.connectors), high_a - low_a
        open_ = slice(None if widths_a[count:].any() else count)
        return low_a @ self.per_a + widths_a[open_] @ self.harm[open_]
