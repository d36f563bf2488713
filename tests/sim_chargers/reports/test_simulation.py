"""`simulate --report`, and the options that came with it."""

import html
import json
import re
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sim_chargers.reports.capacity import PRECISION, busiest_day, largest
from tests.end_to_end.sites import charger, layout, stay, write_site

SESSIONS = """\
id,charger,arrival,departure,energy_kwh
<b>a,cp1,2026-01-15 18:00,2026-01-15 22:00,20
=b,cp2,2026-01-15 18:00,2026-01-15 22:00,20
"""


@given(st.integers(0, 400), st.integers(1, 300))
def test_the_search_ends_just_under_the_true_count(truth, first):
    found = largest(lambda cars: cars <= truth, first, 300)
    assert min(truth, 300) / (1 + PRECISION) <= found <= min(truth, 300)


def test_the_busiest_day_is_the_one_with_the_most_energy():
    days = ((0, 10), (0.1, 10), (0.2, 10), (1.5, 25), (2.4, 25), (2.6, 1))
    stays = [stay("cp1", day * 86_400, energy_kwh=energy_kwh) for day, energy_kwh in days]
    assert busiest_day(stays) == stays[3:5]


def test_the_report_gives_the_count_that_arithmetic_does(tmp_path):
    """16 A less its margin is 10.75 kW, or 43 kWh in four hours: two cars, and not a third in five."""
    chargers = [charger(name, max_a=16) for name in ("cp1", "cp2")]
    site = layout(chargers, max_a=16, other_a=0, meters=[], name="<i>", prices={"tariff": [{"price": 0.25}]})
    (tmp_path / "sessions.csv").write_text(SESSIONS)
    files = [write_site(tmp_path, site), "--sessions", tmp_path / "sessions.csv"]
    command = [sys.executable, "-m", "feederwise", "simulate", *files, "--report"]
    refused = subprocess.run([*command, tmp_path / "absent/a.html"], capture_output=True, text=True)
    assert (refused.returncode, refused.stdout) == (2, "")

    subprocess.run([*command, tmp_path / "a.html"], check=True)
    page = re.sub(r"<script>.*?</script>", "", (tmp_path / "a.html").read_text(), flags=re.DOTALL)
    assert "<h1>Charging at &lt;i&gt;</h1>" in page
    assert "takes about 2 cars with control, and one car without" in page
    rows = (re.findall("<td>(.*?)</td>", row) for row in page.split("<tr>"))
    table = {html.unescape(cells[0]): cells[1:] for cells in rows if cells}
    assert table["Cost of energy"] == ["10.00", "10.00"]
    assert table["Minutes over a limit because of charging"] == ["108", "0"]  # 20 kWh at 11.09 kW
    assert float(table["3"][2].rstrip("%")) == pytest.approx(77, abs=7)


def simulated(*arguments):
    command = [sys.executable, "-m", "feederwise", "simulate", *arguments, "--json"]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)["controlled"]


def test_estimates_learn_from_the_sessions_before_the_period_and_an_area_is_chosen(tmp_path, shared):
    """With no history a car is taken to stay 8 h, and at dawn this one would wait for the cheap noon."""
    days = [f"{day},cp1,2024-05-{day:02} 04:00,2024-05-{day:02} 05:30,10\n" for day in range(1, 12)]
    (tmp_path / "sessions.csv").write_text(SESSIONS.partition("\n")[0] + "\n" + "".join(days))
    prices = shared / "data/prices/smard_2024-05-11_negative.csv"
    arguments = [write_site(tmp_path, layout(1, meters=[])), "--sessions", tmp_path / "sessions.csv"]
    arguments += ["--from", "2024-05-11", "--departures", "estimated", "--mode", "cost", "--prices", prices]
    runs = [simulated(*arguments, "--area", area) for area in ("DE-LU", "FR")]
    assert [(run["sessions"], run["energy_delivered_kwh"]) for run in runs] == [(1, 10)] * 2
    assert runs[0]["cost"] != runs[1]["cost"]
