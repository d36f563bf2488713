import csv
import json
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controller.errors import InputError
from controller.files.document import Document
from controller.files.prices import parse_prices

# Each file's first instant, its steps and their minutes, and the zone that has to be named.
FILES = {
    "awattar_AT_2024-05-12_negative.json": ("2024-05-12T00:00+02:00", 24, 60, None),
    "awattar_AT_2024-10-27_dst_autumn.json": ("2024-10-27T00:00+02:00", 24, 60, None),
    "energycharts_AT_2025-10-26_15min_dst_autumn.json": ("2025-10-26T00:00+02:00", 100, 15, None),
    "energycharts_AT_2026-05-01_15min_negative.json": ("2026-05-01T00:00+02:00", 96, 15, None),
    "entsoe_DE-LU_2024-03-30_dst_spring.csv": ("2024-03-30T00:00+01:00", 71, 60, None),
    "entsoe_DE-LU_2024-05-11_negative.csv": ("2024-05-11T00:00+02:00", 72, 60, None),
    "entsoe_FR_2022-10-29_dst_autumn.csv": ("2022-10-29T00:00+02:00", 73, 60, None),
    "nordpool_FI_2025-05-07_15min.json": ("2025-05-07T00:00+02:00", 96, 15, None),
    "nordpool_SE3_2024-11-05.json": ("2024-11-05T00:00+01:00", 24, 60, None),
    "octopus_agile_A_2020-05-22_negative.csv": ("2020-05-22T00:00Z", 144, 30, None),
    "smard_2024-03-30_dst_spring.csv": ("2024-03-30T00:00+01:00", 71, 60, "DE-LU"),
    "smard_2024-05-11_negative.csv": ("2024-05-11T00:00+02:00", 72, 60, "DE-LU"),
    "smard_2024-05-12_15min_sparse.csv": ("2024-05-12T00:00+02:00", 24, 60, "DE-LU"),
    "smard_2024-10-26_dst_autumn.csv": ("2024-10-26T00:00+02:00", 73, 60, "DE-LU"),
}
NEWER_ENTSOE = '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Period (CET/CEST)"'
SMARD = "Start date;End date;Germany/Luxembourg [€/MWh] Original;Denmark 1 [€/MWh];Denmark 2 [€/MWh]"
SMARD_ROW = "Jan 15, 2027 6:00 PM;Jan 15, 2027 7:00 PM;1,000.50;20.00;30.00"


def instant(iso):
    return datetime.fromisoformat(iso).timestamp()


def parse(*lines, zone="UTC", area=None):
    return parse_prices(Document("f", "\n".join(lines), ZoneInfo(zone), None, area)).prices


@pytest.fixture
def real(shared):
    def real(name, area=None):
        # A zone far from Europe, so that a format that leaned on the site's would be hours out.
        return parse_prices(
            Document.read(shared / "data/prices" / name, ZoneInfo("Asia/Tokyo"), None, area)
        ).prices

    return real


def figures_in(path):
    """The prices in file order, taken by position and without the product's readers."""
    text = path.read_text("utf-8-sig")
    kind = path.name.partition("_")[0]
    if kind in ("awattar", "energycharts"):
        return [entry["marketprice"] / 1000 for entry in json.loads(text)["data"]]
    if kind == "nordpool":
        (entries,) = (value for key, value in json.loads(text).items() if key.startswith("multi"))
        return [price / 1000 for entry in entries for price in entry["entryPerArea"].values()]
    skip, column, divisor = {"entsoe": (1, 1, 1000), "smard": (1, 2, 1000), "octopus": (0, 4, 100)}[kind]
    rows = csv.reader(text.splitlines()[skip:], delimiter=";" if kind == "smard" else ",")
    return [float(row[column].replace(",", ".")) / divisor for row in rows if row[column] not in ("", "-")]


def test_every_public_file_is_listed(shared):
    assert {path.name for path in (shared / "data/prices").iterdir()} == set(FILES)


@pytest.mark.parametrize("name", FILES)
def test_public_files(real, shared, name):
    first, steps, minutes, area = FILES[name]
    prices = real(name, area)
    assert list(prices.edges_s) == [instant(first) + 60 * minutes * step for step in range(steps + 1)]
    assert list(prices.per_kwh) == pytest.approx(figures_in(shared / "data/prices" / name), abs=1e-12)


@pytest.mark.parametrize(
    ("one", "other", "area"),
    [
        ("entsoe_DE-LU_2024-03-30_dst_spring.csv", "smard_2024-03-30_dst_spring.csv", "DE-LU"),
        ("entsoe_DE-LU_2024-05-11_negative.csv", "smard_2024-05-11_negative.csv", "Deutschland/Luxemburg"),
        ("smard_2024-05-12_15min_sparse.csv", "entsoe_DE-LU_2024-05-11_negative.csv", "de"),
        ("awattar_AT_2024-05-12_negative.json", "smard_2024-05-11_negative.csv", "AT"),
        ("awattar_AT_2024-10-27_dst_autumn.json", "smard_2024-10-26_dst_autumn.csv", "österreich"),
    ],
)
def test_sources_agree(real, one, other, area):
    one, other = real(one, area), real(other, area)
    assert other.covers(one.edges_s[0], one.edges_s[-1])
    assert list(other.mean(one.edges_s)) == list(one.per_kwh)


def test_one_zone_of_a_sparse_file_has_quarter_hours(real):
    prices = real("smard_2024-05-12_15min_sparse.csv", "IT-North")
    assert list(np.diff(prices.edges_s)) == [900] * 96


