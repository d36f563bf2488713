"""NotifyEVChargingNeeds, with the V2X parameters of OCPP 2.1."""

from ocpp_gateway.events import Needs
from ocpp_gateway.fields import Json, instant_s, number, record, within, word

_PHASE_COUNTS = {"ac_single_phase": 1, "ac_two_phase": 2, "ac_three_phase": 3}
_LONGEST_STAY_S = 90 * 86400.0
_LARGEST_WH = 1e7
_HIGHEST_TELLING_PERCENT = 90  # above it, rounding a target to whole percent blurs the capacity by over 5 %


def read_needs(charger: str, connector: int, needs: Json, now_s: float, skew_s: float) -> Needs:
    ac, dc, v2x = (record(needs.get(f"{kind}ChargingParameters")) for kind in ("ac", "dc", "v2x"))
    stamp_s = instant_s(needs.get("departureTime"))
    capacity_wh = within(number(dc.get("evEnergyCapacity")), 1, _LARGEST_WH)
    percent = within(number(dc.get("stateOfCharge")), 0, 100)
    soc = None if percent is None else percent / 100
    energy_wh = _first_wh(v2x.get("evTargetEnergyRequest"), ac.get("energyAmount"), dc.get("energyAmount"))
    target_percent = within(number(v2x.get("targetSoC", dc.get("fullSoC"))), 0, 100)
    # These are energies from the present charge to the floor: negative when the car is above it.
    to_floor_wh = _first_wh(v2x.get("evMinV2XEnergyRequest"), v2x.get("evMinEnergyRequest"))

    min_soc = None
    if capacity_wh is not None and soc is not None:
        if energy_wh is None and target_percent is not None:
            energy_wh = (target_percent / 100 - soc) * capacity_wh
        if to_floor_wh is not None:
            min_soc = _fraction(soc + to_floor_wh / capacity_wh)
    elif battery := _battery(v2x, target_percent, to_floor_wh):
        capacity_wh, soc, min_soc = battery

    discharge_w = [number(v2x.get(f"maxDischargePower{line}")) for line in ("", "_L2", "_L3")]
    return Needs(
        charger,
        connector,
        departure_s=None if stamp_s is None else within(stamp_s - skew_s, now_s, now_s + _LONGEST_STAY_S),
        energy_kwh=None if energy_wh is None else max(0.0, energy_wh) / 1000,
        capacity_kwh=None if capacity_wh is None else capacity_wh / 1000,
        soc=soc,
        min_soc=min_soc,
        max_a=within(number(ac.get("evMaxCurrent")), 1, 1000),
        phase_count=_phase_count(word(needs.get("requestedEnergyTransfer")), v2x),
        discharge_kw=None if discharge_w[0] is None else sum(abs(w or 0) for w in discharge_w) / 1000,
    )


def _battery(
    v2x: Json, target_percent: float | None, to_floor_wh: float | None
) -> tuple[float, float, float | None] | None:
    """Capacity, state of charge and floor, which a car on AC does not state.

    What lies between its target and full is known both as energy and as a share of the battery.
    """
    to_full_wh, to_target_wh = (_first_wh(v2x.get(f"ev{end}EnergyRequest")) for end in ("Max", "Target"))
    if to_full_wh is None or to_target_wh is None or target_percent is None:
        return None
    if target_percent > _HIGHEST_TELLING_PERCENT:
        return None
    least_wh, capacity_wh, most_wh = (
        (to_full_wh - to_target_wh) * 100 / (100 - target_percent + rounding) for rounding in (0.5, 0, -0.5)
    )
    if not (1 <= capacity_wh <= _LARGEST_WH and 0 <= to_full_wh <= most_wh):
        return None
    # The doubt goes against discharging: the charge is taken at its lowest, and the floor at its highest.
    min_soc = None if to_floor_wh is None else _fraction(1 - (to_full_wh - to_floor_wh) / most_wh)
    return capacity_wh, _fraction(1 - to_full_wh / least_wh), min_soc


def _phase_count(transfer: str, v2x: Json) -> int | None:
    if transfer in _PHASE_COUNTS or not transfer.startswith("ac"):
        return _PHASE_COUNTS.get(transfer)
    # A power with no _L2 or _L3 beside it is the sum of the phases, however many those are.
    others_w = [number(v2x.get(f"maxChargePower_{line}")) for line in ("L2", "L3")]
    return None if others_w == [None, None] else 3 if others_w[1] else 2 if others_w[0] else 1


def _fraction(value: float) -> float:
    return min(1.0, max(0.0, value))


def _first_wh(*values: object) -> float | None:
    energies_wh = (within(number(value), -_LARGEST_WH, _LARGEST_WH) for value in values)
    return next((wh for wh in energies_wh if wh is not None), None)
