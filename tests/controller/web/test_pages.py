"""Both pages in headless Chromium, against the whole controller and simulated chargers."""

import contextlib
import shutil

import numpy as np
import pytest
import pytest_asyncio
from playwright.async_api import async_playwright, expect

from benchmarks.sim_backend import SimulatedBackend
from controller.core.reload import prepare
from controller.files.prices import Prices
from controller.service.jobs import background
from controller.web.server import serving
from tests.end_to_end.lockstep import bench
from tests.end_to_end.sites import T0, charger, layout, root_a, site_of

pytestmark = pytest.mark.asyncio(loop_scope="module")
expect.set_options(timeout=60_000)

WIDTHS = pytest.mark.parametrize("width", [1280, 360], ids=["desktop", "phone"])
BRISK = {"min_on_s": 0, "min_off_s": 0}
MARKUP = "<img src=x onerror=document.title=1>=1+1&amp;"
TOKEN = "zwölf-Zeichen"


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def browser():
    if not (program := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    async with async_playwright() as playwright:
        yield await playwright.chromium.launch(executable_path=program)


@contextlib.asynccontextmanager
async def opened(browser, site, width, path=""):
    """Fails on a script's error, a breach of the policy, a request to elsewhere, or a page too wide."""
    faults = []
    async with serving(site.service) as address:
        # The browser is far from the site, whose clock the pages must show.
        page = await browser.new_page(viewport={"width": width, "height": 800}, timezone_id="Asia/Tokyo")
        own = (f"http://{address}/", f"blob:http://{address}/", "data:")
        page.on("pageerror", lambda error: faults.append(error.message))
        page.on("console", lambda line: "Content Security" in line.text and faults.append(line.text))
        page.on("request", lambda request: request.url.startswith(own) or faults.append(request.url))
        try:
            await page.goto(f"http://{address}/{path}")
            yield page
            assert await page.evaluate("() => document.documentElement.scrollWidth") <= width
            assert faults == []
        finally:
            await page.close()


async def press(page, button, within=None):
    """Returns once the controller has answered."""
    async with page.expect_response(lambda answer: answer.request.method != "GET"):
        await (within or page).get_by_role("button", name=button, exact=True).click()


@WIDTHS
async def test_an_operators_cap_pause_and_mode_reach_the_chargers(browser, width):
    async with (
        bench(layout(3, control=BRISK), meter_period_s=5) as site,
        background(site.service.keep_trace()),
    ):
        await site.run(70)
        async with opened(browser, site, width) as page:
            await expect(page.locator(".bus .amperes")).to_have_text(["61 / 63 A"] * 3)
            await expect(page.locator("#timeline .charge.past")).to_be_visible()
            await expect(page.locator("#timeline .charge.planned")).to_be_visible()

            await page.get_by_label("Cap in kW").fill("12")
            await press(page, "Set cap")
            await site.run(30)
            assert 11 < site.world.state.source_kw <= 12
            await expect(page.locator(".reason")).to_contain_text(["the site cap"] * 3)
            await expect(page.locator("#caps .pill")).to_have_text("12.0 kW until 17:01")

            await press(page, "Lift")
            await press(page, "Boost", page.locator(".connector").nth(2))
            await press(page, "Pause", page.locator(".connector").nth(0))
            await site.run(40)
            draws_a = [each.draw_a[0] for each in site.world.chargers.values()]
            assert draws_a == pytest.approx([0, 29, 32], abs=1)
            await expect(page.locator(".connector .pill")).to_have_text(["Paused", "Charging", "Charging"])

            async with page.expect_response("**/api/site/mode"):
                await page.locator("#mode").select_option("overnight")
            await page.get_by_role("button", name="Edit").nth(1).click()
            await page.get_by_label("Energy in all").fill("7.5")
            await press(page, "Save")
            second = (await site.sessions())[1]
            assert (second["mode"], second["need_kwh"], second["departure"]) == ("overnight", 7.5, None)

            site.stations["cp2"].cut()
            await site.run(1)
            await expect(page.locator("#alerts")).to_contain_text("charger cp2 is offline")


@WIDTHS
async def test_a_drivers_new_departure_changes_the_plan(browser, width):
    prices = Prices(T0 + 3600 * np.array([-1, 6, 20]), np.array([0.4, 0.1]))  # cheap from 23:00 in Berlin
    chargers = [charger("cp1", discharge_kw=11), charger("cp2")]
    values = layout(chargers, timezone="Europe/Berlin", control={"mode": "cost", **BRISK})
    async with bench(values, prices=prices, meter_period_s=5) as site:
        await site.run(20)
        session = site.service.loop.core.session_at("cp1", 1)
        path = "driver#" + (await site.http.get("/api/link?charger=cp1")).json()["url"].partition("#")[2]

        async def planned_hours(departure):
            await page.get_by_label("I leave at").fill(departure)
            await press(page, "Save")
            await site.run(20)
            plan = site.service.loop.core.plan
            slots = np.flatnonzero(plan.p_kw[plan.ids.index(session.id)])
            return (plan.edges_s[[slots[0], slots[-1] + 1]] - T0) / 3600

        async with opened(browser, site, width, path) as page:
            await page.get_by_label("Energy that I need").fill("20")
            assert (await planned_hours("2026-01-16T07:00"))[0] >= 6
            await expect(page.locator(".reason")).to_have_text("Waiting for cheaper power, until 23:00.")
            assert site.world.chargers["cp1"].draw_a[0] == 0

            await press(page, "Charge now")
            await site.run(20)
            assert site.world.chargers["cp1"].draw_a[0] == 32

            await press(page, "Let it wait for a better time")
            assert (await planned_hours("2026-01-15T19:00"))[1] <= 2
            await expect(page.locator(".headline")).to_contain_text("Ready by 1")

            await page.get_by_label("may give power back").check()
            await page.get_by_label("never go below").fill("55")
            await press(page, "Save")
            assert (session.need.v2g, session.need.min_soc, session.need.energy_kwh) == (True, 0.55, 20)

            await page.get_by_label("I leave at").fill("2026-01-15T08:00")
            await press(page, "Save")
            await expect(page.locator("form .notice")).to_contain_text("Departure must be in the future")
            assert "cp2" not in await page.content()
    assert max(root_a(site.world)) < 63


async def test_what_a_driver_types_while_a_save_is_on_its_way_is_kept(browser):
    async with bench(layout(1)) as site:
        await site.run(20)
        session = site.service.loop.core.session_at("cp1", 1)
        path = "driver#" + (await site.http.get("/api/link?charger=cp1")).json()["url"].partition("#")[2]
        async with opened(browser, site, 360, path) as page:
            energy, departure = page.get_by_label("Energy that I need"), page.get_by_label("I leave at")

            async def type_on(route):
                await energy.fill("25")
                await route.continue_()

            await page.route("**/sessions/*", type_on, times=1)
            await departure.fill("2026-01-16T07:00")
            await energy.fill("20")
            await press(page, "Save")
            await expect(page.locator(".energy")).to_contain_text("of 20.0 kWh")
            await expect(energy).to_have_value("25")
            await expect(page.locator(".saved")).to_be_empty()

            await press(page, "Save")
            await expect(page.locator(".saved")).to_have_text("Saved.")
            assert session.need.energy_kwh == 25


async def test_names_stay_text_from_signing_in_to_the_drivers_page(browser):
    values = layout(
        [charger(MARKUP, bus=MARKUP)],
        name=MARKUP,
        grid={"buses": [{"id": MARKUP, "max_a": 16}]},
        meters=[],
        http={"listen": "127.0.0.1:0", "token": TOKEN},
    )
    async with bench(values) as site:
        await site.run(20)
        async with opened(browser, site, 360) as page:
            await page.get_by_label("http.token").fill("a guess")
            await page.keyboard.press("Enter")
            await expect(page.locator("#lost")).to_have_text("That is not the token.")
            await page.get_by_label("http.token").fill(TOKEN)
            await page.keyboard.press("Enter")
            for selector in ("#name", ".bus b", ".connector .id", ".connector .where", ".reason"):
                await expect(page.locator(selector)).to_contain_text(MARKUP)
            assert await page.title() == f"{MARKUP} · Feederwise"

            async with page.expect_download() as download:
                await page.get_by_role("button", name="Export sessions").click()
            assert MARKUP in (await (await download.value).path()).read_text()

            await page.get_by_role("button", name="QR", exact=True).click()
            await expect(page.locator(".label b")).to_have_text(MARKUP)
            await page.locator(".label img").evaluate("image => image.decode()")
            await page.goto(await page.locator(".label a").get_attribute("href"))
            for selector in ("#name", "#clock", ".reason"):
                await expect(page.locator(selector)).to_contain_text(MARKUP)
            await expect(page.locator("img")).to_have_count(1)

            site.service.controls.renew_link(MARKUP)
            await expect(page.locator("#lost")).to_contain_text("This link is not valid")


@WIDTHS
async def test_the_page_the_alerts_and_the_metrics_show_a_back_end_and_its_backlog(browser, width):
    async with bench(layout(2, control=BRISK), meter_period_s=5) as site:
        backend, values = await SimulatedBackend(site.wire.clock).start(), layout(2, control=BRISK)
        backend.go_away()
        backend.blocked = {"car-cp1"}
        values["ocpp"]["backend"] = {"url": backend.url(), "offline": "any"}
        values["chargers"][0]["backend"], values["chargers"][1]["backend"] = {"id": MARKUP}, False
        billed, metering = prepare(site_of(values), site.service.site)
        await site.service.change_site(billed, Prices.flat(0), metering)
        await site.run(70)
        assert site.alerts() == {"backend_down"}
        label = f"127.0.0.1:{backend.port}/{MARKUP}"
        waiting = (await site.metrics())["backend_backlog_messages", label, "cp1"]
        journal = (await site.http.get("/api/backends/journal?charger=cp1")).json()
        assert len(journal) == waiting > 5
        assert (await site.http.delete("/api/backends/journal?charger=cp1")).json() == {"messages": 0}
        assert (await site.http.get("/api/backends/journal?charger=cp2")).status_code == 404
        async with opened(browser, site, width) as page:
            await expect(page.locator("#backends")).to_contain_text(
                f"0 of 1 up1 away, {waiting:.0f} to deliver"
            )
            await expect(page.locator(".connector .backend")).to_have_text(
                [f"back end away, {waiting:.0f} to deliver", ""]
            )
            backend.come_back()
            await site.run(60)
            await expect(page.locator(".connector .backend")).to_have_text(["back end up", ""])
            await expect(page.locator("#alerts")).to_contain_text("has refused a tag")
        assert [bill.reason for bill in backend.bills.values()] == ["Remote"]
        assert (await site.metrics())["backend_up", label, "cp1"] == 1
        await backend.close()