def test_smard_in_english_changes_from_hours_to_quarters():
    times = ["11:00 PM", "11:15 PM", "11:30 PM", "11:45 PM", "12:00 AM", "12:15 AM", "12:30 AM"]
    times = [f"{'Sep 30' if 'PM' in time else 'Oct 1'}, 2025 {time}" for time in times]
    cells = ["90.00", "-", "-", "-", "80.00", "-5.00"]
    prices = parse(SMARD, *(f"{times[i]};{times[i + 1]};{cell};-;-" for i, cell in enumerate(cells)))
    assert list(prices.edges_s - instant("2025-09-30T23:00+02:00")) == [0, 3600, 4500, 5400]
    assert list(prices.per_kwh) == [0.09, 0.08, -0.005]


def test_the_time_zone_settles_the_price_zone_only_where_a_country_has_one(caplog):
    assert list(parse(SMARD, SMARD_ROW, zone="Europe/Berlin").per_kwh) == [1.0005]
    assert "DE-LU is read" in caplog.text
    assert "--area" in caplog.text
    for zone in ("Europe/Copenhagen", "Europe/Paris", "UTC"):
        with pytest.raises(InputError, match=r"several zones \(DE-LU, DK1, DK2\); say which with --area"):
            parse(SMARD, SMARD_ROW, zone=zone)
    assert list(parse(SMARD, SMARD_ROW, zone="Europe/Berlin", area="dk2").per_kwh) == [0.03]
    with pytest.raises(InputError, match="no prices for 'FR', only for DE-LU, DK1, DK2"):
        parse(SMARD, SMARD_ROW, area="FR")


def test_the_newer_entsoe_layout_in_autumn_with_two_auctions():
    times = ["02:30:00 (CEST)", "02:45:00 (CEST)", "02:00:00 (CET)", "02:15:00 (CET)"]
    rows = [
        f'"26/10/2025 {times[i]} - 26/10/2025 {times[i + 1]}","BZN|DE-LU","Sequence Sequence {n}","{n}{i}",""'
        for i in range(3)
        for n in (1, 2)
    ]
    prices = parse(NEWER_ENTSOE, *rows)
    assert list(prices.edges_s - instant("2025-10-26T00:30Z")) == [0, 900, 1800, 2700]
    assert list(prices.per_kwh) == [0.010, 0.011, 0.012]


@pytest.mark.parametrize(("clock", "offset"), [("UTC", "Z"), ("EET/EEST", "+02:00"), ("CET/CEST", "+01:00")])
def test_entsoe_names_its_clock_and_has_the_day_first(clock, offset):
    prices = parse(
        NEWER_ENTSOE.replace("CET/CEST", clock),
        '"01/02/2026 00:00:00 - 01/02/2026 00:15:00","BZN|FI","Without Sequence","5",""',
        '"01/02/2026 00:15:00 - 01/02/2026 00:30:00","BZN|FI","Without Sequence","n/e",""',
    )
    assert list(prices.edges_s - instant(f"2026-02-01T00:00{offset}")) == [0, 900]


def test_nord_pool_with_several_zones():
    entry = {"deliveryStart": "2027-01-15T00:00:00Z", "deliveryEnd": "2027-01-15T00:15:00Z"}
    reply = json.dumps({"multiAreaEntries": [entry | {"entryPerArea": {"NO1": 10, "NO2": -20.5}}]})
    assert list(parse(reply, area="no2").per_kwh) == [-0.0205]
    with pytest.raises(InputError, match="NO1, NO2"):
        parse(reply, zone="Europe/Oslo")


def test_octopus_with_a_title_semicolons_and_several_regions():
    rows = [
        f"15.01.2027 00:{m};00:{m};{r};Somewhere;{p}"
        for r, p in (("A", "12,5"), ("B", "-2"))
        for m in ("00", "30")
    ]
    prices = parse("[Agile]", "", *rows, zone="Asia/Tokyo", area="B")
    assert list(prices.edges_s - instant("2027-01-15T00:00Z")) == [0, 1800, 3600]
    assert list(prices.per_kwh) == [-0.02, -0.02]


def awattar(*hours, **changes):
    entries = [
        {"start_timestamp": at_ms, "end_timestamp": at_ms + 3_600_000, "marketprice": 1} | changes
        for at_ms in (1_800_000_000_000 + 3_600_000 * hour for hour in hours)
    ]
    return json.dumps({"data": entries})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (awattar(0, 1, 5), "entry 2: there is no price from the end of this one until 2027-01-15 13:00"),
        (awattar(0, unit="USD/MMBtu"), "entry 1: the unit 'USD/MMBtu' is not"),
        (awattar(0, marketprice=float("inf")), "entry 1: marketprice: 'inf' is not a number"),
        (awattar(0, marketprice=True), "entry 1: marketprice: 'True' is not a number"),
        (awattar(0, start_timestamp=1e30), "entry 1: start: .* is not a date"),
        (awattar(), "no prices were found in this JSON"),
        (awattar(0)[:-9], "line 1: not valid JSON"),
        ('[{"start": "2027-01-15", "price": 1}, 7]', "entry 2: this is not an object"),
        ('{"multiAreaEntries": [[]]}', "entry 1: it has no entryPerArea"),
        ('{"multiAreaEntries": []}', "has no prices"),
        ("MTU (MSK),Day-ahead Price [EUR/MWh]", "export it in UTC"),
        ("MTU (UTC),Day-ahead Price [EUR/MWh]", "has no prices"),
        ("2027-01-15T00:00Z,00:00,,East,1\n2027-01-15T00:30Z,00:30,A,East,1", "line 1: region has no value"),
        (SMARD, "has no prices"),
        ("start,price\n01/02/2027 00:00,1", "line 2: .* say which with --dates dmy or --dates mdy"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(InputError, match=cause):
        parse(text)
