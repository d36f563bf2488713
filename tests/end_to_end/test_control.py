"""The whole controller on the test's clock: load steps, lost meters and links, and a dead planner."""

import json

import pytest
from websockets.asyncio.client import connect

from tests.end_to_end.lockstep import bench
from tests.end_to_end.processes import QUICK
from tests.end_to_end.sites import VERSIONS, VOLTS, charger, layout, load, root_a, stay


@pytest.mark.parametrize("phase", range(3))
async def test_a_load_step_is_answered_on_the_next_meter_reading(phase):
    async with bench(layout()) as site:
        await site.run(40.5)
        assert all(55 <= current_a <= 63 for current_a in root_a(site.world))
        site.world.set_load(load(*(30 * (p == phase) for p in range(3))))
        await site.run(30)
        assert site.world.judge.over_limit_s == 0.5
        assert 55 <= root_a(site.world)[phase] <= 63


async def test_a_short_lease_still_lets_limits_rise():
    async with bench(layout(2, control=QUICK)) as site:
        site.world.set_load(load(20, 20, 20))
        await site.run(140)  # one step does not rule out a very late meter, which might hide the cars' start
        site.world.set_load(load(0, 0, 0))
        await site.run(15)
        assert min(root_a(site.world)) >= 60


@pytest.mark.parametrize(("fault", "within_s"), [("silent", 32), ("frozen", 150)])
async def test_a_lost_meter_leaves_room_for_the_worst_other_load(fault, within_s):
    async with bench(layout(3, other_a=25), meter_period_s=2) as site:
        await site.run(40)
        assert min(root_a(site.world)) >= 55
        setattr(site.world.meters[0], fault, True)
        await site.run(within_s)
        assert 30 <= max(root_a(site.world)) <= 63 - 25
        assert ("meter_stale" if fault == "silent" else "meter_frozen") in site.alerts()
        site.world.set_load(load(25, 25, 25))
        await site.run(20)

        site.world.set_load(load(0, 0, 0))
        setattr(site.world.meters[0], fault, False)
        await site.run(90)
        assert min(root_a(site.world)) >= 55
        assert (site.world.judge.over_limit_s, site.alerts()) == (0, set())


@pytest.mark.parametrize("version", VERSIONS)
async def test_what_happens_offline_is_counted_once(version):
    """One car leaves, another comes and goes, and a third comes, before the link is back."""
    values = layout([charger("cp1", version, ["duplicate-start"], default_a=6)])
    stays = [stay("cp1", 10, 60), stay("cp1", 70, 130), stay("cp1", 140, 220)]
    async with bench(values, stays, meter_period_s=10) as site:
        await site.run(40)
        site.stations["cp1"].cut()
        await site.run(130)
        assert "charger_offline" in site.alerts()
        site.stations["cp1"].restore()
        await site.run(30)
        assert root_a(site.world) == pytest.approx([32] * 3)
        await site.run(30)
        sessions = (await site.sessions())[::-1]
    assert [s["active"] for s in sessions] == [False] * 3
    true_kwh = [visit.delivered_kwh for visit in site.world.visits]
    assert [s["energy_kwh"] for s in sessions] == pytest.approx(true_kwh, abs=0.002)


async def test_a_charger_that_reboots_without_its_profiles_is_brought_back():
    async with bench(layout(3)) as site:
        await site.run(40)
        before = [session["id"] for session in await site.sessions()]
        for station in site.stations.values():
            station.reboot(keep_profiles=False)
        await site.run(90)
        assert 55 <= min(root_a(site.world)) <= 63
        assert site.world.judge.avoidable_over_limit_s == 0
        assert [session["id"] for session in await site.sessions()] == before


async def test_bad_messages_are_counted_and_disturb_nothing():
    values = layout(3)
    async with bench(values, [stay("cp1"), stay("cp2")]) as site:
        site.stations["cp3"].cut()
        await site.run(40)
        before_a = root_a(site.world)
        payloads = [b"{", b"\xff", '{"current_a": "high"}', '{"current_a": [1e999, NaN, "x"]}']
        for payload in payloads:
            site.wire.fleet.published += await site.wire.fleet.link.publish("site/grid", payload)
        url = f"ws://127.0.0.1:{site.service.gateway.port}/ocpp/cp3"
        async with connect(url, subprotocols=["ocpp1.6"], proxy=None) as socket:
            await socket.send("not a frame")
            for action in ("StartTransaction", "NoSuchAction"):
                await socket.send(json.dumps([2, action, action, {}]))
                while (answer := json.loads(await socket.recv()))[1] != action:
                    pass
                assert answer[0] == 4
        await site.run(10)
        metrics = await site.metrics()
        assert metrics["meter_malformed_messages_total", "grid"] == len(payloads)
        assert sum(n for key, n in metrics.items() if key[:2] == ("ocpp_violations_total", "cp3")) == 3
        assert (root_a(site.world), len(await site.sessions())) == (before_a, 2)


async def test_the_guard_goes_on_while_the_planner_is_dead():
    async with bench(layout(3), [stay("cp1"), stay("cp2", 30)], worker=True) as site:
        await site.run(29)
        planner = site.service.planner
        plans = planner.plans
        planner.process.kill()
        await planner.process.wait()
        await site.run(1.5)
        assert (site.alerts(), planner.plans) == ({"planner_failed"}, plans)
        assert 55 <= root_a(site.world)[0] <= 63
        await site.run(10)
        assert (site.alerts(), site.world.judge.over_limit_s) == (set(), 0)
        assert planner.plans > plans > 0
        assert (await site.metrics())["plan_failures_total",] == 1


async def test_reactive_setpoints_let_cars_on_a_weak_line_draw_more():
    async def drawn_kw(**abilities):
        end = {"id": "end", "parent": "main", "r_ohm": 0.35, "x_ohm": 0.3}
        values = layout([charger(f"cp{i}", "2.1", bus="end", **abilities) for i in range(4)], 200, 0)
        values["grid"]["buses"].append(end)
        async with bench(values, meter_period_s=5) as site:
            await site.run(300)
            assert site.world.judge.over_limit_s == 0
            assert site.world.state.voltage_v.min() / VOLTS >= 0.9
            return site.world.charging_kw[-1][1]

    plain_kw, supported_kw = await drawn_kw(), await drawn_kw(reactive_kvar=10)
    print(f"{plain_kw:.1f} kW without reactive power, {supported_kw:.1f} kW with it")
    assert supported_kw > 1.1 * plain_kw
