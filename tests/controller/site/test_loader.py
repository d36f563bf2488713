import re
from pathlib import Path

import pytest

from controller.errors import InputError
from controller.site.loader import MAX_BYTES, load_site, parse_site, unset_variables

SITE = """\
version: 1
name: Süd
grid:
  buses:
    - {id: main, max_a: 63}
    - {id: garage, parent: main}
    - {id: yard, parent: garage}
chargers:
  - {id: cp1, bus: garage, max_a: 32}
  - {id: cp2, bus: yard, max_a: 16}
meters:
  - {id: grid, bus: main, topic: site/grid}
  - {id: sub, bus: yard, topic: site/sub}
"""


@pytest.fixture
def file(tmp_path):
    return tmp_path / "depot.yaml"


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("name:", "nmae:", 2, "nmae: unknown key; did you mean name?"),
        ("max_a: 63", "max_amps: 63", 5, "grid.buses[0].max_amps: unknown key; did you mean max_a?"),
        (
            "max_a: 16",
            "max_a: 16, ocpp: {zz: 1}",
            10,
            "chargers[1].ocpp.zz: unknown key; known: unit, purpose",
        ),
        ("garage, parent: main", "garage, parent: yard", 6, "a loop: garage -> yard -> garage"),
        ("yard, parent: garage", "yard, parent: yard", 7, "a loop: yard -> yard"),
        ("main, max_a", "main, parent: yard, max_a", 5, "a loop: main -> yard -> garage -> main"),
        ("yard, parent: garage", "yard", 7, "'yard' has no parent, but 'main' is already the root"),
        ("parent: garage", "parent: shed", 7, "grid.buses[2].parent: there is no bus 'shed'"),
        ("cp2, bus: yard", "cp2, bus: shed", 10, "chargers[1].bus: there is no bus 'shed'"),
        ("sub, bus: yard", "sub, bus: shed", 13, "meters[1].bus: there is no bus 'shed'"),
        ("id: yard", "id: main", 7, "duplicate id 'main', first used on line 5"),
        ("id: cp2", "id: cp1", 10, "duplicate id 'cp1', first used on line 9"),
        ("id: sub", "id: grid", 13, "duplicate id 'grid', first used on line 12"),
        ("meters:", "chargers:", 11, "the key 'chargers' is already on line 8"),
        ("cp2, bus: yard", "cp2", 10, "chargers[1]: the key bus is missing"),
        ("max_a: 63", "max_a: 63 A", 5, "must be a number, with a decimal point and no unit"),
        ("max_a: 63", "max_a: true", 5, "must be a number"),
        ("max_a: 63", "max_a: ", 5, "grid.buses[0].max_a: has no value"),
        ("max_a: 16", "max_a: 16, password: ", 10, "chargers[1].password: has no value"),
        ("max_a: 63", "max_a: .inf", 5, "must be a number"),
        ("max_a: 63", "max_a: nan", 5, "must be a finite number"),
        ("max_a: 63", "max_a: -63", 5, "must be greater than 0"),
        ("max_a: 16", "max_a: 16, phases: [L1, L1]", 10, "names a phase twice"),
        ("version: 1", "version: 2", 1, "this release reads version 1, not 2"),
        ("name: Süd", "timezone: Berlin", 2, "'Berlin' is not a time zone"),
        ("name: Süd", "ocpp: {listen: 9000}", 2, "ocpp.listen: must be host:port"),
        ("name: Süd", "storage: ~nobody-at-all/a.db", 2, "storage: names a home folder that does not exist"),
        ("name: Süd", "name:\u00a0Süd\ntimezone: UTC", 3, "line 2 has a no-break space"),
        ("id: cp2", "id: cp\u200b2", 10, "invisible character U+200B"),
        ("  buses:", "\tbuses:", 4, "indent with spaces, not tabs"),
        ("max_a: 16", "max_a: 16, password: ${X}", 10, "put ${...} in quotes"),
        (
            "name: Süd",
            "ocpp: {backend: {url: 'https://b.example.org'}}",
            2,
            "url: must be an address such as wss",
        ),
        (
            "name: Süd",
            "ocpp: {backend: {url: 'wss://me:pw@b.example.org'}}",
            2,
            "must not hold a name or a password",
        ),
        (
            "name: Süd",
            "ocpp: {backend: {url: 'ws://b', offline: all}}",
            2,
            "offline: must be 'known', 'any' or 'none'",
        ),
        ("name: Süd", "ocpp: {backend: {offline: any}}", 2, "the key url is missing"),
        (
            "name: Süd",
            "ocpp: {backend: {url: 'ws://127.0.0.1:9000/ocpp'}}",
            9,
            "this controller's own ocpp.listen",
        ),
        ("max_a: 16", "max_a: 16, backend: true", 10, "has no url"),
        ("max_a: 16", "max_a: 16, backend: {url: 'ws://b', ca: ca.pem}", 10, "need a url with wss"),
        ("max_a: 16", "max_a: 16, backend: DE-0042", 10, "backend: must be false, or a set of keys"),
        ("max_a: 16", "max_a: 16, backend: {id: DE-0042}", 10, "has no url, and neither has ocpp.backend"),
        ("max_a: 16", "max_a: 16, backend: {pasword: x}", 10, "did you mean password?"),
        (
            "max_a: 16",
            "max_a: 16, backend: {url: 'ws://b', id: 'a:b', password: x}",
            10,
            "an id with a colon",
        ),
        (
            "max_a: 16}",
            "max_a: 16, backend: {id: cp1}}\nocpp: {backend: {url: 'ws://b'}}",
            10,
            "cp1 already has the id",
        ),
    ],
)
def test_a_fault_is_named_with_its_file_line_and_cause(file, old, new, line, cause):
    file.write_text(SITE.replace(old, new, 1), encoding="utf-8")
    with pytest.raises(InputError) as refusal:
        load_site(file)
    first = str(refusal.value).splitlines()[0]
    assert first.startswith(f"{file}, line {line}: ")
    assert cause in first


