"""The live page, driven in Chromium."""

from pathlib import Path

import pytest
from playwright.sync_api import expect

from strategy.live.simulator.rehearsal import Rehearsal
from strategy.web.rehearsal_source import RehearsalSource
from tests.report.test_pages import NAME, browser, pytestmark  # noqa: F401
from tests.toy import daylight
from tests.web.conftest import served

expect.set_options(timeout=60_000)


@pytest.fixture
def opened(browser):  # noqa: F811
    problems = []

    def open_page(url, width):
        context = browser.new_context(viewport={"width": width, "height": 800})
        context.on("weberror", lambda error: problems.append(str(error.error)))
        context.on("console", lambda message: "Security Policy" in message.text and problems.append(message.text))
        own = (url.partition("#")[0], "data:")
        context.on("request", lambda request: request.url.startswith(own) or problems.append(request.url))
        page = context.new_page()
        page.goto(url)
        expect(page.locator(".chart .hm image")).to_have_count(1)
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        return page

    yield open_page
    assert problems == []


def tell(page, kind, **fields):
    page.select_option("#kind", kind)
    for name, value in fields.items():
        page.fill(f"#tell [name={name}]:enabled", str(value))
    page.click("#tell > button")
    expect(page.locator("#tell > button")).to_be_enabled()


@pytest.mark.slow
def test_a_rehearsal_from_the_start_line_to_the_debrief(toy, opened):
    case = toy(
        {"race.stops": [{"name": NAME, "km": 120, "minutes": 30, "closes": "day 1 16:00"}]}, km=400, ghi=daylight
    )
    rehearsing = RehearsalSource(Rehearsal(case, seed=1, row_s=60), pace=0)
    with served(case, "race", rehearsing, token="open sesame") as server:
        laptop, phone = opened(f"{server.url}#token=open%20sesame", 1280), opened(server.url, 360)
        assert laptop.url == server.url
        expect(phone.locator("#read-only")).to_be_visible()
        expect(phone.locator("#tell")).to_be_hidden()
        expect(phone.locator("#tiles")).to_contain_text(f"{NAME}, in 120 km")
        first_call = int(laptop.inner_text("#call b"))

        tell(laptop, "sun", share=40)
        expect(phone.locator("#notes")).to_contain_text("The sun is 40% of forecast")
        expect(phone.locator("#reason")).to_contain_text("A note: The sun is 40%")
        assert int(phone.inner_text("#call b")) < first_call
        laptop.get_by_role("button", name="Undo").last.click()  # the one at the foot of the screen
        expect(phone.locator("#notes li")).to_have_count(0)
        expect(phone.locator("#reason")).to_contain_text("A note was undone")
        assert int(phone.inner_text("#call b")) == pytest.approx(first_call, abs=1)
        laptop.get_by_text("Notes that were undone").click()
        laptop.get_by_role("button", name="Redo").click()
        expect(phone.locator("#notes")).to_contain_text("The sun is 40% of forecast")
        laptop.get_by_role("button", name="Undo").click()
        expect(phone.locator("#notes li")).to_have_count(0)
        expect(laptop.locator("#reply")).to_be_hidden()

        laptop.fill("#try input", "60")
        laptop.click("#try button")
        expect(laptop.locator("#try output")).to_contain_text(f"60 km/h to {NAME} costs")
        tell(laptop, "km", km=5000)
        expect(laptop.locator("#tell output")).to_contain_text("is not on the way to the finish")
        laptop.select_option("#kind", "forecast")
        laptop.set_input_files("[name=path]", Path("weather.csv"))
        laptop.click("#tell > button")
        expect(laptop.locator("#notes")).to_contain_text("A new forecast, weather.csv")
        assert laptop.locator("img").count() == phone.locator("img").count() == 0
        phone.close()

        laptop.get_by_role("button", name="600").click()
        expect(laptop.locator("#heading")).to_contain_text("driving")
        laptop.click("#try button")
        expect(laptop.locator("#try output")).to_contain_text("60 km/h to")
        expect(laptop.locator("#try output")).to_be_empty()  # The car has driven on.
        rehearsing.pace = 1e6
        expect(laptop.locator("#call")).to_contain_text("Finished")
        with laptop.expect_popup() as popup:
            laptop.click("#debrief")
        expect(popup.value.locator("h1")).to_contain_text("Finished after")
        expect(popup.value.locator("header")).to_contain_text("The true car of seed 1")
        expect(popup.value.locator(".chart:has(.trace)")).to_have_count(5)
    expect(laptop.locator("#lost")).to_contain_text("All of this is old")


@pytest.mark.slow
def test_more_tabs_than_a_browser_has_connections_all_work(toy, browser):  # noqa: F811
    with served(toy(), "race") as server, browser.new_context() as context:
        context.route("**/{plotly,charts}.js", lambda route: route.fulfill(body="", content_type="text/javascript"))
        tabs = [context.new_page() for _ in range(7)]
        for tab in tabs:
            tab.goto(server.url)
        tell(tabs[0], "delay", minutes=20)
        for tab in tabs:
            expect(tab.locator("#notes")).to_contain_text("A delay of 20 min")
