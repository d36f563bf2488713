import json
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from controller.errors import InputError
from controller.files.sessions import SessionRecord, Skipped, read_sessions

OSLO = ZoneInfo("Europe/Oslo")
HEADER = "id,charger,arrival,departure,energy_kwh"
STAY = "2027-01-15 18:00,2027-01-16 07:00"
CLEAN = f"{HEADER}\na,cp1,{STAY},12.5\n"


def instant(iso):
    return datetime.fromisoformat(iso).timestamp()


RECORD = SessionRecord("a", "cp1", instant("2027-01-15T18:00+01:00"), instant("2027-01-16T07:00+01:00"), 12.5)


@pytest.fixture
def read(tmp_path):
    def read(text, dates=None):
        (tmp_path / "cars.txt").write_text(text, "utf-8")
        return read_sessions(tmp_path / "cars.txt", OSLO, dates)

    return read


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace(",", ";").replace("12.5", "12,5"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " | "),
        CLEAN.replace("12.5", '"12,5 kWh"'),
        CLEAN.replace("\n", ",,\n") + ",,,,,,\n\n",
        CLEAN.replace("a,cp1", '="a", "cp1"'),
        "sep=~\n" + CLEAN.replace(",", "~"),
        '[Export] of the "north depot\n\n,,,,\n' + CLEAN,
        CLEAN + f"# a remark\n{HEADER}\n",
        CLEAN.replace(HEADER, " ID ,Charger ID,ARRIVAL,Departure,Energy (kWh)"),
        f',Energy kWh,note,id,charger,arrival,departure\n0,12.5,"two\nlines",a,cp1,{STAY}',
        f"{HEADER},soc,priority\na,cp1,1/15/2027 6:00 PM,1/16/2027 7:00 AM,12.5,NA",
    ],
    ids=range(13),
)
def test_ways_of_saving(read, text):
    assert read(text).records == (RECORD,)


def test_optional_columns_and_order(read):
    first, second = read(
        f"{HEADER},capacity_kwh,soc,min_soc,priority,mode,user\n"
        f"a,cp1,{STAY},12.5,,,,,,\n"
        "b,,2027-01-15T16:00Z,2027-01-15T19:00Z,0,60,80%,0.3,2.0,Partial Overnight,kim\n"
    ).records
    assert second == RECORD
    stay_s = instant("2027-01-15T16:00Z"), instant("2027-01-15T19:00Z")
    assert first == SessionRecord("b", None, *stay_s, 0, 60, 0.8, 0.3, 2, "partial-overnight", "kim")


def test_rows_that_cannot_be_replayed_are_reported(read):
    result = read(CLEAN + "\nb,cp1,2027-01-15 18:00,,3\nc,cp1,2027-01-15 18:00,2027-01-15 18:00,0\n")
    assert result.records == (RECORD,)
    assert result.skipped == (
        Skipped(4, "no plug-out time", RECORD.arrival_s),
        Skipped(5, "a stay of zero length", RECORD.arrival_s),
    )


def test_day_or_month_first(read):
    text = f"{HEADER}\na,,01/02/2027 18:00,01/02/2027 19:00,1\n"
    with pytest.raises(InputError, match=r"line 2: arrival: .* --dates dmy or --dates mdy"):
        read(text)
    assert read(text, "mdy").records[0].arrival_s == instant("2027-01-02T18:00+01:00")
    assert read(text, "dmy").records[0].arrival_s == instant("2027-02-01T18:00+01:00")
    settled = read(text + "b,,12/02/2027 18:00,13/02/2027 07:00,1\n")
    assert settled.records[0].arrival_s == instant("2027-02-01T18:00+01:00")


