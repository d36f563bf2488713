"""Chargers whose firmware needs more than a limit, or can do less."""

from dataclasses import replace

import pytest

from controller.core.reload import prepare, reload
from controller.core.state.session import Need
from controller.files.prices import Prices
from controller.snapshot.snapshot import Snapshot
from controller.store.database import Database
from ocpp_gateway.commands import AllowDischarge, RemoteStart
from ocpp_gateway.events import (
    Authorised,
    Connected,
    Disconnected,
    Identified,
    Reading,
    Ready,
    Started,
    Status,
    Stopped,
)
from sim_chargers.devices.charger import Charger
from tests.controller.core.awkward import Awkward, even, line, points
from tests.controller.core.replay import told
from tests.end_to_end.sites import VERSIONS, charger, delivered_kwh, layout, load, stay


def alerts(site):
    return {alert.kind: alert.message for alert in Snapshot(site.core, site.world.now_s).alerts()}


def activity(site, name="cp1"):
    return Snapshot(site.core, site.world.now_s).activity((name, 1))


def noting(site, kind):
    commands, before = [], site.on_command
    site.on_command = lambda command: (
        before(command),
        isinstance(command, kind) and commands.append(command),
    )
    return commands


@pytest.mark.parametrize("phase_count", [1, 2, 3])
@pytest.mark.parametrize(
    "quirks", [["watts-only"], ["watts-only", "no-currents"], ["watts-only", "watts-over-all-phases"]]
)
def test_b2_a_charger_that_takes_watts_gives_each_car_the_free_current(phase_count, quirks):
    site = Awkward(points(1, 25, quirks=quirks), [stay("cp1", phase_count=phase_count)], even((0, 11)))
    assert site.wait(600).draw_a("cp1") == pytest.approx(13, abs=0.3)
    assert site.overloads_s() == []


def test_a_charger_that_shares_watts_among_the_phases_in_use_is_found_out_at_three_times_its_minimum():
    values = points(1, 40, quirks=["watts-only", "watts-over-phases-in-use"])
    site = Awkward(values, [stay("cp1", phase_count=1)], even((0, 15))).wait(600)
    assert site.draw_a("cp1") == pytest.approx(23.4, abs=0.3)
    assert (site.overloads_s(), alerts(site)) == ([], {})


@pytest.mark.parametrize("power", [True, False])
@pytest.mark.parametrize("phase_count", [1, 3])
def test_b3_one_current_with_no_phase_is_spread_by_the_power_or_the_register(phase_count, power):
    values = points(1, 25, quirks=["one-current-no-phase"])
    site = Awkward(values, [stay("cp1", phase_count=phase_count)], [(0, load(4, 4, 4))])
    if not power:
        handle = site.core.handle
        site.core.handle = lambda e, now_s: handle(
            replace(e, power_w=None) if isinstance(e, Reading) else e, now_s
        )
    site.wait(1200)
    assert site.draw_a("cp1") == pytest.approx(20.1, abs=0.3)
    assert site.session("cp1").phases == phase_count
    assert (site.pauses_s("cp1")[1:], site.overloads_s()) == ([], [])


@pytest.mark.parametrize("version", VERSIONS)
def test_b4_a_car_that_waits_for_a_start_is_shown_as_plugged_in_and_started_with_auto_start(version):
    chargers = [charger(f"cp{i}", version, ["waits-for-remote-start"], auto_start=i == 2) for i in (1, 2)]
    site = Awkward(layout(chargers))
    starts = noting(site, RemoteStart)
    site.wait(600)
    assert (activity(site, "cp1"), activity(site, "cp2")) == ("plugged_in", "charging")
    assert ([start.charger for start in starts], alerts(site)) == (["cp2"], {})


def test_a_reload_does_not_lose_a_start_that_is_due():
    site = Awkward(
        layout([charger("cp1", quirks=["waits-for-remote-start"], auto_start=True)]), [stay("cp1", 100)]
    )
    changed, metering = prepare(site.wait(102).core.site, site.core.site)
    reload(site.core, changed, Prices.flat(0), metering, site.world.now_s)
    assert activity(site.wait(60)) == "charging"


def test_starts_that_the_back_end_refuses_come_ever_less_often():
    site = Awkward(points(1, 63, auto_start=True), []).wait(20)
    starts, answered = noting(site, RemoteStart), 0
    site.core.handle(Status("cp1", 1, "occupied"), site.world.now_s)
    for _ in range(360):
        now_s = site.wait(10).world.now_s
        if len(starts) > answered:
            name, answered = str(answered), len(starts)
            refusal = (Started("cp1", 1, name, now_s, "feederwise", 0), Authorised("cp1", name, "refused"))
            for event in refusal:
                site.core.handle(event, now_s)
            assert activity(site) == "plugged_in"
            stop = Stopped("cp1", 1, name, now_s, 0, reason="DeAuthorized")
            for event in (stop, Status("cp1", 1, "available"), Status("cp1", 1, "occupied")):
                site.core.handle(event, now_s)
    assert 3 < len(starts) < 10


