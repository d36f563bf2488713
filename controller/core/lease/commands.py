"""Leases and defaults, in the gateway's words."""

from controller.core.estimate.values import LeaseState
from controller.core.leases import Lease, Setpoint
from controller.site.chargers import ChargerConfig
from ocpp_gateway.commands import Period, SetDefault, SetLimit


def set_limit(lease: Lease, state: LeaseState) -> SetLimit:
    periods = tuple(_period(start_s, setpoint, state) for start_s, setpoint in lease.periods)
    return SetLimit(
        state.config.id, lease.serial, state.number, state.transaction_id, periods, state.started_s
    )


def set_default(config: ChargerConfig, voltage_v: float, limit_a: float, serial: int) -> SetDefault:
    return SetDefault(config.id, serial, limit_a, _watts(config, voltage_v, limit_a, None))


def _period(start_s: float, setpoint: Setpoint, state: LeaseState) -> Period:
    config, (limit_a, reactive_a, phases) = state.config, setpoint
    reactive_var = reactive_a * state.voltage_v * (phases or len(config.circuits))
    # An ampere is three times the power once a car has gone from one phase to three.
    reactive_var = min(max(reactive_var, -1000 * config.reactive_kvar), 1000 * config.reactive_kvar)
    return Period(start_s, limit_a, _watts(config, state.voltage_v, limit_a, phases), reactive_var, phases)


def _watts(config: ChargerConfig, voltage_v: float, limit_a: float, phases: int | None) -> float:
    """Watts are shared among the phases that the car uses: until those are known, count on one."""
    if phases is None:
        phases = len(config.circuits) if config.dc or limit_a >= config.rated_a(voltage_v) else 1
    return limit_a * voltage_v * phases * (config.output_ratio if limit_a > 0 else 1 / config.output_ratio)