def test_a_stay_across_the_repeated_hour(read):
    (record,) = read(f"{HEADER}\na,,2026-10-25 02:50,2026-10-25 02:10,1\n").records
    assert record.departure_s - record.arrival_s == 20 * 60


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("\n", ": the file is empty"),
        ("one two\n1 2\n", ": no known header or format"),
        ('{"id": 1}', ": no known header or format"),
        ("id,arrival,energy_kwh\n", ", line 1: the header has no column departure"),
        (f"{HEADER},id\n", ", line 1: the header has the column id twice"),
        (f"{HEADER},priorty\n", ", line 1: unknown column 'priorty'; is it priority?"),
        (f"{CLEAN}a,cp2,{STAY},1", ", line 3: the id 'a' is already that of line 2"),
        (f"{CLEAN}b,,2027-01-16,2027-01-15,1", ", line 3: the departure is before the arrival"),
        (f"{CLEAN}b,,2027-01-16,2072-01-17,1", ", line 3: the stay is longer than"),
        (f"{CLEAN}b,,{STAY},-1", ", line 3: the energy is negative"),
        (f"{CLEAN}b,,{STAY},12500", ", line 3: the energy is 12500 kWh"),
        (f"{CLEAN}b,,{STAY},NaN", ", line 3: energy_kwh has no value"),
        (f"{CLEAN}b,,{STAY},12,5", ", line 3: the row has more fields"),
        (f"{CLEAN}b,,2027-01-15", ", line 3: the row has only 3 of the 5 fields"),
        (f'{CLEAN}b,"cp,{STAY},1\nc,,{STAY},1\n', ", line 3: a quote is opened and not closed"),
        (f"{HEADER},soc\nb,,{STAY},1,80", ", line 2: soc is 80, but must be from 0 to 1"),
        (f"{HEADER},priority\nb,,{STAY},1,1.5", ", line 2: priority is 1.5"),
        (f"{HEADER},mode\nb,,{STAY},1,fast", ", line 2: unknown mode 'fast'; the modes are online"),
        ('[\n{"connectionTime": ', ", line 2: not valid JSON"),
        ("[" * 100_000, ": the JSON is nested too deeply"),
        ('[{"connectionTime": "soon"}]', ", session 1: connectionTime: 'soon' is not a date"),
    ],
    ids=lambda value: value[:30],
)
def test_errors_name_file_line_and_cause(read, text, cause):
    with pytest.raises(InputError) as caught:
        read(text)
    assert f"cars.txt{cause}" in str(caught.value)


def test_trondheim_layout(read):
    result = read(
        "session_ID;User_ID;Shared_ID;Start_plugin;End_plugout;El_kWh\n"
        "a;NA;cp1;15.01.2027 18:00;16.01.2027 07:00;12,5\nb;2;NA;15.01.2027 18:00;NA;1\n"
    )
    assert result.records == (RECORD,)
    assert [skipped.line for skipped in result.skipped] == [3]


def test_acn_layout_bare_and_wrapped(read):
    item = {
        "sessionID": "a",
        "stationID": "cp1",
        "connectionTime": "Fri, 15 Jan 2027 17:00:00 GMT",
        "disconnectTime": "Sat, 16 Jan 2027 06:00:00 GMT",
        "kWhDelivered": 12.5,
        "userID": None,
    }
    items = [item, {**item, "disconnectTime": None}]
    for document in (items, {"_meta": {}, "_items": items}):
        result = read(json.dumps(document))
        assert result.records == (RECORD,)
        assert result.skipped == (Skipped(2, "no plug-out time", RECORD.arrival_s),)


def test_the_trondheim_records(shared):
    result = read_sessions(shared / "data/sessions/norway_trondheim_residential.csv", OSLO)
    assert len(result.records) + len(result.skipped) == 4000
    assert sum(skipped.reason == "no plug-out time" for skipped in result.skipped) == 34
    assert result.records[0].arrival_s == instant("2019-10-15T18:50+02:00")


def test_the_caltech_records(shared):
    path = shared / "data/sessions/acn_caltech_2021.json"
    records = read_sessions(path, OSLO).records
    assert len(records) == 2114
    assert records[0].arrival_s == instant("2021-05-01T20:42:47Z")
    delivered_kwh = sum(item["kWhDelivered"] for item in json.loads(path.read_bytes()))
    assert sum(record.energy_kwh for record in records) == pytest.approx(delivered_kwh)
