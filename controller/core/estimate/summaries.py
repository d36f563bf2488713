"""A connector as the later stages see it: frozen values, as of one moment."""

import math

from controller.core.estimate.car import UNUSED_A
from controller.core.estimate.connector import Connector
from controller.core.estimate.values import IDLE_A, ConnectorEstimate, LeaseState


def estimate_of(c: Connector, now_s: float) -> ConnectorEstimate:
    car, active, responsive = c.car, c.active, c.responsive(now_s)
    low_a, high_a = active.reserved_a(car.bias.draw_a)
    reactive_a = c.reactive.range_a if c.config.reactive_kvar else (0.0, 0.0)
    if not responsive:
        span = c.book.span(now_s, c.horizon_s(now_s), c.charger.skew_s)
        low_a, high_a = min(low_a, span[0]), max(high_a, car.bias.draw_a(span[1]))
        reactive_a = (min(reactive_a[0], span[2]), max(reactive_a[1], span[3]))
    if c.session is None and c.status == "charging" and now_s >= c.status_s + c.control.response_s:
        high_a = c.charger.rated_a  # a transaction that we have not heard of
    elif not c.commandable:
        high_a = max(high_a, c.charger.idle_limit_a)  # another car may plug in unseen
    blind = active.measured_a is None and c.running and now_s >= c.switched_s + c.reading_life_s
    # No rest is owed for a stop that the car has been seen not to make.
    drawing = abs(active.measured_a or 0.0) >= IDLE_A and active.measured_s > c.switched_s
    rests = c.has_drawn and not (c.running or drawing or car.idle)
    settled_s = max(active.settled_s, c.reactive.settled_s)
    cap_a = 0.0 if c.session is not None and c.session.refused else c.cap_a
    return ConnectorEstimate(
        c.id,
        c.config,
        car.state,
        c.commandable,
        responsive,
        car.phases,
        car.sure_phases,
        c.phases_in_doubt and not blind,
        c.kw_per_a,
        c.floor_a,
        c.charger.rated_a,
        cap_a,
        max(car.ev_max_a, c.floor_a),
        car.own_max_a < math.inf or car.peak_a > c.charger.rated_a - UNUSED_A,
        _reactive_max_a(c, now_s) if c.config.reactive_kvar else 0.0,
        min(c.fallback_a, cap_a),
        car.bias,
        car.stuck_a,
        c.running,
        c.switched_s,
        c.switched_s + c.control.min_off_s if rests else -math.inf,
        _offer_s(c) if car.idle else math.inf,
        (low_a, max(high_a, car.stuck_a) if car.stuck_a else high_a),
        reactive_a,
        active.measured_a,
        c.reactive.measured_a or 0.0,
        c.setpoint,
        c.harmless_a,
        c.session is not None and not car.steady and (active.measured_a is not None or now_s < settled_s),
        c.resumed,
        c.charger.ready_s,
    )


def lease_state_of(c: Connector, now_s: float) -> LeaseState:
    book, charger = c.book, c.charger
    assert c.session is not None
    return LeaseState(
        c.config,
        c.number,
        c.session.transaction_id,
        c.session.started_s,
        charger.voltage_v,
        charger.in_watts,
        charger.skew_s,
        c.floor_a,
        book.latest,
        c.setpoint,
        not book.certain,
        book.unanswered_s < math.inf,
        book.refused_a,
        book.retry_s,
        book.changed_s,
        book.recent_writes(now_s),
        book.cut_waits,
        charger.divides_watts,
    )


def _offer_s(c: Connector) -> float:
    """An offer stands until it has been refused."""
    return c.offered_s if c.running else c.switched_s + c.car.offer_gap_s


def _reactive_max_a(c: Connector, now_s: float) -> float:
    ready = c.charger.ready
    if ready is None or not ready.takes_reactive or not c.car.phases_shown:
        return 0.0
    return c.reactive.max_a(min(c.config.reactive_kvar / c.kw_per_a, c.charger.rated_a), now_s)
