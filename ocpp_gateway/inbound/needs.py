"""NotifyEVChargingNeeds, with the V2X parameters of OCPP 2.1."""

from ocpp_gateway.events import Needs
from ocpp_gateway.fields import Json, instant_s, number, record, within, word

_PHASE_COUNTS = {"ac_single_phase": 1, "ac_two_phase": 2, "ac_three_phase": 3}
_LONGEST_STAY_S = 90 * 86400.0
_LARGEST_WH = 1e7


def read_needs(charger: str, connector: int, needs: Json, now_s: float, skew_s: float) -> Needs:
    ac, dc, v2x = (record(needs.get(f"{kind}ChargingParameters")) for kind in ("ac", "dc", "v2x"))
    stamp_s = instant_s(needs.get("departureTime"))
    capacity_wh = within(number(dc.get("evEnergyCapacity")), 1, _LARGEST_WH)
    percent = within(number(dc.get("stateOfCharge")), 0, 100)
    soc = None if percent is None else percent / 100
    energy_wh = _first_wh(v2x.get("evTargetEnergyRequest"), ac.get("energyAmount"), dc.get("energyAmount"))

    min_soc = None
    if capacity_wh is not None:
        target_percent = within(number(v2x.get("targetSoC", dc.get("fullSoC"))), 0, 100)
        if energy_wh is None and soc is not None and target_percent is not None:
            energy_wh = (target_percent / 100 - soc) * capacity_wh
        # These are energies from the present charge to the floor: negative when the car is above it.
        to_floor_wh = _first_wh(v2x.get("evMinV2XEnergyRequest"), v2x.get("evMinEnergyRequest"))
        if soc is not None and to_floor_wh is not None:
            min_soc = min(1.0, max(0.0, soc + to_floor_wh / capacity_wh))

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
        phase_count=_PHASE_COUNTS.get(word(needs.get("requestedEnergyTransfer"))),
        discharge_kw=None if discharge_w[0] is None else sum(abs(w or 0) for w in discharge_w) / 1000,
    )


def _first_wh(*values: object) -> float | None:
    energies_wh = (within(number(value), -_LARGEST_WH, _LARGEST_WH) for value in values)
    return next((wh for wh in energies_wh if wh is not None), None)
