"""`demo`, `simulate`, `plan` and `flow`: their results, and the shapes that scripts rely on."""

import csv
import datetime as dt
import itertools
from importlib.metadata import EntryPoint

import pytest

from controller.files.sessions import read_sessions
from controller.site.loader import load_site
from solver.algorithms import plugins
from tests.feederwise.least_laxity import ideal_kwh

SUMMARY_KEYS = {
    *("sessions", "energy_requested_kwh", "energy_delivered_kwh", "discharged_kwh", "cost", "peak_kw"),
    *("v_min_pu", "unbalance_max_pct", "over_limit_s", "avoidable_over_limit_s"),
}
SESSIONS = """\
id,charger,arrival,departure,energy_kwh
a,cp1,2026-01-15 18:00,2026-01-15 22:00,15
b,cp2,2026-01-15 18:05,2026-01-15 22:00,15
c,elsewhere,2026-01-15 18:10,2026-01-15 22:00,10
"""
PRICES = "start,price\n" + "".join(f"2026-01-15 {h}:00,{p}\n" for h, p in enumerate((4, 3, 1, 2), 18))


def sides(result):
    document = result.json
    assert {name: set(side) for name, side in document.items()} == dict.fromkeys(
        ("controlled", "uncontrolled"), SUMMARY_KEYS
    )
    return document["controlled"], document["uncontrolled"]


@pytest.fixture
def evening(tmp_path, examples):
    (tmp_path / "sessions.csv").write_text(SESSIONS)
    (tmp_path / "prices.csv").write_text(PRICES)
    files = ["--sessions", tmp_path / "sessions.csv", "--prices", tmp_path / "prices.csv"]
    return [examples / "depot.yaml", *files]


def test_the_demo_keeps_limits_that_are_otherwise_broken(cli):
    controlled, uncontrolled = sides(cli("demo", "--hours", 0.5, "--json"))
    assert uncontrolled["avoidable_over_limit_s"] > 300
    assert uncontrolled["v_min_pu"] < 0.92
    assert controlled["avoidable_over_limit_s"] == 0
    assert controlled["energy_delivered_kwh"] >= 0.99 * controlled["energy_requested_kwh"] > 0


def test_a_trondheim_day_gets_what_an_ideal_least_laxity_gives(cli, shared, examples):
    site_file, file = examples / "garage.yaml", shared / "data/sessions/norway_trondheim_residential.csv"
    result = cli(
        "simulate", site_file, "--sessions", file, "--from", "2020-01-13", "--to", "2020-01-14", "--json"
    )
    controlled, uncontrolled = sides(result)
    site = load_site(site_file)
    from_s = dt.datetime(2020, 1, 13, tzinfo=site.zone).timestamp()
    records = [r for r in read_sessions(file, site.zone).records if 0 <= r.arrival_s - from_s < 86_400]
    assert controlled["sessions"] == len(records) == 38
    assert controlled["energy_delivered_kwh"] >= 0.999 * ideal_kwh(site, records, 63)
    assert controlled["avoidable_over_limit_s"] == 0 < uncontrolled["avoidable_over_limit_s"]
    assert "34 rows with no plug-out time" in result.err


def test_caltech_records_replay_as_they_are(cli, shared, examples):
    file = shared / "data/sessions/acn_caltech_2021.json"
    period = ["--from", "2021-05-01T20:00Z", "--to", "2021-05-01T21:00Z"]
    controlled, _ = sides(cli("simulate", examples / "garage.yaml", "--sessions", file, *period, "--json"))
    assert (controlled["sessions"], controlled["energy_requested_kwh"]) == (1, 30.936)
    # A fast-charging stop of 49 min 25 s gets all that one phase of 32 A can give.
    assert controlled["energy_delivered_kwh"] == pytest.approx(7.39 * 2965 / 3600, rel=0.01)


def test_the_wire_agrees_with_the_direct_replay(cli, evening):
    direct, wire = (sides(cli("simulate", *evening, *more, "--json"))[0] for more in ([], ["--wire"]))
    assert wire == pytest.approx(direct, rel=0.01)
    assert wire["energy_delivered_kwh"] == 40