@pytest.mark.parametrize("reason", ["Remote", "Local"])
def test_a_car_that_somebody_has_stopped_is_not_started_again(reason):
    site = Awkward(points(1, 63, auto_start=True)).wait(300)
    starts = noting(site, RemoteStart)
    site.world.chargers["cp1"].stop(site.session("cp1").transaction_id, reason, site.world.now_s)
    site.wait(1).core.handle(Status("cp1", 1, "occupied"), site.world.now_s)  # as OCPP 2.x says it
    assert (activity(site.wait(2000)), starts) == ("plugged_in", [])


@pytest.mark.parametrize(("unseen", "started"), [(True, 1), (False, 0)])
def test_after_an_unplugging_that_was_not_seen_an_occupied_plug_is_the_next_car(unseen, started):
    """Otherwise it is the last driver's cable, which a start might lock in."""
    site = Awkward(points(1, 63, auto_start=True), []).wait(20)
    starts, began_s = noting(site, RemoteStart), site.world.now_s
    for event in (Started("cp1", 1, "7", began_s, "tag", 0), Status("cp1", 1, "charging")):
        site.core.handle(event, began_s)
    now_s = site.wait(20).world.now_s
    away = [Disconnected("cp1"), Connected("cp1", "2.0.1"), Ready("cp1", "A", False, False)]
    stop = Stopped("cp1", 1, "7", now_s - 5, 50, reason="EVDisconnected")
    for event in (*away * unseen, Status("cp1", 1, "occupied"), stop):
        site.core.handle(event, now_s)
    site.wait(10)
    assert len(starts) == started


def test_a_stopped_car_is_not_started_after_a_restart_until_it_has_been_unplugged():
    site = Awkward(points(1, 63, auto_start=True))
    site.database, starts = Database(None), noting(site, RemoteStart)
    site.wait(300).world.chargers["cp1"].stop(site.session("cp1").transaction_id, "Remote", site.world.now_s)
    site.wait(10).kill()
    site.wait(30).restart()
    site.wait(10).core.handle(Status("cp1", 1, "occupied"), site.world.now_s)
    assert (activity(site.wait(600)), starts) == ("plugged_in", [])
    for state in ("available", "occupied"):
        site.core.handle(Status("cp1", 1, state), site.world.now_s)
    site.wait(10)
    assert len(starts) == 1
    site.database.close()


@pytest.mark.parametrize(
    ("after_s", "restarted", "alert"), [(5, 1, []), (60, 0, ["session_ended"]), (200, 0, [])]
)
def test_a_local_stop_at_0_a_is_the_chargers_only_if_it_comes_soon(after_s, restarted, alert):
    site = Awkward(points(1, 25, auto_start=True), loads=even((0, 2), (595, 22), (1000, 2)))
    starts = noting(site, RemoteStart)
    site.wait(600 + after_s).world.chargers["cp1"].stop(
        site.session("cp1").transaction_id, "Local", site.world.now_s
    )
    site.wait(1000)
    assert (len(starts), list(alerts(site))) == (restarted, alert)


def test_a_start_that_is_refused_is_tried_ever_less_often_and_raises_an_alert(monkeypatch):
    site = Awkward(points(1, 63, quirks=["waits-for-remote-start"], auto_start=True))
    starts = noting(site, RemoteStart)
    with monkeypatch.context() as patch:
        patch.setattr(Charger, "start", lambda *_: False)
        site.wait(3600)
    assert (len(starts), list(alerts(site))) == (8, ["start_refused"])
    assert (site.wait(900).draw_a("cp1"), alerts(site)) == (32, {})


def paused_for_a_while(**keys):
    values = points(1, 25, quirks=["zero-ends-transaction"], **keys)
    return Awkward(values, [told("cp1", 20_000, 9)], even((0, 2), (600, 22), (1800, 2)))


def test_b5_a_session_that_0_a_has_ended_raises_an_alert():
    site = paused_for_a_while().wait(2400)
    assert (activity(site), list(alerts(site))) == ("plugged_in", ["session_ended"])
    assert "auto_start" in alerts(site)["session_ended"]
    site.world.chargers["cp1"].unplug(1, site.world.now_s)
    assert (activity(site.wait(1)), alerts(site)) == ("free", {})


