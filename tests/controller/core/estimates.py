"""Estimates made by hand, for the stages that take one."""

import math

import numpy as np

from controller.core.estimate.values import Bias, ConnectorEstimate, Estimate, EvState, SessionDemand
from controller.core.leases import Setpoint
from controller.core.state.session import Need
from tests.end_to_end.sites import layout, site_of

SITE = site_of(layout(1))
NOW_S = 10_000.0


def car(limit_a=0.0, since_s=600.0, reactive_a=0.0, **changes):
    """A 32 A car that has followed this setpoint for so long."""
    return ConnectorEstimate(
        id=0,
        config=SITE.chargers[0],
        state=EvState.FOLLOWING if limit_a else EvState.STARTING,
        commandable=True,
        responsive=True,
        phases=3,
        sure_phases=3,
        phases_assumed=False,
        kw_per_a=0.69,
        least_a=6.0,
        rated_a=32.0,
        cap_a=math.inf,
        ev_max_a=math.inf,
        max_shown=True,
        reactive_max_a=abs(reactive_a),
        fallback_a=6.0,
        bias=Bias(6.0),
        stuck_a=0.0,
        running=limit_a != 0,
        switched_s=NOW_S - since_s,
        rests_until_s=-math.inf,
        offer_s=math.inf,
        reserved_range_a=(limit_a, limit_a),
        reactive_range_a=(reactive_a, reactive_a),
        drawn_a=limit_a,
        drawn_reactive_a=reactive_a,
        setpoint=Setpoint(limit_a, reactive_a, 3),
        harmless_a=max(limit_a, 0.0),
        moving=False,
        resumed=False,
        connected_s=0.0,
    )._replace(**changes)


def hungry(**changes):
    """It has stated nothing, and charges at once."""
    times = {"started_s": 0.0, "departure_s": NOW_S + 36_000, "charging_s": 3600.0, "taper_s": 0.0}
    battery = {"soc": None, "battery": None, "discharge_a": 0.0, "could_give_s": -math.inf}
    mode = {"mode": "online", "priority": 0, "at_once": True, "informed": False, "parked_until_s": -math.inf}
    amounts = {"remaining_kwh": 22.0, "max_a": 32.0, "rate_a": 32.0}
    return SessionDemand(id="session", need=Need(), **times | battery | mode | amounts | changes)


def estimate(cars, room, per_a=None, demands=None, margin=1.0, doubt=0.0):
    """With no `per_a` [variable, constraint], all share one fuse. With it, the constraints are voltages."""
    room = np.atleast_1d(np.array(room, dtype=float))
    slopes = np.ones((len(cars), 1)) if per_a is None else np.array(per_a, dtype=float)
    return Estimate(
        now_s=NOW_S,
        control=SITE.control,
        connectors=tuple(c._replace(id=i) for i, c in enumerate(cars)),
        demands=tuple(demands or [hungry()] * len(cars)),
        reactive=tuple(i for i, c in enumerate(cars) if c.reactive_max_a),
        constraints=np.arange(len(room)),
        per_a=slopes,
        harm=np.maximum(slopes, 0),
        room=room,
        unsure=0 * room,
        relief=0 * room,
        margin=0 * room + margin,
        on_voltage=np.full(len(room), per_a is not None),
        doubt=0 * room + doubt,
        surplus_kw=0.0,
        steady_surplus_kw=0.0,
        awaiting_meters=False,
        ceilings_a={},
    )