def test_the_modes_differ_as_they_should(cli, evening, tmp_path):
    modes = ("online", "overnight", "cost")
    runs = {mode: sides(cli("simulate", *evening, "--mode", mode, "--json"))[0] for mode in modes}
    assert [run["energy_delivered_kwh"] for run in runs.values()] == pytest.approx([40] * 3, rel=0.001)
    assert runs["overnight"]["peak_kw"] < 0.5 * min(runs["online"]["peak_kw"], runs["cost"]["peak_kw"])
    assert runs["cost"]["cost"] < 0.6 * min(runs["online"]["cost"], runs["overnight"]["cost"])

    # What is paid at a price of 1 from 19:30 on is the energy that came after then.
    (tmp_path / "prices.csv").write_text("start,price\n2026-01-15 16:00,0\n2026-01-15 19:30,1\n")
    late_kwh = [sides(cli("simulate", *evening, "--mode", mode, "--json"))[0]["cost"] for mode in modes[:2]]
    assert late_kwh[0] == 0 < late_kwh[1]
    assert runs["cost"]["cost"] < 3 * 40, "no price before 20:00 is under 3"


def test_a_plan_fills_each_car_in_the_cheapest_hour(cli, evening):
    plan = cli("plan", *evening, "--from", "2026-01-15 18:00", "--mode", "cost", "--json").json
    assert set(plan) >= {"slots", "sessions", "cost", "reference_cost", "shortfall_kwh"}
    slots = plan["slots"]
    assert (slots[0]["start"], slots[-1]["end"]) == ("2026-01-15T18:00:00+01:00", "2026-01-15T22:00:00+01:00")
    assert all(one["end"] == following["start"] for one, following in itertools.pairwise(slots))
    times = [[dt.datetime.fromisoformat(slot[edge]) for edge in ("start", "end")] for slot in slots]
    hours = [(end - start).total_seconds() / 3600 for start, end in times]
    for name, need_kwh in (("a", 15), ("b", 15), ("c", 10)):
        session = plan["sessions"][name]
        assert session["q_kvar"] == [0] * len(slots)
        assert sum(p * h for p, h in zip(session["p_kw"], hours, strict=True)) == pytest.approx(
            need_kwh, 0.01
        )
    assert plan["shortfall_kwh"] == pytest.approx(0, abs=0.01)
    assert plan["cost"] >= 40 - 0.05 <= plan["reference_cost"]


def test_flow_on_ieee_33_matches_the_reference(cli, shared, examples):
    flow = cli("flow", examples / "ieee33.yaml", "--json").json
    with (shared / "data/feeders/ieee33/ref_voltages.csv").open() as file:
        reference = {row["bus"]: float(row["vm_pu"]) for row in csv.DictReader(file)}
    assert flow == {
        "buses": {bus: {"v_pu": pytest.approx([v_pu] * 3, abs=1e-6)} for bus, v_pu in reference.items()},
        "loss_kw": pytest.approx(202.677, abs=5e-4),
        "source_kw": pytest.approx(3715 + 202.677, abs=5e-4),
    }


def test_without_json_the_results_are_tables(cli, evening, examples):
    assert "losses 202.677 kW" in cli("flow", examples / "ieee33.yaml").out
    assert "for the linear relaxation" in cli("plan", *evening, "--from", "2026-01-15 18:00").out
    lines = cli("simulate", *evening, "--departures", "estimated").out.splitlines()
    assert lines[3].split() == ["Energy", "delivered,", "kWh", "40.0", "40.0"]


@pytest.mark.parametrize(
    ("more", "words"),
    [
        (["--mode", "fast"], "--mode: unknown mode 'fast'"),
        (["--algorithm", "luck"], "unknown algorithm 'luck'; choose from ga"),
        (["--from", "soon"], "--from: "),
        (["--from", "2030-01-01"], "sessions.csv: no session"),
        (["--sessions", "absent.csv"], "absent.csv: there is no such file"),
    ],
)
@pytest.mark.parametrize("command", ["simulate", "plan"])
def test_bad_input_is_refused(cli, evening, command, more, words):
    result = cli(command, *evening, "--from", "2026-01-15", *more, "--json")
    assert (result.status, result.out) == (2, "")
    assert words in result.err


def test_a_plug_in_that_answers_nonsense_is_named(cli, evening, monkeypatch):
    entry = EntryPoint("own", "builtins:str", plugins.GROUP)
    monkeypatch.setattr(plugins, "offered", lambda: {"own": entry})
    result = cli("plan", *evening, "--from", "2026-01-15 18:00", "--algorithm", "own")
    assert (result.status, "must return finite powers" in result.err) == (2, True)
