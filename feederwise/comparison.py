"""Prints a controlled run beside an uncontrolled one."""

from dataclasses import asdict
from typing import TYPE_CHECKING

from feederwise.output import print_json, table

if TYPE_CHECKING:
    from sim_chargers.replay.simulation import Comparison

_LINES = (
    ("Sessions", "sessions", "d"),
    ("Energy requested, kWh", "energy_requested_kwh", ".1f"),
    ("Energy delivered, kWh", "energy_delivered_kwh", ".1f"),
    ("Discharged, kWh", "discharged_kwh", ".1f"),
    ("Cost", "cost", ".2f"),
    ("Peak, kW", "peak_kw", ".1f"),
    ("Lowest voltage, pu", "v_min_pu", ".3f"),
    ("Worst unbalance, %", "unbalance_max_pct", ".2f"),
    ("Over a limit, s", "over_limit_s", ".0f"),
    ("  of which avoidable, s", "avoidable_over_limit_s", ".0f"),
)


def print_comparison(comparison: "Comparison", as_json: bool) -> None:
    if as_json:
        print_json(asdict(comparison))
        return
    sides = (comparison.uncontrolled, comparison.controlled)
    rows = ([label, *(format(getattr(side, key), spec) for side in sides)] for label, key, spec in _LINES)
    print(table(["", "Uncontrolled", "Controlled"], rows))
