"""What `plan` takes from the site file and the options, and what it reports."""

import json

import pytest

CHARGER = {"id": "cp", "bus": "main", "phases": ["L1", "L2"], "line_to_line": True, "max_a": 32}
PRICES = "start,price\n2026-01-15 18:00,0.3\n2026-01-15 19:00,0.1\n"


@pytest.fixture
def planned(cli, tmp_path):
    """Plans one car for two hours, between two phases of a 20 A fuse at 208 V: 4.16 kW at most."""

    def run(kwh, *more, day="2026-01-15", prices=None, **sections):
        site = {
            "version": 1,
            "timezone": "Europe/Berlin",
            "grid": {"voltage_v": 208, "buses": [{"id": "main", "max_a": 20}]},
            "chargers": [CHARGER],
            "control": {"mode": "cost", "slot_s": 3600, "margin_pct": 0},
        }
        (tmp_path / "site.yaml").write_text(json.dumps(site | sections))
        (tmp_path / "p.csv").write_text(PRICES)
        (tmp_path / "s.csv").write_text(
            f"id,charger,arrival,departure,energy_kwh\na,cp,{day} 18:00,{day} 20:00,{kwh}"
        )
        files = ["--sessions", tmp_path / "s.csv", "--prices", prices or tmp_path / "p.csv"]
        return cli("plan", tmp_path / "site.yaml", *files, "--from", f"{day} 18:00", *more)

    return run


def test_a_line_to_line_charger_is_held_to_the_fuse_and_the_plan_says_so(planned):
    plan = planned(10, "--json").json
    assert plan["sessions"]["a"]["p_kw"] == pytest.approx([4.16, 4.16], abs=0.02)
    assert plan["shortfall_kwh"] == pytest.approx(10 - 8.32, abs=0.04)
    assert (plan["cost"], plan["reference_cost"]) == pytest.approx((1.664, 1.664), abs=0.01)
    assert plan["binding"].startswith("the 20 A limit of main")
    assert plan["causes"]["a"].startswith("the 20 A limit of main")
    assert "Bound by the 20 A limit" in planned(10).out


@pytest.mark.parametrize(
    ("sections", "p_kw", "cost"),
    [
        ({}, [0, 4], 0.4),
        ({"objective": {"delay_per_kwh_h": 0.3}}, [4, 0], 1.2),
        ({"objective": {"demand_charge_per_kw": 5}}, [2, 2], 0.8 + 10),
        ({"objective": {"demand_charge_per_kw": 5, "demand_free_kw": 2.5}}, [1.5, 2.5], 0.7),
    ],
)
def test_the_sites_weights_and_tariff_count(planned, sections, p_kw, cost):
    plan = planned(4, "--json", **sections).json
    assert [*plan["sessions"]["a"]["p_kw"], plan["cost"]] == pytest.approx([*p_kw, cost], abs=1e-3)
    assert plan["binding"] is None


def test_area_picks_a_zone_of_the_price_file(planned, shared):
    file = {"day": "2024-05-11", "prices": shared / "data/prices/smard_2024-05-11_negative.csv"}
    usual, other = (
        planned(4, "--json", "--area", area, **file).json["cost"] for area in ("DE-LU", "Frankreich")
    )
    assert usual != other
    refused = planned(4, "--area", "Atlantis", **file)
    assert (refused.status, "Atlantis" in refused.err) == (2, True)