@pytest.mark.parametrize("text", ["", "# nothing\n", "- a\n", "words"])
def test_a_file_that_is_no_site(text):
    with pytest.raises(InputError, match="line 1: a site file is a set of keys"):
        parse_site(text)


def test_many_faults_are_cut_short():
    with pytest.raises(InputError, match=r"\nand 5 more$"):
        parse_site(SITE + "".join(f"key{i}: 1\n" for i in range(15)))


def test_text_means_what_it_says():
    site = parse_site(SITE.replace("cp1", "007").replace("cp2", "no").replace("Süd", "true"))
    assert (site.name, [charger.id for charger in site.chargers]) == ("true", ["007", "no"])


def test_a_name_may_be_in_any_script():
    name = "東京\u3000車庫 👨\u200d👩\u200d👧"
    assert parse_site(SITE.replace("Süd", name)).name == name


def test_a_switch_is_a_truth_value():
    site = parse_site(SITE.replace("32", "32, v2g: true").replace("site/sub", "site/sub, invert: true"))
    assert (site.chargers[0].v2g, site.meters[1].inverted) == (True, (True, True, True))


def test_a_section_may_be_left_empty():
    assert parse_site(SITE + "control:\nmqtt:\nprices:\n") == parse_site(SITE)


def test_keys_can_be_shared_through_an_anchor():
    text = SITE.replace("- {id: cp1", "- &usual {id: cp1").replace("bus: yard, max_a: 16", "<<: *usual")
    assert [(c.id, c.bus, c.max_a) for c in parse_site(text).chargers][1] == ("cp2", "garage", 32)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_reads_alike(file, encoding):
    file.write_text(SITE, encoding=encoding, newline="\r\n")
    site = load_site(file)
    assert (site.name, site.chargers) == ("Süd", parse_site(SITE).chargers)


@pytest.mark.parametrize(("line", "name"), [("", "depot.db"), ("storage: data/a.db\n", "data/a.db")])
def test_the_store_lies_beside_the_site_file(file, line, name):
    file.write_text(SITE + line, encoding="utf-8")
    assert load_site(file).storage == file.parent / name