def test_b5_with_auto_start_it_is_resumed_once_there_is_room_under_its_tag_and_with_its_need():
    site = paused_for_a_while(auto_start=True).wait(700)
    starts, first = noting(site, RemoteStart), site.session("cp1")
    assert (activity(site.wait(1000)), first.active, starts, alerts(site)) == ("waiting", False, [], {})
    site.core.state_need(first, Need(priority=3), site.world.now_s)
    site.world.present.clear()  # its driver says nothing more
    second = site.wait(500).session("cp1")
    assert ([start.id_tag for start in starts], site.draw_a("cp1")) == (
        ["car-cp1"],
        pytest.approx(22, abs=0.3),
    )
    assert (second.need.energy_kwh, second.need.priority) == (pytest.approx(9 - first.charged_kwh), 3)
    assert first.charged_kwh + second.charged_kwh == pytest.approx(delivered_kwh(site.world, "cp1"), abs=0.05)


def test_b5_it_is_resumed_after_a_restart_too_but_not_under_a_tag_that_may_be_another_cars():
    site = paused_for_a_while(auto_start=True)
    site.database, starts = Database(None), noting(site, RemoteStart)
    site.wait(1000).kill()
    site.wait(30).restart()
    assert site.wait(1400).draw_a("cp1") > 21
    assert [start.id_tag for start in starts] == ["feederwise"]
    site.database.close()


def test_b5_such_chargers_take_turns_and_hold_the_limit():
    values = points(3, 16, quirks=["zero-ends-transaction"], auto_start=True)
    site = Awkward(values, loads=even((0, 2))).wait(3 * 3600)
    assert min(delivered_kwh(site.world, name) for name in site.drawn) > 6
    assert site.overloads_s() == []


def test_b5_a_car_that_cannot_be_resumed_gives_up_its_room(monkeypatch):
    chargers = [charger("cp1", quirks=["zero-ends-transaction"], auto_start=True), charger("cp2")]
    site = Awkward(layout(chargers, 25), loads=even((0, 2), (600, 22), (900, 2))).wait(800)
    monkeypatch.setattr(Charger, "start", lambda *_: False)
    assert site.wait(900).draws_a() == [0, pytest.approx(22, abs=0.3)]
    assert list(alerts(site)) == ["start_refused"]


def test_b11_consent_to_discharge_is_passed_on_when_it_is_given_or_withdrawn_and_after_a_reconnection():
    site = Awkward(layout([charger("cp1", "2.1", discharge_kw=11)]))
    consents = noting(site, AllowDischarge)
    for v2g in (True, True, False):
        site.wait(60).core.state_need(site.session("cp1"), Need(v2g=v2g), site.world.now_s)
    site.wait(60).set_link("cp1", False)
    site.wait(5).set_link("cp1", True)
    assert [consent.allowed for consent in (site.wait(60), consents)[1]] == [False, True, False, False]


@pytest.mark.parametrize(("quirk", "cause"), [("no-currents", "from its power"), ("no-readings", "no power")])
def test_b16_a_charger_that_sends_no_currents_charges_and_is_named(quirk, cause):
    site = Awkward(points(1, 40, quirks=[quirk]), loads=even((0, 15))).wait(600)
    assert site.draw_a("cp1") > 22
    assert cause in alerts(site)["charger_unmeasured"]


@pytest.mark.parametrize("reported", [True, False])
@pytest.mark.parametrize("quirks", [[], ["reactive-ignored"]])
def test_b17_reactive_power_that_is_not_given_is_not_counted_on(quirks, reported):
    chargers = [charger(f"cp{i}", "2.1", quirks, bus="far", max_a=16, reactive_kvar=6) for i in (1, 2)]
    site = Awkward(line(chargers, 0.5, 0.3, 0.9, load_kw=15.6))
    if not reported:
        handle = site.core.handle
        site.core.handle = lambda e, now_s: handle(
            replace(e, reactive_var=None) if isinstance(e, Reading) else e, now_s
        )
    site.wait(1800)
    assert (17 < sum(site.draws_a()) < 20) if quirks else sum(site.draws_a()) > 25
    assert list(alerts(site)) == ["charger_reactive"] * len(quirks)
    assert sum(site.overloads_s()) < 30


def test_b4_a_transaction_that_begins_at_plug_in_and_awaits_its_token_is_started_too():
    site = Awkward(layout([charger("cp1", "2.0.1", auto_start=True)]), [])
    starts, now_s = noting(site, RemoteStart), site.wait(20).world.now_s
    for event in (Status("cp1", 1, "occupied"), Started("cp1", 1, "7", now_s, None, 0)):
        site.core.handle(event, now_s)
    assert (activity(site.wait(10)), len(starts)) == ("plugged_in", 1)
    site.core.handle(Identified("cp1", "7", "feederwise"), site.world.now_s)
    assert (activity(site.wait(100)), len(starts)) == ("waiting", 1)
