import json
from zoneinfo import ZoneInfo

import pytest
from typer.testing import CliRunner

from controller.errors import InputError
from controller.site.loader import parse_site
from feederwise.cli import app
from feederwise.options import Dates, prices_option

ZONES = "Datum von;Datum bis;Norwegen 2 [€/MWh];Schweden 4 [€/MWh]\n15.01.2027 00:00;15.01.2027 01:00;10;20\n"


def prices(*arguments):
    return CliRunner().invoke(app, ["prices", *map(str, arguments)], catch_exceptions=False).stdout


def test_the_json_is_in_the_zone_asked_for_and_can_be_read_back(shared, tmp_path):
    path = shared / "data/prices/entsoe_FR_2022-10-29_dst_autumn.csv"
    printed = prices(path, "--timezone", "europe/london", "--json")
    assert json.loads(printed)[26:28] == [
        {"start": "2022-10-30T01:00:00+01:00", "end": "2022-10-30T01:00:00+00:00", "price": 0.10025},
        {"start": "2022-10-30T01:00:00+00:00", "end": "2022-10-30T02:00:00+00:00", "price": 0.10015},
    ]
    (tmp_path / "again.json").write_text(printed)
    assert prices(tmp_path / "again.json", "--timezone", "Europe/London", "--json") == printed


def test_it_says_how_the_file_was_read(shared):
    printed = prices(shared / "data/prices/octopus_agile_A_2020-05-22_negative.csv")
    assert "Read as an Octopus Agile table for A, with prices in pence/kWh." in printed
    assert "144 steps of 30 minutes" in printed


@pytest.mark.parametrize(
    ("text", "option", "value", "start"),
    [
        (ZONES, "--area", "SE4", "2027-01-15T00:00:00+01:00"),
        ("start,price\n01/02/2027 00:00,0.02", "--dates", "mdy", "2027-01-02T00:00:00+00:00"),
    ],
)
def test_the_option_that_a_refusal_names_settles_it(tmp_path, text, option, value, start):
    path = tmp_path / "prices.csv"
    path.write_text(text)
    with pytest.raises(InputError, match=option):
        prices(path)
    (step,) = json.loads(prices(path, option, value, "--json"))
    assert (step["start"], step["price"]) == (start, 0.02)


def test_an_unknown_time_zone(tmp_path):
    with pytest.raises(InputError, match="'Berlin' is not a time zone"):
        prices(tmp_path, "--timezone", "Berlin")


def test_a_file_on_the_command_line_is_read_and_charged_as_the_site_says(tmp_path):
    path = tmp_path / "prices.csv"
    path.write_text(ZONES)
    text = "version: 1\ntimezone: Europe/Oslo\ngrid: {buses: [{id: main}]}\ncontrol: {mode: cost}\n"
    with pytest.raises(InputError, match="say which with --area"):
        prices_option(path, parse_site(text), None, (0, 1))
    site = parse_site(text + "prices: {area: NO2, vat_pct: 25}")
    found = prices_option(path, site, Dates.DMY, (0, 1))
    assert (list(found.per_kwh), found.zone) == ([0.0125], ZoneInfo("Europe/Oslo"))
    with pytest.raises(InputError, match="the mode cost needs prices"):
        prices_option(None, site, None, (0, 1))
