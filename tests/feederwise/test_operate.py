"""The commands for setting a site up, and what each refuses."""

import socket

import pytest

from controller.store.database import Database
from ocpp_gateway.passwords import verify_password
from tests.controller.store.records import session, store_sessions
from tests.end_to_end.sites import charger, layout, write_site
from tests.mosquitto import free_port


def test_check_shows_the_tree_the_fallbacks_and_the_risks(cli, tmp_path, monkeypatch):
    monkeypatch.delenv("CP1", raising=False)
    values = layout([charger("cp1", password="${CP1}"), charger("cp2")], max_a=20, other_a=10)
    result = cli("check", write_site(tmp_path, values))
    assert result.status == 0
    assert "main  (max_a 20, other_load_max_a 10, meter grid, charger cp1, charger cp2)" in result.out
    fallbacks_a = [float(line.split()[-1]) for line in result.out.splitlines() if line.startswith("cp")]
    assert (min(fallbacks_a), 6 <= max(fallbacks_a) <= 10) == (0, True)
    assert "warning: no fallback fits for cp" in result.out
    assert "warning: run needs the environment variable CP1" in result.out


@pytest.mark.parametrize(
    "command",
    [
        *(["check"], ["run"], ["flow"], ["meters"], ["commission"], ["backup", "copy.db"]),
        ["fleet", "--ocpp", "ws://127.0.0.1:0"],
        ["simulate", "--sessions", "s.csv"],
        ["plan", "--sessions", "s.csv", "--prices", "p.csv", "--from", "2026-01-15"],
    ],
    ids=lambda command: command[0],
)
def test_every_command_refuses_a_bad_site_file(cli, tmp_path, command):
    file = tmp_path / "site.yaml"
    file.write_text("version: 1\ngrid:\n  buses: [{id: main, max_amps: 63}]\n")
    cause = "grid.buses[0].max_amps: unknown key; did you mean max_a?"
    assert cli(command[0], file, *command[1:]) == (2, "", f"error: {file}, line 3: {cause}\n")


@pytest.mark.parametrize(
    ("more", "words"),
    [
        (["--ocpp", "127.0.0.1:9000"], "--ocpp: must look like ws://"),
        (["--ocpp", "ws://127.0.0.1:0", "--mqtt", "127.0.0.1"], "--mqtt: the broker's URL must begin"),
        (["--ocpp", "ws://127.0.0.1:0", "--delay-s", "nan"], "--delay-s: must be from 0"),
    ],
)
def test_fleet_refuses_bad_options(cli, tmp_path, more, words):
    result = cli("fleet", write_site(tmp_path, layout(1, mqtt={})), *more)
    assert (result.status, words in result.err) == (2, True)


@pytest.mark.parametrize("command", [["meters"], ["fleet", "--ocpp", "ws://127.0.0.1:0"]])
def test_a_broker_with_no_fixed_port_cannot_be_found(cli, tmp_path, command):
    result = cli(command[0], write_site(tmp_path, layout(1)), *command[1:])
    assert (result.status, "mqtt: the broker's port must be" in result.err) == (2, True)


@pytest.mark.parametrize("hours", ["0", "nan", "1000"])
def test_demo_refuses_hours_out_of_range(cli, hours):
    assert cli("demo", "--hours", hours) == (2, "", "error: --hours: must be from 0.1 to 168\n")


@pytest.mark.parametrize(("section", "key"), [("ocpp", "listen"), ("http", "listen"), ("mqtt", "embedded")])
def test_run_names_a_port_in_use(cli, tmp_path, section, key):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        result = cli("run", write_site(tmp_path, layout(1, **{section: {key: address}})))
    assert result.status == 2
    assert result.err.splitlines()[-1].startswith(f"error: {section}")
    assert f"cannot listen on {address}: the port is already in use" in result.err


@pytest.mark.parametrize("section", ["ocpp", "http"])
@pytest.mark.parametrize("name", ["absent.pem", "site.yaml"])
def test_run_refuses_unusable_tls_files(cli, tmp_path, section, name):
    values = layout(1)
    values[section]["tls"] = {"cert": name, "key": name}
    result = cli("run", write_site(tmp_path, values))
    assert (result.status, f"error: {section}.tls: its files must exist" in result.err) == (2, True)


def test_commission_says_when_no_controller_runs(cli, tmp_path):
    result = cli("commission", write_site(tmp_path, layout(1, http={"listen": f"127.0.0.1:{free_port()}"})))
    assert (result.status, "start it with feederwise run" in result.err) == (2, True)


def test_backup_copies_the_store_and_never_overwrites(cli, tmp_path):
    site_file, copy = write_site(tmp_path, layout(1)), tmp_path / "copy.db"
    assert "there is no store here yet" in cli("backup", site_file, copy).err
    database = Database(tmp_path / "site.db")
    store_sessions(database, session("a"), session("b"))
    assert cli("backup", site_file, copy) == (0, f"2 sessions copied to {copy}\n", "")
    database.close()
    before = copy.read_bytes()
    assert (cli("backup", site_file, copy).status, copy.read_bytes()) == (2, before)
    assert cli("backup", site_file, tmp_path / "absent" / "copy.db").status == 2


def test_hash_password_reads_one_line(cli):
    hashed = cli("hash-password", stdin="\ufeff pässword \r\n").out.strip()
    assert verify_password(" pässword ", hashed)
    assert not verify_password("pässword", hashed)
    assert cli("hash-password", stdin="\n") == (2, "", "error: the password is empty\n")
