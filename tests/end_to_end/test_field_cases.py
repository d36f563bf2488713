"""Field cases A3, A7 and A9 through the whole controller, over websockets and MQTT."""

import pytest

from tests.controller.core.awkward import even, points, scenario, two_that_help
from tests.end_to_end.lockstep import bench
from tests.end_to_end.sites import T0, stay


def draws_a(site):
    return [each.draw_a[0] for each in site.world.chargers.values()]


async def steady_draws_a(values, awkward):
    """What the cars draw after ten minutes. It must not change in the next ten."""
    async with bench(values, scenario=awkward) as site:
        await site.run(600)
        settled_a, seen_a = draws_a(site), []
        await site.wire.run(T0 + 1200, lambda _: seen_a.append(draws_a(site)))
    assert all(each_a == settled_a for each_a in seen_a)
    assert not site.world.judge.episodes
    return settled_a


async def test_a3_two_cars_that_help_one_another_are_steady():
    assert sum(await steady_draws_a(two_that_help(), scenario(two_that_help()))) > 26


async def test_a7_like_cars_get_like_currents_and_keep_them():
    values = points(6, 63)
    found_a = await steady_draws_a(values, scenario(values, loads=even((0, 9.6))))
    assert found_a == pytest.approx([8.5] * 6, abs=0.15)


@pytest.mark.parametrize("arrival_s", [20, 23, 27])
async def test_a9_a_report_that_overtakes_the_meter_causes_no_overload(arrival_s):
    values, car = points(1, 25), stay("cp1", arrival_s, ramp_a_per_s=1, delay_s=2)
    async with bench(values, scenario=scenario(values, [car], even((0, 6)), late_s=5)) as site:
        await site.run(300)
        assert draws_a(site)[0] > 17.5
    assert not site.world.judge.episodes