def test_input_past_the_limits_is_refused(file):
    file.write_text(SITE + "#" * MAX_BYTES, encoding="utf-8")
    with pytest.raises(InputError, match="too large"):
        load_site(file)
    for endless in ("a: &a [*a]", "a: " + "[" * 30 + "]" * 30):
        with pytest.raises(InputError, match="more than 20 levels"):
            parse_site(SITE + endless)


SECRETS = 'http: {token: "${T}"}\nmqtt: {url: "${U}"}\n'


@pytest.fixture
def with_secrets(file, monkeypatch):
    for name in "PTU":
        monkeypatch.delenv(name, raising=False)
    file.write_text(SITE.replace("max_a: 32", 'max_a: 32, password: "${P}"') + SECRETS, encoding="utf-8")
    return file


def test_secrets_come_from_the_environment_and_stay_text(with_secrets, monkeypatch):
    secrets = {"P": "a: #b ${T} 007", "T": "0123456789ab", "U": "mqtt://me:Xk29@127.0.0.1"}
    for name, value in secrets.items():
        monkeypatch.setenv(name, value)
    site = load_site(with_secrets)
    assert site.chargers[0].password.get_secret_value() == secrets["P"]
    assert site.http.token.get_secret_value() == secrets["T"]
    assert site.mqtt.to_broker().password == "Xk29"
    assert not re.search("007|0123456789ab|Xk29", repr(site) + site.model_dump_json())


@pytest.mark.parametrize("empty", [False, True])
def test_a_missing_secret_is_named(with_secrets, monkeypatch, empty):
    if empty:
        monkeypatch.setenv("P", "")
    with pytest.raises(
        InputError, match=r"line 9: chargers\[0\].password: the environment variable P is not"
    ):
        load_site(with_secrets)


def test_work_that_opens_no_connection_needs_no_secret(with_secrets):
    assert len(load_site(with_secrets, secrets=False).chargers) == 2
    assert unset_variables(with_secrets) == ["P", "T", "U"]


def test_a_variable_that_is_no_secret_is_needed_all_the_same(monkeypatch):
    monkeypatch.delenv("FUSE", raising=False)
    with pytest.raises(InputError, match=r"line 5: .*the environment variable FUSE is not set"):
        parse_site(SITE.replace("63", '"${FUSE}"'), secrets=False)


@pytest.mark.parametrize(
    "line",
    [
        "http: {token: Xk29}",
        "http: {token: *Xk29}",
        "http: {token: [Xk29]}",
        "mqtt: {url: 'tcp://me:Xk29@127.0.0.1'}",
    ],
)
def test_a_refusal_never_quotes_a_secret(line):
    with pytest.raises(InputError, match="line 14") as refusal:
        parse_site(SITE + line)
    assert "Xk29" not in str(refusal.value)


@pytest.mark.parametrize(
    "path", sorted((Path(__file__).parents[3] / "examples").glob("*.yaml")), ids=lambda path: path.name
)
def test_the_examples_load(path):
    assert load_site(path, secrets=False).network.buses


def test_a_charger_takes_the_sites_back_end_but_no_credentials_to_another_address():
    own = ("", "backend: false", "backend: {id: 42, password: own}", "backend: {url: 'wss://other/'}")
    lines = [f"  - {{id: c{i}, bus: main, max_a: 16, {keys}}}\n" for i, keys in enumerate(own)]
    text = SITE.replace("chargers:\n", f"chargers:\n{''.join(lines)}")
    site = parse_site(
        text + "ocpp: {backend: {url: 'wss://b/ocpp/', password: all, ca: ca.pem, offline: any}}"
    )
    found = [
        (b := site.backend_of(c)) and (b.url, b.id, b.password, b.ca, b.offline) for c in site.chargers[:4]
    ]
    assert found == [
        ("wss://b/ocpp", "c0", "all", Path("ca.pem"), "any"),
        None,
        ("wss://b/ocpp", "42", "own", Path("ca.pem"), "any"),
        ("wss://other", "c3", None, None, "any"),
    ]
